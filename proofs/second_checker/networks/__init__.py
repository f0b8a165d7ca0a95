"""Networks on boxes, on models, by back-substitution and in floats."""
