"""Local search on the links of a plan. It finds good plans quickly, and proves nothing.

`solution.py` holds a solution and repairs it greedily, and `moves.py` changes it at random.
`annealing.py` runs those moves toward plans with fewer APs, which the default solver also uses.
Each heuristic in `heuristics.py` is a short loop over these parts.
"""
