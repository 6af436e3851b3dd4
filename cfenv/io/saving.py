"""Write networks, with their plans if they have any."""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol

from cfenv.io.archive import is_our_archive, write_archive
from cfenv.io.atomic import PathLike, atomic_path, check_writable
from cfenv.io.reading import first_bytes, naming
from cfenv.io.records import Record, slot_records, solved
from cfenv.model.evaluation import Evaluation
from cfenv.model.network import Network
from cfenv.model.problem import Problem
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.report import TimelineEvaluation
from cfenv.timeline.timeline import Timeline

_OTHER_FORMATS = {".csv", ".tsv", ".txt", ".xls", ".xlsx", ".toml", ".json", ".png", ".pdf", ".py"}


class Outcome(Protocol):
    """What `cfenv.baselines.solve` returns."""

    @property
    def status(self) -> str: ...

    @property
    def evaluation(self) -> Evaluation | TimelineEvaluation | None: ...


Savable = Network | Problem | Evaluation | Timeline | TimelineProblem | TimelineEvaluation | Outcome


def _records(item: object) -> Iterable[Record]:
    if isinstance(item, Network):
        return [Record(item)]
    if isinstance(item, Problem):
        return [solved(item, None, None)]
    plan, status = getattr(item, "evaluation", item), getattr(item, "status", None)
    if isinstance(plan, Evaluation):
        return [solved(plan.problem, status, plan)]
    if isinstance(plan, Timeline | TimelineProblem | TimelineEvaluation):
        return slot_records(plan, status)
    if status is not None:
        raise ValueError(f"a result that is {status} has no plan to save: save its network")
    raise TypeError(
        f"can save networks, timelines, problems and their results, not a {type(item).__name__}"
    )


def check_save_path(path: PathLike) -> None:
    """Raise what `save` would, so that a long run can fail before it starts."""
    if Path(path).suffix.lower() in _OTHER_FORMATS:
        raise ValueError(f"cannot write networks to {path}: end the name in .npz or .mat")
    check_writable(path)


def _is_ours(file: Path) -> bool:
    if first_bytes(file).startswith(b"PK"):
        return is_our_archive(file)
    from cfenv.io.matlab.writing import is_our_matlab

    return is_our_matlab(file)


def save_records(path: PathLike, records: Iterable[Record]) -> None:
    """Write atomically, in the format that the name asks for."""
    check_save_path(path)
    rest = iter(records)
    with naming(path), atomic_path(path, _is_ours) as draft:
        if (first := next(rest, None)) is None:
            raise ValueError("there are no networks to save")
        if draft.suffix.lower() == ".mat":
            from cfenv.io.matlab.writing import write_matlab

            write_matlab(draft, itertools.chain([first], rest))
        else:
            write_archive(draft, itertools.chain([first], rest))


def save(path: PathLike, networks: Savable | Iterable[Savable]) -> None:
    """Write one network or timeline, or many, atomically and without pickle.

    An old file that holds anything which cfenv did not write is kept beside it, with a warning.

    Args:
        path: A name that ends in .mat gives a MATLAB file. Any other gives our own format, whose
            usual ending is .npz and from which `cfenv.load` returns exactly what was saved.
        networks: In place of a network or a timeline, a problem stores its parameters too, and an
            evaluation or a solver's result also the plan.
    """
    if isinstance(networks, str | os.PathLike) and not isinstance(path, str | os.PathLike):
        path, networks = networks, path  # NumPy puts the path first and PyTorch last.
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"save(path, networks) needs a file's path, not a {type(path).__name__}")
    items = networks if isinstance(networks, Iterable) else [networks]
    save_records(path, itertools.chain.from_iterable(map(_records, items)))
