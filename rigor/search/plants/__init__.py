"""Proposing proofs about a plant."""
