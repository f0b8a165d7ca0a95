"""Everything that only suggests. A fault here can cost time or tightness, never soundness."""
