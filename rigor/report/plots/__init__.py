"""Pictures of results. They are drawn in floats, and no verdict depends on them."""
