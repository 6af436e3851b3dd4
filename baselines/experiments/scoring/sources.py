"""Where a run's cases come from: a suite, the user's instances, or fresh drops."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cfenv.model.config import Config
from cfenv.text import counted

from ... import selection
from ...digests import digest_of
from ...kinds import KINDS
from ...kinds.kind import Kind, Parameters
from ...suites.suite import Suite
from ..runs.seeds import stream

_MOST_NOTES = 12


class Drop(NamedTuple):
    """An instance that a worker is to draw, so that any number of them fits in memory."""

    config: Config
    seed: int


class CaseSpec(NamedTuple):
    """A case that is quick to make and to send.

    Attributes:
        network: The number of its instance.
        problem: Makes the problem.
        reference: The stored one; None if it is to be found.
    """

    network: int
    problem: Callable[[], Any]
    reference: Any = None


class Source(NamedTuple):
    """Numbered cases, with what a run's record and tables say of them."""

    kind: Kind
    title: str
    size: int
    case: Callable[[int], CaseSpec]
    settings: dict[str, Any]
    parameters: Parameters
    notes: Sequence[str] = ()
    given: Sequence[Any] = ()  # The user's instances, whose digest is among the settings.


@functools.lru_cache(maxsize=1)
def _drawn(kind: str, drop: Drop, number: int) -> Any:
    return KINDS[kind].draw(drop.config, stream("bench", drop.seed, number))


def _problem(kind: str, instance: Any, number: int, parameters: Parameters) -> Any:
    if isinstance(instance, Drop):
        instance = _drawn(kind, instance, number)
    return KINDS[kind].problem(instance, **parameters)


def spec_of(kind: Kind, instance: Any, number: int, parameters: Parameters) -> CaseSpec:
    """The case on an instance or a `Drop`."""
    return CaseSpec(number, functools.partial(_problem, kind.name, instance, number, parameters))


def _same(problem: Any) -> Any:
    return problem


def title_of(
    kind: Kind,
    what: str,
    scenarios: Sequence[str],
    se: Sequence[float | None],
    parameters: Parameters,
) -> str:
    """The cases in words. Empty scenarios or targets go unsaid."""
    parts = [what, *(["both scenarios"] if scenarios[1:] else (f"{s} scenario" for s in scenarios))]
    if se:
        parts += [kind.own_se if se[0] is None else f"SE {', '.join(f'{s:g}' for s in se)}"]
    return ", ".join([*parts, *selection.in_words(kind, parameters)])


def from_suite(suite: Suite, parameters: Parameters, limit: float) -> Source:
    """With the stored references, or with new ones if none is stored for these parameters."""
    if not suite:
        raise ValueError(f"this slice of {suite.name} has no cases")
    stored = suite.stored_for(parameters)
    keys, networks = suite.labels(), suite.networks
    scenarios, se = sorted({key[1] for key in keys}), sorted({key[2] for key in keys})
    settings = {
        "suite": suite.name,
        "scenario": scenarios,
        "se": se,
        "networks": len(networks),
        "cases": digest_of((stored or suite).digest.encode(), repr(keys).encode()),
        "config": networks[0].config.model_dump(),
        "reference_limit": None if stored else limit,
    }

    def case(n: int) -> CaseSpec:
        if stored is None:
            return CaseSpec(keys[n][0], functools.partial(_same, suite.problem(n, parameters)))
        known = stored[n]
        return CaseSpec(known.network, functools.partial(_same, known.problem), known.reference)

    what = f"{counted(len(networks), suite.kind.noun)} of {suite.name}"
    title = title_of(suite.kind, what, scenarios, se, parameters)
    return Source(suite.kind, title, len(suite), case, settings, parameters)


def given_digest(kind: Kind, instances: Sequence[Any], portable: bool = True) -> str:
    """Of the user's instances."""
    return digest_of(*(kind.digest(each, portable).encode() for each in instances))


def notes_of(instances: Sequence[Any]) -> list[str]:
    """How the user's instances were read."""
    return list(dict.fromkeys(note for each in instances for note in each.notes))[:_MOST_NOTES]


def _possible_scenarios(
    kind: Kind, instances: Sequence[Any], asked: selection.Scenarios
) -> Sequence[str]:
    """By default the fixed scenario too, if every UE has a home."""
    scenarios = selection.scenarios(asked)
    try:
        for each in instances:
            kind.problem(each, scenario=scenarios[0])
    except ValueError:
        if asked is None:
            return scenarios[1:]
        raise
    return scenarios


def from_instances(
    kind: Kind,
    instances: list[Any] | Drop,
    count: int,
    scenario: selection.Scenarios,
    se: selection.Targets,
    parameters: Parameters,
    limit: float,
) -> Source:
    """Each instance in each scenario at each target."""
    settings: dict[str, Any]
    drawn = isinstance(instances, Drop)
    if isinstance(instances, Drop):
        settings = {"config": instances.config.model_dump(), "numpy": np.__version__}
        scenarios: Sequence[str] = selection.scenarios(scenario)
        se, notes = kind.drawn_se if se is None else se, []
    else:
        config = instances[0].config.model_dump()
        settings = {"config": config, "networks_digest": given_digest(kind, instances)}
        scenarios, notes = _possible_scenarios(kind, instances, scenario), notes_of(instances)
    targets: Sequence[float | None] = (None,) if se is None else selection.targets(se)
    each = [
        {"scenario": one, "se": target, **parameters} for one in scenarios for target in targets
    ]

    def case(n: int) -> CaseSpec:
        number, position = divmod(n, len(each))
        return spec_of(kind, instances if drawn else instances[number], number, each[position])

    settings |= {"networks": count, "scenario": scenarios, "se": targets, "reference_limit": limit}
    what = counted(count, f"{'drawn' if drawn else 'given'} {kind.noun}")
    title = title_of(kind, what, scenarios, targets, parameters)
    given = () if drawn else instances
    return Source(kind, title, count * len(each), case, settings, parameters, notes, given)
