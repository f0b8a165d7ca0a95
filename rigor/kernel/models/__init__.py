"""Taylor models, and functions on them."""
