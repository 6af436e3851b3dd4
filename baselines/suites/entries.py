"""A suite's files: NAME.npz holds its instances, and a .json file an entry for each case."""

import math
from typing import Any

from ..experiments.runs.rows import Field, row_type
from ..kinds import KINDS
from ..kinds.kind import Kind, Parameters, Recipe

FORMAT = 1


def recipes() -> dict[str, tuple[Kind, Recipe]]:
    """Every suite, by its name without the version."""
    return {name: (kind, each) for kind in KINDS.values() for name, each in kind.suites.items()}


def ending(parameters: Parameters) -> str:
    """Of the file for some parameters: ".json" at the defaults, else such as ".total.json"."""
    return "".join(f".{value}" for value in parameters.values()) + ".json"


def entry_type(kind: Kind) -> Any:
    """A case as it is stored. A plan is lists of numbers, with spaces between."""
    fields: list[Field] = [("network", int), ("scenario", str), ("se", float | None)]
    fields += [("status", str)]
    fields += [(name, float | None) for name in (*kind.reference_columns, kind.bound_key)]
    return row_type("Entry", (*fields, *((name, str) for name in kind.stored)))


def to_entry(kind: Kind, key: tuple[int, str, float | None], problem: Any, best: Any) -> Any:
    """What is stored of a reference."""
    plan = None if best.evaluation is None else kind.read_plan(problem, best.evaluation)
    figures = [plan and kind.columns[name].of(best.evaluation) for name in kind.reference_columns]
    bound = None if best.status == "infeasible" else getattr(best, kind.bound_key)
    texts = [" ".join(map(str, plan[name])) if plan else "" for name in kind.stored]
    return entry_type(kind)(*key, best.status, *figures, bound, *texts)


def from_entry(kind: Kind, entry: Any, problem: Any, name: str) -> Any:
    """The reference, with its plan judged anew."""
    evaluation = None
    if entry.status in ("optimal", "feasible"):
        plan = {key: list(map(int, getattr(entry, key).split())) for key in kind.stored}
        evaluation = kind.evaluate(problem, plan)
    bound = math.inf if entry.status == "infeasible" else getattr(entry, kind.bound_key)
    return kind.result_type(entry.status, evaluation, bound, solver=name)
