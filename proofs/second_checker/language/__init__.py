"""Expressions and conditions, and their parser."""
