"""Proposing proofs about a network alone."""
