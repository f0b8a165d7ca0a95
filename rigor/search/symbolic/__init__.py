"""Derivatives by sympy."""
