"""The parts of rigor that use sympy."""
