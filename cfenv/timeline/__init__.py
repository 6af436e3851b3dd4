"""Networks over time: `Config` → `Timeline` → `TimelineProblem` → `TimelineEvaluation`.

A timeline has a network and the UEs' targets for each slot. A state says which APs are active and
which operator each UE is at, and a schedule has a state for each slot. Read `costs.py` first: it
defines what a state, and the transition between two states, cost. None of this is in the paper.
"""
