"""The rule "flow": the runs of a plant, step by step."""
