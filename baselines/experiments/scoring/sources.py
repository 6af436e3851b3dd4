"""Where a benchmark's cases come from: a suite, the user's networks, or fresh drops."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cfenv.model.config import Config
from cfenv.model.generator import draw_network
from cfenv.model.network import NO_OPERATOR, Network
from cfenv.model.problem import DEFAULT_SE, Problem
from cfenv.text import counted

from ...digests import digest_of
from ...suites.reference import find_reference
from ...suites.suite import Case, Suite
from ..runs import checks
from ..runs.seeds import stream

_MOST_NOTES = 12


class Source(NamedTuple):
    """Numbered cases. `recipe(n)` is quick, and a worker calls what it returns to get case n."""

    title: str
    size: int
    recipe: Callable[[int], Callable[[], Case]]
    settings: dict[str, Any]
    notes: Sequence[str] = ()


def _title(what: str, scenarios: Sequence[str], se: Sequence[float | None]) -> str:
    scenario = "both scenarios" if len(scenarios) > 1 else f"{scenarios[0]} scenario"
    if se[0] is None:
        targets = f"each network's own targets, else SE {DEFAULT_SE:g}"
    else:
        targets = "SE " + ", ".join(f"{each:g}" for each in se)
    return f"{what}, {scenario}, {targets}"


def from_suite(suite: Suite) -> Source:
    """Cases whose references are stored."""
    if not suite:
        raise ValueError(f"this slice of {suite.name} has no cases")
    keys, networks = suite.labels(), suite.networks
    scenarios, se = sorted({key[1] for key in keys}), sorted({key[2] for key in keys})
    settings = {
        "suite": suite.name,
        "scenario": scenarios,
        "se": se,
        "networks": len(networks),
        "cases": digest_of(suite.digest.encode(), repr(keys).encode()),
        "config": networks[0].config.model_dump(),
    }
    title = _title(f"{counted(len(networks), 'network')} of {suite.name}", scenarios, se)
    return Source(title, len(suite), lambda n: functools.partial(_same, suite[n]), settings)


def _same(case: Case) -> Case:
    return case


@functools.lru_cache(maxsize=1)
def _drawn(config: Config, seed: int, number: int) -> Network:
    return draw_network(config, stream("bench", seed, number))


def _solved(
    network: Network | tuple[Config, int],
    number: int,
    scenario: str,
    se: float | None,
    limit: float,
) -> Case:
    if not isinstance(network, Network):
        network = _drawn(*network, number)
    problem = Problem(network, se, scenario)
    return Case(number, problem, find_reference(problem, limit))


def _grid(
    what: str,
    count: int,
    network_at: Callable[[int], Network | tuple[Config, int]],
    scenario: checks.Scenarios,
    se: checks.Targets,
    limit: float,
    settings: dict[str, Any],
) -> Source:
    scenarios = checks.scenarios(scenario)
    targets: Sequence[float | None] = (None,) if se is None else checks.targets(se)
    each = [(one, target) for one in scenarios for target in targets]

    def recipe(n: int) -> Callable[[], Case]:
        number, position = divmod(n, len(each))
        return functools.partial(_solved, network_at(number), number, *each[position], limit)

    grid = {"networks": count, "scenario": scenarios, "se": targets, "reference_limit": limit}
    return Source(_title(what, scenarios, targets), count * len(each), recipe, grid | settings)


def from_drops(
    config: Config,
    count: int,
    seed: int,
    scenario: checks.Scenarios,
    se: checks.Targets,
    limit: float,
) -> Source:
    """Networks that the workers draw, so that any number of them fits in memory."""
    settings = {"config": config.model_dump(), "numpy": np.__version__}
    what, se = counted(count, "drawn network"), DEFAULT_SE if se is None else se
    return _grid(what, count, lambda _: (config, seed), scenario, se, limit, settings)


def _digest(network: Network) -> bytes:
    arrays = [*network.terms, network.gain_over_noise_db, network.ap_operator, network.ue_operator]
    arrays += [] if network.se is None else [network.se]
    config = network.config.model_dump_json().encode()
    return digest_of(config, *(array.tobytes() for array in arrays)).encode()


def from_networks(
    networks: Sequence[Network], scenario: checks.Scenarios, se: checks.Targets, limit: float
) -> Source:
    """The user's networks; by default in the fixed scenario too, if every UE has a home."""
    homeless = [each for each in networks if NO_OPERATOR in each.ue_operator]
    if homeless and scenario is None:
        scenario = "flexible"
    if homeless and "fixed" in checks.scenarios(scenario):
        Problem(homeless[0], scenario="fixed")  # Raises the error that names the UE.
    settings = {
        "config": networks[0].config.model_dump(),
        "networks_digest": digest_of(*map(_digest, networks)),
    }
    what = counted(len(networks), "given network")
    source = _grid(what, len(networks), networks.__getitem__, scenario, se, limit, settings)
    notes = dict.fromkeys(note for each in networks for note in each.notes)
    return source._replace(notes=list(notes)[:_MOST_NOTES])
