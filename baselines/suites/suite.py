"""Open a frozen suite, or a slice of it."""

import dataclasses
import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, overload

from cfenv.checks import whole
from cfenv.io.atomic import PathLike

from .. import selection
from ..digests import digest_of
from ..experiments.runs.record import read_document
from ..kinds import kind_named
from ..kinds.kind import Kind, Parameters
from .entries import FORMAT, ending, entry_type, from_entry, recipes

DATA = Path(__file__).parent / "data"


@dataclass(frozen=True)
class Case:
    """A problem and the best that is known of it.

    Attributes:
        network: The number of its network, or its timeline, in the suite.
        problem: The problem.
        reference: A result, whose status is "optimal" or "infeasible" where that is proved,
            "feasible" for the best known plan, and "unknown" without plan or proof. Its bound
            always holds.
    """

    network: int
    problem: Any
    reference: Any


@dataclass(frozen=True, eq=False, repr=False)
class Suite(Sequence[Case]):
    """Cases, ordered by network, then scenario, then target.

    Attributes:
        name: With its version, such as "paper-v1".
        digest: Changes with any stored number.
        kind: Of its problems. Internal.
        parameters: Those of its problems that are not at their defaults, such as the objective.
        path: The file of its cases.
    """

    name: str
    digest: str
    kind: Kind
    parameters: Parameters
    path: Path
    _instances: Sequence[Any]
    _entries: Sequence[Any]

    def __repr__(self) -> str:
        held = f"{len(self):,} cases on {len(self.networks):,} {self.kind.noun}s"
        aims = selection.in_words(self.kind, self.parameters)
        return f"<Suite {self.name}: {', '.join([held, *aims])}>"

    def __len__(self) -> int:
        return len(self._entries)

    @overload
    def __getitem__(self, index: int) -> Case: ...
    @overload
    def __getitem__(self, index: slice) -> "Suite": ...
    def __getitem__(self, index: int | slice) -> "Case | Suite":
        if isinstance(index, slice):
            return dataclasses.replace(self, _entries=self._entries[index])
        entry, problem = self._entries[index], self.problem(index, self.parameters)
        return Case(entry.network, problem, from_entry(self.kind, entry, problem, self.name))

    def problem(self, index: int, parameters: Parameters) -> Any:
        """A case's problem, with any parameters. Internal."""
        number, scenario, se = self._entries[index][:3]
        return self.kind.problem(self._instances[number], scenario=scenario, se=se, **parameters)

    @property
    def networks(self) -> list[Any]:
        """The networks, or the timelines, of these cases."""
        return [self._instances[n] for n in sorted({entry.network for entry in self._entries})]

    def labels(self) -> list[tuple[int, str, Any]]:
        """Each case's network, scenario and target."""
        return [entry[:3] for entry in self._entries]

    def select(
        self,
        scenario: selection.Scenarios = None,
        se: selection.Targets = None,
        first: int | None = None,
    ) -> "Suite":
        """The cases in a scenario, at some targets, and on the first so many networks."""
        scenarios = selection.scenarios(scenario)
        held = sorted({entry.se for entry in self._entries})
        targets = held if se is None else selection.targets(se)
        if missing := [each for each in targets if each not in held]:
            listed = ", ".join("its own" if each is None else f"{each:g}" for each in held)
            raise ValueError(
                f"{self.name} has no cases at SE {missing[0]:g}: its targets are {listed}"
            )
        count = None if first is None else whole("first", first, 1)
        networks = set(sorted({entry.network for entry in self._entries})[:count])
        entries = [
            entry
            for entry in self._entries
            if entry.scenario in scenarios and entry.se in targets and entry.network in networks
        ]
        return dataclasses.replace(self, _entries=entries)

    def stored_for(self, parameters: Parameters) -> "Suite | None":
        """The same cases with other parameters, if their references are stored. Internal."""
        if parameters == self.parameters:
            return self
        stem = self.path.name.removesuffix(ending(self.parameters))
        path = self.path.with_name(stem + ending(parameters))
        if not path.is_file() or (other := _open(path)).parameters != parameters:
            return None
        by_label = {entry[:3]: entry for entry in other._entries}
        if not by_label.keys() >= set(self.labels()):
            return None
        return dataclasses.replace(other, _entries=[by_label[each] for each in self.labels()])


def _read(path: Path) -> Suite:
    document: dict[str, Any] = read_document(path, FORMAT, "cases")
    kind, parameters = kind_named(document.get("kind")), document.get("parameters", {})
    file = path.with_name(path.name.removesuffix(ending(parameters)) + ".npz")
    if digest_of(file.read_bytes()) != document["networks_digest"]:
        raise ValueError(f"{file} does not hold the networks that {path.name} was made for")
    entries = [entry_type(kind)(**case) for case in document["cases"]]
    digest = digest_of(document["networks_digest"].encode(), repr(entries).encode())
    return Suite(document["name"], digest, kind, parameters, path, kind.read_suite(file), entries)


_read_shipped = functools.cache(_read)


def _open(path: Path) -> Suite:
    return _read_shipped(path) if path.parent == DATA else _read(path)


def load_suite(
    name: PathLike = "paper",
    *,
    scenario: selection.Scenarios = None,
    se: selection.Targets = None,
    first: int | None = None,
    objective: str | None = None,
) -> Suite:
    """A frozen suite, or a slice of it.

    Args:
        name: Such as "paper" for the newest version, "paper-v1" for that version, or the .json
            file of a rebuilt suite.
        scenario: Only "fixed" or only "flexible".
        se: Only this target, or these.
        first: Only the first so many networks.
        objective: Whose references: "max", the default, or "total".
    """
    name, known = os.fspath(name), recipes()
    if name in known:
        name = f"{name}-v{known[name][1].version}"
    shipped = {path.stem: path for path in sorted(DATA.glob("*.json")) if "." not in path.stem}
    if name not in shipped and not name.endswith(".json"):
        raise ValueError(f"unknown suite {name!r}: choose from {', '.join([*known, *shipped])}")
    suite = _open(shipped.get(name) or Path(name).absolute()).select(scenario, se, first)
    if objective is None:
        return suite
    other = suite.stored_for(selection.parameters(suite.kind, objective=objective))
    if other is None:
        raise ValueError(f"{suite.name} holds no references for the objective {objective!r}")
    return other
