"""Taylor models with balls as coefficients, and one step of an ODE."""
