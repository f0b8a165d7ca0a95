"""Everything that a verdict rests on. Nothing here imports the rest of the package."""
