"""The leaves of a proof, and the rules for problems without a plant."""
