"""One operator's problem: can these APs serve these UEs, by which links, and at what power?

The answer comes from an exact branch and bound, the link search, which the environments and the
solvers share. `state.py` holds its state, `bounds.py` its pruning rules and `branching.py` its main
loop. `service.py` applies it to one operator of a plan, and `all_subsets.py` to every subset of an
operator's UEs and APs.

Where that is too slow, local search takes over. `solution.py` holds a plan and repairs it greedily,
and `moves.py` changes it at random.

Work is measured as effort: a count of operations, each of about a nanosecond. A limit on effort
gives the same answer on every machine, which a time limit would not.
"""
