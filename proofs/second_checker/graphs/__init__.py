"""The rule `flow`: flights, their moves, and the nodes in which they land."""
