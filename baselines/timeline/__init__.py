"""Solvers for timelines: the optimum in hindsight, and the reference policies.

`hindsight.py` and `policies.py` are the entry points. Both use the dynamic programming of
`recursion.py`, whose states are encoded in `state_space.py` and whose step is in `bellman.py`.
Where that is too large, they use `coordinate_descent.py`.
"""
