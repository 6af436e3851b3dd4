"""The SCIP back end."""

import math
from typing import Any

import numpy as np

from .backend import Answer, Request, run_in_thread

_PARAMETERS = {
    "limits/gap": 0.0,
    "misc/catchctrlc": False,
    "timing/clocktype": 2,
    # SCIP would ask its LP solver for tolerances that this cannot keep, and then print about it.
    "constraints/nonlinear/tightenlpfeastol": False,
    # The library behind SCIP's nonlinear heuristics crashes once 64 threads have used it.
    "nlp/disable": True,
    # With dual reductions, SCIP stalls on problems whose plans need an AP's full power.
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
}


def import_scip() -> Any:
    """Import pyscipopt, or raise an error that says how to install it."""
    try:
        import pyscipopt
    except ImportError as error:
        raise ImportError(
            f"SCIP is not installed ({error}); `pip install 'cellfree-env[scip]'` adds it"
        ) from None
    return pyscipopt


def run_scip(request: Request) -> Answer:
    """Solve one program on SCIP, with one thread."""
    model, columns = _load(import_scip(), request)

    def run() -> Answer:
        model.optimizeNogil()
        status = model.getStatus()
        # The objective is never negative, so "infeasible or unbounded" means infeasible.
        if status in ("infeasible", "inforunbd"):
            return Answer([], math.inf, finished=True)
        solutions = [np.array([each[v] for v in columns]) for each in model.getSols()[2::-1]]
        if status not in ("optimal", "gaplimit", "timelimit", "userinterrupt"):
            return Answer(solutions, -math.inf, False, failure=f"SCIP ended with status {status}")
        return Answer(solutions, model.getDualbound(), status in ("optimal", "gaplimit"))

    nothing = Answer([], -math.inf, False)
    return run_in_thread(run, model.interruptSolve, lambda: nothing, request.deadline)


def _load(scip: Any, request: Request) -> tuple[Any, list[Any]]:
    program, model = request.program, scip.Model()
    model.hideOutput()
    columns = [
        model.addVar(vtype="I" if integer else "C", ub=None if math.isinf(upper) else upper, obj=c)
        for c, upper, integer in zip(program.cost, program.upper, program.integer, strict=True)
    ]
    matrix = program.matrix
    for row, (limit, equal) in enumerate(zip(program.limit, program.equal, strict=True)):
        entries = slice(*matrix.indptr[row : row + 2])
        pairs = zip(matrix.data[entries].tolist(), matrix.indices[entries], strict=True)
        total = scip.quicksum(value * columns[column] for value, column in pairs)
        model.addCons(total == limit if equal else total <= limit)
    for weights, squared, head, is_cone in program.quadratic:
        pairs = zip(weights.tolist(), squared, strict=True)
        total = scip.quicksum(weight * columns[column] ** 2 for weight, column in pairs)
        model.addCons(total <= (columns[head] ** 2 if is_cone else columns[head]))
    parameters = _PARAMETERS | {
        "limits/absgap": request.gap,
        "limits/time": min(request.deadline.remaining_s, 1e20),
        # A second try only changes the seed, because switching presolve off can crash SCIP.
        "randomization/randomseedshift": request.seed + request.careful,
    }
    model.setParams(parameters)
    return model, columns
