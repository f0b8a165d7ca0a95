"""From untrusted tables to a system and its schedule of times."""
