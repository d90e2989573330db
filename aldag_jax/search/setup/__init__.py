"""Options, constraints, the problem that they make, and its plan."""
