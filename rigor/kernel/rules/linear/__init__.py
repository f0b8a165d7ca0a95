"""The rule "linear": back-substitution on a network alone."""
