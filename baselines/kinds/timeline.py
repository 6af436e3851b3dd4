"""A network over time."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from pathlib import Path
from types import MappingProxyType, SimpleNamespace
from typing import Any

import gymnasium
import numpy as np

import cfenv
from cfenv import Config, Network, Statistics, Timeline, TimelineProblem
from cfenv.arrays import Floats
from cfenv.io.configs import ConfigLike
from cfenv.io.timelines import read_timelines, timelines_from
from cfenv.text import counted, sized
from cfenv.timeline.problem import HANDOVER_J, OUTAGE_J, WAKE_J
from cfenv.timeline.report import TERMS, TimelineEvaluation

from ..digests import digest_of
from ..timeline.result import TimelineResult
from . import timeline_report
from .kind import Column, Figure, Kind, Parameters, Plan, Recipe, Solver
from .snapshot import is_pair, network_digest

SOLVERS = {
    "auto": Solver("timeline.hindsight:solve_hindsight", exact=True),
    "all-on": Solver("timeline.solvers:solve_all_on", causal=True),
    "snapshot": Solver("timeline.solvers:solve_snapshot", causal=True),
    "myopic": Solver("timeline.solvers:solve_myopic", causal=True),
    "hysteresis": Solver("timeline.solvers:solve_hysteresis", causal=True),
    "coverage": Solver("timeline.solvers:solve_coverage", causal=True),
    "forecast": Solver("timeline.solvers:solve_forecast", causal=True),
    "lookahead": Solver("timeline.solvers:solve_lookahead"),
}
_PRICES = {"wake_j": WAKE_J, "handover_j": HANDOVER_J, "outage_j": OUTAGE_J}
_COLUMNS = {
    **{name: Column(float, attrgetter(name)) for name in ("total_j", *TERMS)},
    "active_aps": Column(float, lambda plan: plan.active.sum(axis=1).mean(), "Active APs"),
    "unserved": Column(int, lambda plan: plan.unserved.sum(), "Outages"),
    "served_share": Column(
        float, lambda plan: served_share(plan.timeline, plan.unserved.sum()), "Demands served (%)"
    ),
}
_KEPT_BITS = 10
"""Of each gain's and statistic's mantissa, in a suite. That is finer than their sampling noise."""


def served_share(timeline: Timeline, unserved: int) -> float:
    """The share of demands that were served. A demand is a UE with a target in one slot."""
    return 1 - int(unserved) / max(int((timeline.se > 0).sum()), 1)


def _rounded(values: Floats) -> Floats:
    fraction, exponent = np.frexp(values)
    rounded: Floats = np.ldexp(np.rint(fraction * 2**_KEPT_BITS), exponent - _KEPT_BITS)
    return rounded


def _compressible(network: Network) -> Network:
    statistics = Statistics(*map(_rounded, dataclasses.astuple(network.statistics)))
    gains = _rounded(network.gain_over_noise_db)
    return dataclasses.replace(network, statistics=statistics, gain_over_noise_db=gains)


class Timelines(Kind):
    """A plan is `active`, `(active, ue_operator)`, or anything with those attributes."""

    name = noun = "timeline"
    problem_type, result_type, bound_key = TimelineProblem, TimelineResult, "bound_j"
    solvers, over_time = SOLVERS, True
    parameters = MappingProxyType({"scenario": "flexible", "se": None, **_PRICES})
    environments = tuple(f"cfenv/CellFreeTimeline{each}-v0" for each in ("", "OneShot", "Prices"))
    optimum_key = "optimal_total_j"
    suites = MappingProxyType({"timeline": Recipe(1, 30, preset="paper")})
    stored = ("active", "ue_operator")
    columns, reference_columns = _COLUMNS, MappingProxyType({"total_j": "reference_total_j"})
    terms = MappingProxyType(dict(zip(TERMS, timeline_report.HEADINGS, strict=True)))
    own_se = "each timeline's own targets"

    describe = staticmethod(timeline_report.describe)
    report = staticmethod(timeline_report.report)
    document = staticmethod(timeline_report.document)
    draw_result = staticmethod(timeline_report.draw)

    def problem(self, instance: Timeline, **parameters: Any) -> TimelineProblem:
        """`se` takes the place of the sessions' targets, and idle UEs stay idle."""
        if (se := parameters.pop("se", None)) is not None:
            instance = instance.with_se(instance.with_se(se).se * (instance.se > 0))
        return TimelineProblem(instance, **parameters)

    def parameters_of(self, problem: TimelineProblem) -> dict[str, Any]:
        targets = np.unique(problem.timeline.se[problem.timeline.se > 0])
        se = float(targets[0]) if len(targets) == 1 else None
        prices = {name: getattr(problem, name) for name in _PRICES}
        return {"scenario": problem.scenario, "se": se, **prices}

    def figure(self, parameters: Parameters) -> Figure:
        return Figure("cost", "cost", "J", attrgetter("total_j"))

    def read_plan(self, problem: TimelineProblem, answer: Any) -> Plan | None:
        active, ue_operator = answer if is_pair(answer) else (answer, None)
        if hasattr(answer, "active"):
            active, ue_operator = answer.active, getattr(answer, "ue_operator", None)
        if active is None:
            return None
        on, places = problem.checked_schedule(active, ue_operator)
        return {"active": np.flatnonzero(on).tolist(), "ue_operator": places.ravel().tolist()}

    def evaluate(self, problem: TimelineProblem, plan: Plan) -> TimelineEvaluation:
        slots, (ues, aps, _) = len(problem.timeline), problem.timeline.size
        active = np.zeros((slots, aps), np.bool_)
        active.flat[plan["active"]] = True
        return problem.evaluate(active, np.reshape(plan["ue_operator"], (slots, ues)))

    def is_too_large_to_prove(self, problem: TimelineProblem) -> bool:
        from ..timeline.stage import fits

        # The bound for large timelines leaves out wakes, so it can be met only where none is paid.
        pays_for_wakes = problem.wake_j > 0 and bool(problem.timeline.se.any())
        return pays_for_wakes and not all(
            map(fits, map(problem.costs, range(len(problem.timeline))))
        )

    def episode_value(self, problem: TimelineProblem, info: Mapping[str, Any]) -> float | None:
        return float(info["total_j"]) if info["slot"] == len(problem.timeline) else None

    def environment(self, env_id: str, problem: TimelineProblem) -> gymnasium.Env[Any, Any]:
        timelines, scenario = [problem.timeline], problem.scenario
        return gymnasium.make(
            env_id, timelines=timelines, scenario=scenario, disable_env_checker=True
        )

    def episode_actions(self, env: gymnasium.Env[Any, Any], evaluation: TimelineEvaluation) -> Any:
        return env.get_wrapper_attr("actions_for")(evaluation.active, evaluation.ue_operator)

    def episode_plan(self, env: gymnasium.Env[Any, Any], info: Mapping[str, Any]) -> Any:
        active, ue_operator = env.get_wrapper_attr("schedule")
        limited = info.get("effort_limited")
        return SimpleNamespace(active=active, ue_operator=ue_operator, effort_limited=limited)

    def stepwise(self, function: Callable[..., Any]) -> Callable[..., Any] | None:
        """One whose first parameter is called `slot`, or is annotated as a `Slot`."""
        first = next(iter(inspect.signature(function).parameters.values()))
        annotation = str(getattr(first.annotation, "__name__", first.annotation))
        if first.name == "slot" or annotation.rpartition(".")[2] == "Slot":
            return lambda policy, problem: problem.play(policy)
        return None

    def draw(self, config: Config, seed: Any) -> Timeline:
        return cfenv.generate_timeline(config, seed)

    def load(
        self, source: Any, config: ConfigLike = None, seed: int = 0, **files: Any
    ) -> list[Any]:
        return timelines_from(source, config=config, seed=seed, **_over_time(**files))

    def load_one(
        self, file: Path, index: int, config: ConfigLike, seed: int, **files: Any
    ) -> tuple[Timeline, int]:
        found, count = read_timelines(file, index, config, seed, **_over_time(**files))
        return found[0], count

    def save(self, path: Path, instances: Iterable[Timeline]) -> None:
        cfenv.save(path, instances)

    def frozen(self, instance: Timeline) -> Timeline:
        return Timeline(map(_compressible, instance.networks), instance.se, instance.slot_s)

    def digest(self, instance: Timeline, portable: bool = True) -> str:
        parts = [network_digest(network, portable).encode() for network in instance.networks]
        return digest_of(*parts, instance.se.tobytes(), repr(instance.slot_s).encode())

    def achieved_se(self, evaluation: TimelineEvaluation) -> Iterable[float]:
        timeline = evaluation.timeline
        for network, se, links in zip(
            timeline.networks, timeline.se, evaluation.links, strict=True
        ):
            yield from cfenv.Problem(network, se).evaluate(links).se[se > 0]

    def size(self, instance: Timeline) -> str:
        return f"{counted(len(instance), 'slot')} of {instance.slot_s:g} s, {sized(*instance.size)}"

    def save_result(self, path: Path, problem: TimelineProblem, result: TimelineResult) -> None:
        cfenv.save(path, problem if result.evaluation is None else result)


def _over_time(gains: Any = None, **others: Any) -> dict[str, Any]:
    if gains is not None:
        raise ValueError("gains are for one moment: a timeline's come from its tracks or its file")
    return others
