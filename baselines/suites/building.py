"""Draw a suite's networks and settle its cases."""

import functools
import itertools
import json
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path

import numpy as np

import cfenv
from cfenv.checks import seconds, whole
from cfenv.io.atomic import PathLike
from cfenv.model.network import Network
from cfenv.model.problem import SCENARIOS, Problem

from ..digests import digest_of
from ..experiments.runs.driver import Execution, Work, carry_out
from ..experiments.runs.folder import Folder
from ..experiments.runs.record import versions
from ..experiments.runs.rows import read_rows
from ..experiments.runs.seeds import stream
from ..experiments.runs.workers import Task
from .reference import find_reference
from .suite import FORMAT, RECIPES, Entry


def _settle(network: Network, number: int, scenario: str, se: float, limit: float) -> list[Entry]:
    best = find_reference(Problem(network, se, scenario), limit)
    links = "" if best.links is None else " ".join(map(str, np.flatnonzero(best.links)))
    bound_w = None if best.status == "infeasible" else best.bound_w
    powers = best.max_power_w, best.total_power_w, bound_w
    return [Entry(number, scenario, se, best.status, *powers, links)]


class _Cases(Work[Entry]):
    row_type = Entry
    unit = "cases"

    def __init__(self, networks: Sequence[Network], se: Sequence[float], limit: float) -> None:
        self._networks, self._limit = networks, limit
        self._keys = list(itertools.product(range(len(networks)), SCENARIOS, se))
        self.total = len(self._keys)

    def key(self, row: Entry) -> Hashable:
        return row[:3]

    def wanted(self) -> Sequence[Hashable]:
        return self._keys[self.done : self.done + 1]

    def tasks(self) -> Iterator[Task[list[Entry]]]:
        for key in self._keys[self.done :]:
            yield functools.partial(_settle, self._networks[key[0]], *key, self._limit)


def build_suite(
    preset: str, out: PathLike, time_limit: float, how: Execution, first: int | None = None
) -> Path:
    """Write a suite, or its first networks, into a folder. Returns the file for `load_suite`."""
    if preset not in RECIPES:
        raise ValueError(f"unknown suite {preset!r}: choose from {', '.join(RECIPES)}")
    recipe, time_limit = RECIPES[preset], seconds("time_limit", time_limit)
    name = f"{preset}-v{recipe.version}"
    count = recipe.networks if first is None else whole("first", first, 1)
    seeds = [stream(f"suite {preset}", recipe.version, n) for n in range(recipe.networks)]
    networks = [cfenv.generate(preset, seed) for seed in seeds[:count]]

    def write_cases(path: Path) -> None:
        head = {
            "format": FORMAT,
            "name": name,
            "networks_digest": digest_of((folder.path / f"{name}.npz").read_bytes()),
            "time_limit_s": time_limit,
            "versions": versions(),
        }
        cases = ",\n".join(json.dumps(entry._asdict()) for entry in read_rows(Entry, folder.rows))
        path.write_text(f'{json.dumps(head)[:-1]}, "cases": [\n{cases}\n]}}\n', encoding="utf-8")

    reports = {f"{name}.npz": lambda path: cfenv.save(path, networks), f"{name}.json": write_cases}
    folder = Folder(out, "cases.csv", reports)
    settings = {
        "command": "suites",
        "suite": name,
        "networks": len(networks),
        "time_limit": time_limit,
        "numpy": np.__version__,
    }
    carry_out(_Cases(networks, recipe.se, time_limit), folder, settings, how)
    return folder.path / f"{name}.json"
