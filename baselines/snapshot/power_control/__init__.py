"""The solvers of `Problem(power="controlled")`. docs/power-control.md describes their methods."""
