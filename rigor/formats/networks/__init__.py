"""Readers of network files and models."""
