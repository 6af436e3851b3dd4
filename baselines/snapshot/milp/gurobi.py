"""The Gurobi back end."""

import math
import threading
from typing import Any

import numpy as np

from .backend import Answer, Request, run_in_thread

_PARAMETERS = {"MIPGap": 0.0, "IntFeasTol": 1e-7, "FeasibilityTol": 1e-7}
_SIZE_LIMIT_EXCEEDED = 10010


class GurobiMissingError(ImportError):
    """gurobipy cannot be imported."""


class GurobiRefusedError(OSError):
    """Gurobi has no valid licence, or none for a model of this size, or it failed."""


def import_gurobi() -> Any:
    """Import gurobipy, or raise an error that says how to install it."""
    try:
        import gurobipy
    except ImportError as error:
        raise GurobiMissingError(
            f"Gurobi is not installed ({error}); `pip install gurobipy` adds it"
        ) from None
    return gurobipy


def run_gurobi(request: Request) -> Answer:
    """Solve one program on Gurobi."""
    gurobipy = import_gurobi()
    models: list[Any] = []
    lock = threading.Lock()

    def run() -> Answer:
        # The licence banner is printed unless the environment is silenced before it starts.
        with gurobipy.Env(empty=True) as env:
            env.setParam("OutputFlag", 0)
            env.start()
            with gurobipy.Model(env=env) as model:
                columns = _load(model, request)
                models.append(model)
                try:
                    model.optimize()
                finally:
                    with lock:
                        models.clear()
                return _answer(gurobipy.GRB, model, columns)

    def cancel() -> None:
        with lock:
            for model in models:
                model.terminate()

    try:
        return run_in_thread(run, cancel, lambda: Answer([], -math.inf, False), request.deadline)
    except gurobipy.GurobiError as error:
        if getattr(error, "errno", None) == _SIZE_LIMIT_EXCEEDED:
            rows, columns = request.program.matrix.shape
            raise GurobiRefusedError(
                f"the model, of {columns:,} variables and {rows:,} rows, is too large for this "
                "Gurobi licence"
            ) from None
        raise GurobiRefusedError(f"Gurobi cannot run: {' '.join(str(error).split())}") from None


def _load(model: Any, request: Request) -> Any:
    program = request.program
    kinds = np.where(program.integer, "I", "C")
    columns = model.addMVar(len(kinds), ub=program.upper, obj=program.cost, vtype=kinds)
    model.addMConstr(program.matrix, columns, np.where(program.equal, "=", "<"), program.limit)
    variables = columns.tolist()
    for weights, squared, head, is_cone in program.quadratic:
        total = sum(w * variables[c] ** 2 for w, c in zip(weights.tolist(), squared, strict=True))
        model.addConstr(total <= (variables[head] ** 2 if is_cone else variables[head]))
    if request.start is not None:
        known, values = request.start
        columns[known].Start = values
    parameters = _PARAMETERS | {
        "TimeLimit": request.deadline.remaining_s,
        "MIPGapAbs": request.gap,
        "Seed": request.seed,
        "Threads": request.threads,
    }
    if program.quadratic:  # With its barrier method, Gurobi calls wrong plans optimal here.
        parameters |= {"MIQCPMethod": 1}
    if request.careful:
        parameters |= {"Presolve": 0, "NumericFocus": 3}
    for name, value in parameters.items():
        model.setParam(name, value)
    return columns


def _answer(codes: Any, model: Any, columns: Any) -> Answer:
    status = model.Status
    # The objective is never negative, so "infeasible or unbounded" means infeasible.
    if status in (codes.INFEASIBLE, codes.INF_OR_UNBD):
        return Answer([], math.inf, finished=True)
    solutions = []
    for number in reversed(range(model.SolCount)):
        model.setParam("SolutionNumber", number)
        solutions.append(np.array(columns.Xn))
    if status not in (codes.OPTIMAL, codes.TIME_LIMIT, codes.INTERRUPTED):
        return Answer(solutions, -math.inf, False, failure=f"Gurobi ended with status {status}")
    bound = getattr(model, "ObjBound", -math.inf)
    return Answer(solutions, bound, status == codes.OPTIMAL)
