"""Runs in floats. This is the only simulator."""
