"""Nodes that all cells share: sets that runs stay in for ever, and tails that they draw together in."""
