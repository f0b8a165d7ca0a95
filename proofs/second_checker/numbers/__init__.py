"""Intervals with rational ends, and functions of one variable."""
