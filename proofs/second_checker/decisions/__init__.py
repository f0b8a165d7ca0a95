"""The parts of the language that decide, and their values on Taylor models."""
