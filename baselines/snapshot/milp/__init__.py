"""The paper's MILP, stated once and solved by Gurobi or HiGHS.

It shares no code with the exact search, which makes it an independent check of that search.
"""
