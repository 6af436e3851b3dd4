"""Solvers for timelines: the optimum in hindsight, and the reference policies.

`hindsight.py` and `policies.py` are the entry points. Both use the dynamic programming of
`recursion.py`, whose states are encoded in `state_space.py` and whose step is in `bellman.py`.

Where that is too large, `hindsight.py` takes its bound from `lagrangian.py`, whose plans come
partly from `catalogue.py`. `beam.py` joins plans into schedules, and `schedule_pool.py` keeps the
best. The policies that plan a few slots ahead use the quicker `coordinate_descent.py`.
"""
