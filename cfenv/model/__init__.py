"""The physics: Config → Network → Problem → Evaluation. Bracketed numbers cite the paper.

Read `equations.py` first: it states the model, which the other files compute quickly.
"""
