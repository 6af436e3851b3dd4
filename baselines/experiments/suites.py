"""Frozen suites: networks and timelines shipped as data, with a reference for every case.

A suite is several files in `baselines/suites/data`. NAME.npz holds the instances, and NAME.json an
entry for each case. References for other problem parameters lie beside them, in a file that is
named for the values, such as NAME.total.json. So do those for another type of problem on the same
instances, such as NAME.rates.json and NAME.rates.sum.json. A released file never changes.
"""

import dataclasses
import functools
import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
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
_POWER_DIGITS = 7
"""Stored powers are rounded down to so many digits, which costs a UE under 10⁻⁵ bit/s/Hz."""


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
        problem_type: The name of its own type of problem. Others may share its instances.
        preset: The configuration that its instances are drawn from.
        instances: The number of instances.
        se: The targets in bit/s/Hz. None stands for the instance's own.
        version: Part of the suite's name and of its seeds.
        prepare: Applied to each instance before it is solved and stored.
        parameters: The problem parameters of the suite's own cases, beside their defaults.
    """

    problem_type: str
    preset: str
    instances: int
    se: tuple[float | None, ...] = (None,)
    version: int = 1
    prepare: Callable[[Any], Any] = lambda instance: instance
    parameters: Parameters = MappingProxyType({})


SUITES = {
    "paper": Recipe("snapshot", "paper", 100, (0.5, 1.0, 1.5, 2.0, 2.5, 3.0)),
    "medium": Recipe("snapshot", "medium", 20, (1.0, 2.0)),
    "large": Recipe("snapshot", "large", 8, (1.0, 2.0)),
    "city": Recipe("snapshot", "city", 2, (1.0, 2.0)),
    "timeline": Recipe("timeline", "paper", 30, prepare=_compressible),
    "medium-timeline": Recipe("timeline", "medium", 6, prepare=_compressible),
    "sleep": Recipe("timeline", "paper", 60, prepare=_compressible, parameters={"sleep": "deep"}),
    "munich": Recipe("timeline", "munich", 30, prepare=_compressible, parameters={"sleep": "deep"}),
}
"""Every suite by name. The first with references for a problem type is that type's default."""


def default_suite(problem_type: AnyProblemType, parameters: Parameters) -> str | None:
    """Return the first suite of a type that was made for the most of these parameters, if any."""
    suiting = [
        name
        for name, recipe in SUITES.items()
        if type_named(recipe.problem_type).instances is problem_type.instances
        and recipe.parameters.items() <= parameters.items()
        and (DATA / f"{name}-v{recipe.version}{file_suffix(name, problem_type, {})}").is_file()
    ]
    return max(suiting, key=lambda name: len(SUITES[name].parameters), default=None)


def file_suffix(suite: str, problem_type: AnyProblemType, parameters: Parameters) -> str:
    """Return how a suite's file for these non-default parameters ends, such as ".total.json"."""
    recipe = SUITES.get(suite) or SUITES.get(suite.rpartition("-v")[0])
    if recipe is not None:
        parameters = {k: v for k, v in parameters.items() if recipe.parameters.get(k) != v}
    is_own = any(recipe.problem_type == problem_type.name for recipe in SUITES.values())
    words = [*([] if is_own else [problem_type.name]), *parameters.values()]
    return "".join(f".{word}" for word in words) + ".json"


def problem_at(
    problem_type: AnyProblemType, instance: Any, label: Sequence[Any], parameters: Parameters
) -> Any:
    """Build a case's problem. Its label has "" and None if the type lacks scenarios and targets."""
    _, scenario, se = label
    values = {"scenario": scenario or None, "se": se}
    given = {key: value for key, value in values.items() if value is not None}
    return problem_type.problem(instance, **given, **parameters)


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
    """Convert a case's reference to its stored form. `label` is (network, scenario, target).

    Raises:
        ValueError: If the plan that is stored is infeasible, or worse than the reference's own.
    """
    evaluation, texts = None, dict.fromkeys(problem_type.plan_keys, "")
    if reference.evaluation is not None:
        plan = problem_type.read_plan(problem, reference.evaluation) or {}
        texts = {key: " ".join(map(_as_text, plan[key])) for key in texts}
        evaluation = _evaluate(problem_type, problem, texts)
        metric = problem_type.metric(problem.parameters)
        gap = metric.gap(metric.of(evaluation), metric.of(reference.evaluation))
        if gap > 0 or problem_type.violations(evaluation):
            raise ValueError(f"the plan of the case {label} does not survive being stored")
    columns = [
        problem_type.reporting.columns[name] for name in problem_type.reporting.reference_columns
    ]
    figures = [evaluation and column.of(evaluation) for column in columns]
    bound = None if reference.status == "infeasible" else getattr(reference, problem_type.bound_key)
    return entry_type(problem_type)(*label, reference.status, *figures, bound, *texts.values())


def _as_text(value: float) -> str:
    """Write an index as it is. Round a power down, so that its AP stays within the limit."""
    if isinstance(value, int):
        return str(value)
    return f"{value * (1 - 10.0 ** (1 - _POWER_DIGITS)):.{_POWER_DIGITS}g}"


def _evaluate(problem_type: AnyProblemType, problem: Any, texts: Mapping[str, str]) -> Any:
    """Evaluate a stored plan. Under power control that is links, which get their least powers."""
    plan = {key: json.loads(f"[{texts[key].replace(' ', ',')}]") for key in problem_type.plan_keys}
    return problem_type.evaluate(problem, plan)


def _from_entry(problem_type: AnyProblemType, entry: Any, problem: Any, suite: str) -> Any:
    """Rebuild a stored reference. Its plan is evaluated again, so no stored power is trusted."""
    evaluation = None
    if entry.status in ("optimal", "feasible"):
        evaluation = _evaluate(problem_type, problem, entry._asdict())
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
            Its bound, if it has one, is always valid.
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
        label = self._entries[index][:3]
        return problem_at(self.problem_type, self._instances[label[0]], label, parameters)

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
            ValueError: If the suite has no cases at one of the targets, or if its problems have
                no scenarios or no targets to select by.
        """
        selection.selected_values(self.problem_type, scenario, se)
        scenarios = ("", *selection.scenarios(scenario))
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

    def _open_beside(self, problem_type: AnyProblemType, parameters: Parameters) -> "Suite | None":
        """Open other references for the same instances, or return None if there are none."""
        stem = self.path.name.removesuffix(
            file_suffix(self.name, self.problem_type, self.parameters)
        )
        path = self.path.with_name(stem + file_suffix(self.name, problem_type, parameters))
        if not path.is_file():
            return None
        other = _open(path)
        is_wanted = other.problem_type is problem_type and other.parameters == parameters
        return other if is_wanted else None

    def of_type(self, problem_type: AnyProblemType) -> "Suite":
        """Return the cases of a type of problem on these instances. Internal."""
        if problem_type is self.problem_type:
            return self
        if (other := self._open_beside(problem_type, {})) is None:
            raise ValueError(f"{self.name} holds no problems of the kind {problem_type.name!r}")
        networks = {entry.network for entry in self._entries}
        entries = [entry for entry in other._entries if entry.network in networks]
        return dataclasses.replace(other, _entries=entries)

    def stored_for(self, parameters: Parameters) -> "Suite | None":
        """Return these cases under other parameters, or None without references. Internal."""
        if parameters == self.parameters:
            return self
        if (other := self._open_beside(self.problem_type, parameters)) is None:
            return None
        by_label = {entry[:3]: entry for entry in other._entries}
        if not by_label.keys() >= set(self.labels()):
            return None
        return dataclasses.replace(other, _entries=[by_label[each] for each in self.labels()])


def _read(path: Path) -> Suite:
    document: dict[str, Any] = read_document(path, FORMAT, "cases")
    problem_type, parameters = type_named(document.get("kind")), document.get("parameters", {})
    suffix = file_suffix(document["name"], problem_type, parameters)
    file = path.with_name(path.name.removesuffix(suffix) + ".npz")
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
    kind: str | None = None,
    objective: str | None = None,
    **parameters: Any,
) -> Suite:
    """Load a frozen suite, or some of its cases.

    Args:
        name: A name such as "paper", "timeline" or "sleep" for the newest version, a name such
            as "paper-v1" for that version, or the .json file of a rebuilt suite.
        scenario: Keep only the "fixed" or only the "flexible" cases.
        se: Keep only the cases at this target, or at these, in bit/s/Hz.
        first: Keep only the cases on this many networks, from the first.
        kind: "rates" loads a `RateProblem` on each network, in place of the suite's own problems.
        objective: Load the references for "max", the default, or for "total". For rates the
            objectives are "max-min", the default, and "sum".
        **parameters: Other problem parameters to load the references for, such as
            `power="controlled"`.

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
    suite = _open(shipped.get(name) or Path(name).absolute())
    suite = (suite if kind is None else suite.of_type(type_named(kind))).select(scenario, se, first)
    asked = {k: v for k, v in (parameters | {"objective": objective}).items() if v is not None}
    other = suite.stored_for(
        changed_parameters(suite.problem_type, **{**suite.parameters, **asked})
    )
    if other is None:
        words = " and ".join(f"the {key} {value!r}" for key, value in asked.items())
        raise ValueError(f"{suite.name} holds no references for {words}")
    return other
