"""Draw a suite's instances and settle its cases."""

import functools
import itertools
import json
import shutil
from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfenv.checks import one_of, seconds, whole
from cfenv.io.atomic import PathLike
from cfenv.io.configs import load_config
from cfenv.model.problem import SCENARIOS

from .. import selection
from ..digests import digest_of
from ..experiments.runs.driver import Execution, Work, execute
from ..experiments.runs.folder import Folder
from ..experiments.runs.record import versions
from ..experiments.runs.rows import read_rows
from ..experiments.runs.seeds import stream
from ..experiments.runs.workers import Task
from ..kinds import KINDS
from ..kinds.kind import Kind, Parameters
from .entries import FORMAT, ending, entry_type, recipes, to_entry
from .reference import find_reference
from .suite import DATA, load_suite


def _solve_case(kind: str, key: Any, problem: Any, limit: float, **options: Any) -> list[Any]:
    return [to_entry(KINDS[kind], key, problem, find_reference(problem, limit, **options))]


class _Cases(Work[Any]):
    unit = "cases"

    def __init__(
        self,
        kind: Kind,
        instances: Sequence[Any],
        se: Sequence[float | None],
        parameters: Parameters,
        limit: float,
        starts: Mapping[Any, Any],
    ) -> None:
        self._kind, self._instances = kind, instances
        self._parameters, self._limit, self._starts = parameters, limit, starts
        self._keys = list(itertools.product(range(len(instances)), SCENARIOS, se))
        self.row_type, self.total = entry_type(kind), len(self._keys)

    def key(self, row: Any) -> Hashable:
        return row.network, row.scenario, row.se

    def wanted(self) -> Sequence[Hashable]:
        return self._keys[self.done : self.done + 1]

    def tasks(self) -> Iterator[Task[list[Any]]]:
        for key in self._keys[self.done :]:
            number, scenario, se = key
            instance = self._instances[number]
            problem = self._kind.problem(instance, scenario=scenario, se=se, **self._parameters)
            start = {"start": self._starts[key]} if key in self._starts else {}
            yield functools.partial(
                _solve_case, self._kind.name, key, problem, self._limit, **start
            )


def build_suite(
    suite: str,
    out: PathLike,
    time_limit: float,
    how: Execution,
    first: int | None = None,
    objective: str | None = None,
) -> Path:
    """Write a suite, or its first networks, into a folder. Returns the file for `load_suite`.

    Another objective's references are for the shipped networks, and start from their plans.
    """
    kind, recipe = recipes()[one_of("suite", suite, recipes())]
    name, time_limit = f"{suite}-v{recipe.version}", seconds("time_limit", time_limit)
    count = recipe.networks if first is None else whole("first", first, 1)
    parameters, shipped = selection.parameters(kind, objective=objective), DATA / f"{name}.npz"
    starts = {}
    if parameters:
        released = load_suite(name, first=count)
        instances, cases = released.networks, zip(released.labels(), released, strict=True)
        starts = {key: case.reference.links for key, case in cases if case.reference.evaluation}
    else:
        config = load_config(recipe.preset or suite)
        seeds = [stream(f"suite {suite}", recipe.version, n) for n in range(recipe.networks)]
        instances = [kind.frozen(kind.draw(config, seed)) for seed in seeds[:count]]

    def write_instances(path: Path) -> None:
        if parameters:
            shutil.copyfile(shipped, path)
        else:
            kind.write_suite(path, instances)

    def write_cases(path: Path) -> None:
        head = {
            "format": FORMAT,
            "name": name,
            "kind": kind.name,
            "parameters": parameters,
            "networks_digest": digest_of((folder.path / shipped.name).read_bytes()),
            "time_limit_s": time_limit,
            "versions": versions(),
        }
        entries = read_rows(entry_type(kind), folder.rows)
        cases = ",\n".join(json.dumps(entry._asdict()) for entry in entries)
        path.write_text(f'{json.dumps(head)[:-1]}, "cases": [\n{cases}\n]}}\n', encoding="utf-8")

    cases_file = name + ending(parameters)
    folder = Folder(out, "cases.csv", {shipped.name: write_instances, cases_file: write_cases})
    settings = {
        "command": "suites",
        "suite": name,
        "networks": len(instances),
        "time_limit": time_limit,
        "numpy": np.__version__,
        **parameters,
    }
    execute(
        _Cases(kind, instances, recipe.se, parameters, time_limit, starts), folder, settings, how
    )
    return folder.path / cases_file
