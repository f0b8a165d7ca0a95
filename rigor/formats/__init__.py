"""Readers of problem files and network files, one module for each format."""
