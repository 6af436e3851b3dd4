"""Pickle a release's problems and results, with that release importable in place of this tree:

cd tests/pickles && python write.py
"""

import pickle
from pathlib import Path

import numpy as np

import cfenv
from cfenv.baselines import solve

config = cfenv.Config(aps=4, ues=2, side_m=300, slots=3, realisations=20)
problem = cfenv.Problem(cfenv.generate(config, seed=1), se=1.0)
over_time = cfenv.TimelineProblem(cfenv.generate_timeline(config, seed=1), "fixed", wake_j=500)
empty, result, schedule = problem.evaluate(np.zeros((2, 4))), solve(problem), solve(over_time)
objects = {"empty": empty, "result": result, "over_time": over_time, "schedule": schedule}
figures = {
    "violations": empty.violations,  # Reading them leaves a cache in the evaluation.
    "max_power_w": result.max_power_w,
    "terms_j": schedule.evaluation.terms_j,
}
Path(f"{cfenv.__version__}.pickle").write_bytes(pickle.dumps(objects | figures, protocol=4))
