"""The solvers of a snapshot problem.

`search/` is the exact search, and `milp/` is an independent check of it. `local_search/` holds the
heuristics and the annealing that gives the default solver, `auto.py`, its early plans.
"""
