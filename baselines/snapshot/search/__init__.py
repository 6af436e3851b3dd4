"""The exact search: a branch and bound on three levels. docs/solvers.md argues why it is exact.

`solver.py` chooses the levels of power to test, `assignment.py` assigns the UEs to operators, and
`power_cache.py` asks the link search of `cfenv.links` what each operator would draw.
"""
