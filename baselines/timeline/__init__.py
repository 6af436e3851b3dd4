"""What solves a timeline: the optimum in hindsight, and the reference policies."""
