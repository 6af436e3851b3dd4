"""Open a frozen suite, or a slice of it."""

import functools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, overload

import numpy as np

from cfenv.checks import whole
from cfenv.io import load_all
from cfenv.io.atomic import PathLike
from cfenv.model.network import Network
from cfenv.model.problem import Problem

from ..digests import digest_of
from ..experiments.runs import checks
from ..experiments.runs.record import read_document
from ..result import Result, Status

FORMAT = 1
DATA = Path(__file__).parent / "data"


class Recipe(NamedTuple):
    """What a suite holds: so many networks of its preset, in both scenarios at each target."""

    version: int
    networks: int
    se: tuple[float, ...]


RECIPES = {
    "paper": Recipe(1, 100, (0.5, 1.0, 1.5, 2.0, 2.5, 3.0)),
    "medium": Recipe(1, 20, (1.0, 2.0)),
    "large": Recipe(1, 8, (1.0, 2.0)),
}


class Entry(NamedTuple):
    """A case as it is stored. `links` lists k·L + l for each link, with spaces between."""

    network: int
    scenario: str
    se: float
    status: str
    max_power_w: float | None
    total_power_w: float | None
    bound_w: float | None
    links: str


@dataclass(frozen=True)
class Case:
    """A problem and the best that is known of it.

    Attributes:
        network: The number of its network in the suite.
        problem: The problem.
        reference: Its status is "optimal" or "infeasible" where that is proved, "feasible" for
            the best known plan, and "unknown" without plan or proof. `bound_w` always holds.
    """

    network: int
    problem: Problem
    reference: Result


class Suite(Sequence[Case]):
    """Cases, ordered by network, then scenario, then target.

    Attributes:
        name: With its version, such as "paper-v1".
        digest: Changes with any stored number.
    """

    def __init__(
        self, name: str, digest: str, networks: Sequence[Network], entries: Sequence[Entry]
    ) -> None:
        self.name, self.digest = name, digest
        self._networks, self._entries = networks, entries

    def __repr__(self) -> str:
        return f"<Suite {self.name}: {len(self):,} cases on {len(self.networks):,} networks>"

    def __len__(self) -> int:
        return len(self._entries)

    @overload
    def __getitem__(self, index: int) -> Case: ...
    @overload
    def __getitem__(self, index: slice) -> "Suite": ...
    def __getitem__(self, index: int | slice) -> "Case | Suite":
        if isinstance(index, slice):
            return Suite(self.name, self.digest, self._networks, self._entries[index])
        entry = self._entries[index]
        problem = Problem(self._networks[entry.network], entry.se, entry.scenario)
        evaluation = None
        if entry.links:
            links = np.zeros(problem.network.gain_over_noise_db.shape, dtype=np.bool_)
            links.flat[list(map(int, entry.links.split()))] = True
            evaluation = problem.evaluate(links)
        status: Status = entry.status  # type: ignore[assignment]
        bound_w = math.inf if status == "infeasible" else entry.bound_w
        return Case(entry.network, problem, Result(status, evaluation, bound_w, solver=self.name))

    @property
    def networks(self) -> list[Network]:
        """The networks of these cases."""
        return [self._networks[n] for n in sorted({entry.network for entry in self._entries})]

    def labels(self) -> list[tuple[int, str, float]]:
        """Each case's network, scenario and target."""
        return [entry[:3] for entry in self._entries]

    def select(
        self, scenario: checks.Scenarios = None, se: checks.Targets = None, first: int | None = None
    ) -> "Suite":
        """The cases in a scenario, at some targets, and on the first so many networks."""
        scenarios = checks.scenarios(scenario)
        held = sorted({entry.se for entry in self._entries})
        targets = held if se is None else checks.targets(se)
        if missing := [each for each in targets if each not in held]:
            raise ValueError(
                f"{self.name} has no cases at SE {missing[0]:g}: its targets are "
                + ", ".join(f"{each:g}" for each in held)
            )
        count = None if first is None else whole("first", first, 1)
        networks = set(sorted({entry.network for entry in self._entries})[:count])
        entries = [
            entry
            for entry in self._entries
            if entry.scenario in scenarios and entry.se in targets and entry.network in networks
        ]
        return Suite(self.name, self.digest, self._networks, entries)


def _read(path: Path) -> Suite:
    document: dict[str, Any] = read_document(path, FORMAT, "cases")
    networks = path.with_suffix(".npz")
    if digest_of(networks.read_bytes()) != document["networks_digest"]:
        raise ValueError(f"{networks} does not hold the networks that {path.name} was made for")
    entries = [Entry(**case) for case in document["cases"]]
    digest = digest_of(document["networks_digest"].encode(), repr(entries).encode())
    return Suite(document["name"], digest, load_all(networks), entries)


_read_shipped = functools.cache(_read)


def load_suite(
    name: PathLike = "paper",
    *,
    scenario: checks.Scenarios = None,
    se: checks.Targets = None,
    first: int | None = None,
) -> Suite:
    """A frozen suite, or a slice of it.

    Args:
        name: "paper", "medium" or "large" for the newest version, a name such as "paper-v1" for
            that version, or the .json file of a rebuilt suite.
        scenario: Only "fixed" or only "flexible".
        se: Only this target, or these.
        first: Only the first so many networks.
    """
    name = os.fspath(name)
    if name in RECIPES:
        name = f"{name}-v{RECIPES[name].version}"
    shipped = {path.stem: path for path in sorted(DATA.glob("*.json"))}
    if name in shipped:
        suite = _read_shipped(shipped[name])
    elif name.endswith(".json"):
        suite = _read(Path(name))
    else:
        raise ValueError(f"unknown suite {name!r}: choose from {', '.join([*RECIPES, *shipped])}")
    return suite.select(scenario, se, first)
