"""Layers on boxes, on Taylor models, by back-substitution and in floating point."""
