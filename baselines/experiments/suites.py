"""Frozen suites: networks and timelines shipped as data, with a reference for every case.

A suite is several files in `baselines/suites/data`. NAME.npz holds the instances, and NAME.json an
entry for each case. References for other problem parameters lie beside them, in a file that is
named for the values, such as NAME.total.json. A released file never changes.
"""

import dataclasses
import functools
import json
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, overload

import numpy as np

from cfenv import Statistics, Timeline
from cfenv.arrays import Floats
from cfenv.checks import whole
from cfenv.io.atomic import PathLike
from cfenv.text import counted

from ..problem_type import AnyProblemType, Parameters, digest_of
from ..registry import changed_parameters, type_named
from . import selection
from .runs.folder import read_document
from .runs.rows import Field, row_type

FORMAT = 1
DATA = Path(__file__).parents[1] / "suites" / "data"
_MANTISSA_BITS = 10
"""A suite's timelines keep this precision, which is finer than their statistics' sampling noise."""


def _rounded(values: Floats) -> Floats:
    fraction, exponent = np.frexp(values)
    rounded: Floats = np.ldexp(np.rint(fraction * 2**_MANTISSA_BITS), exponent - _MANTISSA_BITS)
    return rounded


def _compressible(timeline: Timeline) -> Timeline:
    """Round a timeline's gains and statistics, so that its file compresses well."""
    networks = (
        dataclasses.replace(
            network,
            statistics=Statistics(*map(_rounded, dataclasses.astuple(network.statistics))),
            gain_over_noise_db=_rounded(network.gain_over_noise_db),
        )
        for network in timeline.networks
    )
    return Timeline(networks, timeline.se, timeline.slot_s)


class Recipe(NamedTuple):
    """How a suite is drawn. Each instance gives a case for each scenario and target.

    Attributes:
        problem_type: The name of the type of its problems.
        preset: The configuration that its instances are drawn from.
        instances: The number of instances.
        se: The targets in bit/s/Hz. None stands for the instance's own.
        version: Part of the suite's name and of its seeds.
        prepare: Applied to each instance before it is solved and stored.
    """

    problem_type: str
    preset: str
    instances: int
    se: tuple[float | None, ...] = (None,)
    version: int = 1
    prepare: Callable[[Any], Any] = lambda instance: instance


SUITES = {
    "paper": Recipe("snapshot", "paper", 100, (0.5, 1.0, 1.5, 2.0, 2.5, 3.0)),
    "medium": Recipe("snapshot", "medium", 20, (1.0, 2.0)),
    "large": Recipe("snapshot", "large", 8, (1.0, 2.0)),
    "city": Recipe("snapshot", "city", 2, (1.0, 2.0)),
    "timeline": Recipe("timeline", "paper", 30, prepare=_compressible),
}
"""Every suite by name. The first of each problem type is that type's default."""


def default_suite(problem_type: AnyProblemType) -> str | None:
    """Return the name of a problem type's default suite, or None if it has no suite."""
    names = (name for name, recipe in SUITES.items() if recipe.problem_type == problem_type.name)
    return next(names, None)


def file_suffix(parameters: Parameters) -> str:
    """Return how the file for these non-default parameters ends: ".json" or ".total.json"."""
    return "".join(f".{value}" for value in parameters.values()) + ".json"


def entry_type(problem_type: AnyProblemType) -> Any:
    """Return the named tuple of a stored case. Each part of a plan is numbers between spaces."""
    figures = (*problem_type.reporting.reference_columns, problem_type.bound_key)
    fields: list[Field] = [
        ("network", int),
        ("scenario", str),
        ("se", float | None),
        ("status", str),
    ]
    fields += [(name, float | None) for name in figures]
    fields += [(name, str) for name in problem_type.plan_keys]
    return row_type("Entry", tuple(fields))


def to_entry(
    problem_type: AnyProblemType, label: tuple[Any, ...], problem: Any, reference: Any
) -> Any:
    """Convert a case's reference to its stored form. `label` is (network, scenario, target)."""
    evaluation = reference.evaluation
    plan = None if evaluation is None else problem_type.read_plan(problem, evaluation)
    columns = [
        problem_type.reporting.columns[name] for name in problem_type.reporting.reference_columns
    ]
    figures = [plan and column.of(evaluation) for column in columns]
    bound = None if reference.status == "infeasible" else getattr(reference, problem_type.bound_key)
    texts = [" ".join(map(str, plan[name])) if plan else "" for name in problem_type.plan_keys]
    return entry_type(problem_type)(*label, reference.status, *figures, bound, *texts)


def _from_entry(problem_type: AnyProblemType, entry: Any, problem: Any, suite: str) -> Any:
    """Rebuild a stored reference. Its plan is evaluated again, so no stored power is trusted."""
    evaluation = None
    if entry.status in ("optimal", "feasible"):
        texts = {key: getattr(entry, key).replace(" ", ",") for key in problem_type.plan_keys}
        plan = {key: json.loads(f"[{text}]") for key, text in texts.items()}
        evaluation = problem_type.evaluate(problem, plan)
    bound = math.inf if entry.status == "infeasible" else getattr(entry, problem_type.bound_key)
    return problem_type.result_class(entry.status, evaluation, bound, solver=suite)


@dataclass(frozen=True)
class Case:
    """A problem and its best known solution.

    Attributes:
        network: The number of its network, or its timeline, in the suite.
        problem: The problem.
        reference: A result. Its status is "optimal" or "infeasible" where that is proved,
            "feasible" for the best known plan, and "unknown" if there is neither plan nor proof.
            Its lower bound is always valid.
    """

    network: int
    problem: Any
    reference: Any


@dataclass(frozen=True, eq=False, repr=False)
class Suite(Sequence[Case]):
    """A sequence of cases, ordered by network, then scenario, then target. See `load_suite`.

    Attributes:
        name: The name with its version, such as "paper-v1".
        digest: A digest of every stored number.
        problem_type: The type of its problems. Internal.
        parameters: The problem parameters that differ from their defaults, such as the objective.
        path: The file of its cases.
    """

    name: str
    digest: str
    problem_type: AnyProblemType
    parameters: Parameters
    path: Path
    _instances: Sequence[Any]
    _entries: Sequence[Any]

    def __repr__(self) -> str:
        noun = self.problem_type.instances.noun
        held = f"{counted(len(self), 'case')} on {counted(len(self.networks), noun)}"
        aims = selection.in_words(self.problem_type, self.parameters)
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
        return Case(
            entry.network, problem, _from_entry(self.problem_type, entry, problem, self.name)
        )

    def problem(self, index: int, parameters: Parameters) -> Any:
        """Build a case's problem with the given parameters. Internal."""
        number, scenario, se = self._entries[index][:3]
        return self.problem_type.problem(
            self._instances[number], scenario=scenario, se=se, **parameters
        )

    @property
    def networks(self) -> list[Any]:
        """The networks, or the timelines, of these cases."""
        return [self._instances[n] for n in sorted({entry.network for entry in self._entries})]

    def labels(self) -> list[tuple[int, str, Any]]:
        """Return each case's (network number, scenario, target in bit/s/Hz)."""
        return [entry[:3] for entry in self._entries]

    def select(
        self,
        scenario: selection.Scenarios = None,
        se: selection.Targets = None,
        first: int | None = None,
    ) -> "Suite":
        """Return a suite with only some of these cases.

        Args:
            scenario: Keep only the "fixed" or only the "flexible" cases.
            se: Keep only the cases at this target, or at these, in bit/s/Hz.
            first: Keep only the cases on this many networks, from the first.

        Raises:
            ValueError: If the suite has no cases at one of the targets.
        """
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
        """Return these cases under other parameters, or None without references. Internal."""
        if parameters == self.parameters:
            return self
        stem = self.path.name.removesuffix(file_suffix(self.parameters))
        path = self.path.with_name(stem + file_suffix(parameters))
        if not path.is_file() or (other := _open(path)).parameters != parameters:
            return None
        by_label = {entry[:3]: entry for entry in other._entries}
        if not by_label.keys() >= set(self.labels()):
            return None
        return dataclasses.replace(other, _entries=[by_label[each] for each in self.labels()])


def _read(path: Path) -> Suite:
    document: dict[str, Any] = read_document(path, FORMAT, "cases")
    problem_type, parameters = type_named(document.get("kind")), document.get("parameters", {})
    file = path.with_name(path.name.removesuffix(file_suffix(parameters)) + ".npz")
    if digest_of(file.read_bytes()) != document["networks_digest"]:
        raise ValueError(f"{file} does not hold the networks that {path.name} was made for")
    entries = [entry_type(problem_type)(**case) for case in document["cases"]]
    digest = digest_of(document["networks_digest"].encode(), repr(entries).encode())
    instances = problem_type.instances.load(file)
    return Suite(document["name"], digest, problem_type, parameters, path, instances, entries)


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
    **parameters: Any,
) -> Suite:
    """Load a frozen suite, or some of its cases.

    Args:
        name: "paper", "medium", "large", "city" or "timeline" for the newest version, a name such
            as "paper-v1" for that version, or the .json file of a rebuilt suite.
        scenario: Keep only the "fixed" or only the "flexible" cases.
        se: Keep only the cases at this target, or at these, in bit/s/Hz.
        first: Keep only the cases on this many networks, from the first.
        objective: Load the references for "max", the default, or for "total".
        **parameters: Other problem parameters to load the references for.

    Returns:
        A sequence of cases, each with its `problem` and its `reference`.

    Raises:
        ValueError: If the suite is unknown, or has no such cases or references.

    Example:
        >>> from cfenv.baselines import load_suite
        >>> suite = load_suite("paper", scenario="flexible", se=1.0, first=3)
        >>> len(suite), suite[0].reference.status
        (3, 'optimal')
    """
    name = os.fspath(name)
    if name in SUITES:
        name = f"{name}-v{SUITES[name].version}"
    shipped = {path.stem: path for path in sorted(DATA.glob("*.json")) if "." not in path.stem}
    if name not in shipped and not name.endswith(".json"):
        raise ValueError(f"unknown suite {name!r}: choose from {', '.join([*SUITES, *shipped])}")
    suite = _open(shipped.get(name) or Path(name).absolute()).select(scenario, se, first)
    asked = {k: v for k, v in (parameters | {"objective": objective}).items() if v is not None}
    other = suite.stored_for(
        changed_parameters(suite.problem_type, **{**suite.parameters, **asked})
    )
    if other is None:
        words = " and ".join(f"the {key} {value!r}" for key, value in asked.items())
        raise ValueError(f"{suite.name} holds no references for {words}")
    return other
