"""The solvers of `RateProblem`."""
