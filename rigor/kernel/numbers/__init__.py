"""Intervals, elementary functions and exact integer arrays."""

from . import elementary, interval

interval.METHODS.update(elementary.FUNCTIONS, pi=elementary.pi)
