"""Writes a certificate as a Coq theorem, and has Coq prove it. Uses only the standard library."""
