"""The model of one snapshot: `Config` → `Network` → `Problem` → `Evaluation`.

Read `equations.py` first. It states the model in plain NumPy, and the other files compute the same
quantities quickly. Numbers in brackets, such as (2), are equations of the paper.
"""
