"""Local search on the links of a plan. It finds good plans quickly, and proves nothing.

The solution and its random moves are in `cfenv.links`. `metropolis.py` accepts or undoes them, and
`annealing.py` steers that loop toward plans with fewer APs, which the default solver also uses.
Each heuristic in `heuristics.py` is a short loop over these parts.
"""
