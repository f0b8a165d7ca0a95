"""From untrusted JSON to a problem and what is claimed of it."""
