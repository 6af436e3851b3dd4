"""Solvers, agents and users' functions, found through one registry: `origins.ORIGINS`."""
