"""Score methods against the optimum."""
