"""Save networks, timelines, problems and plans, as .npz or as .mat."""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol

from cfenv.io.archive import is_our_archive, write_archive
from cfenv.io.atomic import PathLike, atomic_path, check_writable
from cfenv.io.radio_maps import save_radio_map
from cfenv.io.reading import first_bytes, naming
from cfenv.io.records import Record, slot_records, solved
from cfenv.maps.radio_map import RadioMap
from cfenv.model.network import Network
from cfenv.model.problem import Evaluation, Problem
from cfenv.model.rates import RateEvaluation, RateProblem
from cfenv.timeline.problem import TimelineEvaluation, TimelineProblem
from cfenv.timeline.timeline import Timeline

_OTHER_FORMATS = {".csv", ".tsv", ".txt", ".xls", ".xlsx", ".toml", ".json", ".png", ".pdf", ".py"}


class SolverResult(Protocol):
    """What saving needs of the result of `cfenv.baselines.solve`."""

    @property
    def status(self) -> str: ...

    @property
    def evaluation(self) -> Evaluation | RateEvaluation | TimelineEvaluation | None: ...


Savable = (
    Network
    | Problem
    | Evaluation
    | RateProblem
    | RateEvaluation
    | Timeline
    | TimelineProblem
    | TimelineEvaluation
    | SolverResult
)


def _records(item: object) -> Iterable[Record]:
    if isinstance(item, Network):
        return [Record(item)]
    if isinstance(item, Problem | RateProblem):
        return [solved(item, None, None)]
    plan, status = getattr(item, "evaluation", item), getattr(item, "status", None)
    if isinstance(plan, Evaluation | RateEvaluation):
        return [solved(plan.problem, status, plan)]
    if isinstance(plan, Timeline | TimelineProblem | TimelineEvaluation):
        return slot_records(plan, status)
    if status is not None:
        raise ValueError(f"a result that is {status} has no plan to save: save its network")
    raise TypeError(
        f"can save networks, timelines, problems and their results, not a {type(item).__name__}"
    )


def check_save_path(path: PathLike) -> None:
    """Raise the error that `save` would, so that a long run can fail before it starts."""
    if Path(path).suffix.lower() in _OTHER_FORMATS:
        raise ValueError(f"cannot write networks to {path}: end the name in .npz or .mat")
    check_writable(path)


def _is_ours(file: Path) -> bool:
    if first_bytes(file).startswith(b"PK"):
        return is_our_archive(file)
    from cfenv.io.matlab.writing import is_our_matlab

    return is_our_matlab(file)


def save_records(path: PathLike, records: Iterable[Record]) -> None:
    """Write the records atomically, in the format that the path's ending asks for."""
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


def save(path: PathLike, networks: Savable | Iterable[Savable] | RadioMap) -> None:
    """Save one or many networks, timelines, problems or results, atomically and without pickle.

    If the path holds a file with anything that cfenv did not write, that file is kept under another
    name, with a warning.

    Args:
        path: A name that ends in .mat gives a MATLAB file. Any other gives cfenv's own format,
            usually named .npz, from which `cfenv.load` returns exactly what was saved.
        networks: A network or a timeline, or an iterable of them. A problem also stores its
            parameters, and an evaluation or a solver's result also stores its plan. A single
            `RadioMap` is written to an .npz file for `cfenv.load_radio_map`.

    Raises:
        ValueError: If a result has no plan, or the networks cannot be stacked in one .mat file.
        OSError: If the file cannot be written. An old file at the path is then unchanged.

    Example:
        >>> import cfenv
        >>> network = cfenv.generate(seed=0)
        >>> cfenv.save("drop.npz", network)
        >>> bool((cfenv.load("drop.npz").gain_over_noise_db == network.gain_over_noise_db).all())
        True
    """
    if isinstance(networks, str | os.PathLike) and not isinstance(path, str | os.PathLike):
        path, networks = networks, path  # NumPy puts the path first and PyTorch last.
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"save(path, networks) needs a file's path, not a {type(path).__name__}")
    if isinstance(networks, RadioMap):
        save_radio_map(path, networks)
        return
    items = networks if isinstance(networks, Iterable) else [networks]
    save_records(path, itertools.chain.from_iterable(map(_records, items)))
