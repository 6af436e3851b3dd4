"""A network over time as a `ProblemType`."""

import functools
import inspect
import warnings
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import gymnasium
import numpy as np

import cfenv
from cfenv import Config, Timeline, TimelineProblem
from cfenv.envs import environment_ids
from cfenv.io.configs import ConfigLike, excluding_idle_ues
from cfenv.io.loading import read_timelines, timelines_from
from cfenv.text import counted, sized
from cfenv.timeline.problem import TimelineEvaluation, has_lead
from cfenv.timeline.timeline import checked_demand

from ..problem_type import (
    Env,
    Episodes,
    Info,
    Instances,
    Metric,
    Parameters,
    Plan,
    ProblemType,
    Solver,
    Targets,
    digest_of,
    is_pair,
)
from ..snapshot.problem_type import NETWORKS
from .reporting import REPORTING
from .result import TimelineResult

SOLVERS = {
    "auto": Solver("timeline.hindsight:solve_hindsight", exact=True),
    "all-on": Solver("timeline.policies:solve_all_on", causal=True),
    "snapshot": Solver("timeline.policies:solve_snapshot", causal=True),
    "myopic": Solver("timeline.policies:solve_myopic", causal=True),
    "hysteresis": Solver("timeline.policies:solve_hysteresis", causal=True),
    "coverage": Solver("timeline.policies:solve_coverage", causal=True),
    "forecast": Solver("timeline.policies:solve_forecast", causal=True),
    "lookahead": Solver("timeline.policies:solve_lookahead"),
    "persistence": Solver("timeline.sleep_policies:solve_persistence", causal=True),
    "static": Solver("timeline.sleep_policies:solve_static", causal=True),
    "margin": Solver("timeline.sleep_policies:solve_margin", causal=True),
    "sampled": Solver("timeline.sleep_policies:solve_sampled", causal=True),
}
WITHOUT_LEAD = ("snapshot", "myopic", "hysteresis", "coverage", "forecast", "lookahead")
"""The policies that decide the slot that they see, and so refuse a problem with a lead."""
FOR_LEAD = ("persistence", "static", "margin", "sampled")
SLEEP_ENV = "cfenv/CellFreeSleep-v0"


def _timeline_options(gains: Any = None, **others: Any) -> dict[str, Any]:
    if gains is not None:
        raise ValueError(
            "gains are for one moment: a timeline's come from its tracks or its file. For gains "
            "that depend on the place, give radio_map (--radio-map)"
        )
    return others


def _load(source: Any, config: ConfigLike = None, seed: int = 0, **options: Any) -> list[Timeline]:
    return timelines_from(source, config=config, seed=seed, **_timeline_options(**options))


def _load_one(
    file: Path, index: int, config: ConfigLike, seed: int, **options: Any
) -> tuple[Timeline, int]:
    found, count = read_timelines(file, index, config, seed, **_timeline_options(**options))
    return found[0], count


def _size(timeline: Timeline) -> str:
    return f"{counted(len(timeline), 'slot')} of {timeline.slot_s:g} s, {sized(*timeline.size)}"


def _digest(timeline: Timeline, portable: bool = True) -> str:
    parts = [NETWORKS.digest(network, portable).encode() for network in timeline.networks]
    return digest_of(*parts, timeline.se.tobytes(), repr(timeline.slot_s).encode())


def _team(agents: str, central: Env) -> Any:
    from cfenv.multi_agent import CellFreeParallelEnv

    return CellFreeParallelEnv(central, agents, "team")


_TEAMS = {f"parallel-{each}": functools.partial(_team, each) for each in ("operators", "sites")}


def _make_env(env_id: str, problem: TimelineProblem) -> Env:
    if env_id in _TEAMS:
        env_id = SLEEP_ENV if problem.lead_slots else "cfenv/CellFreeTimelineOneShot-v0"
    arguments: dict[str, Any] = {"timelines": [problem.timeline], "scenario": problem.scenario}
    if env_id == SLEEP_ENV:
        arguments["lead_slots"] = 1  # Deep sleep's own lead may be longer than the timeline.
    # The problem's own penalties come with it at each reset, so the defaults deserve no warning.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "outage_j = ", cfenv.InputWarning)
        return gymnasium.make(env_id, **arguments, disable_env_checker=True)


def _episode_actions(env: Env, evaluation: TimelineEvaluation) -> Any:
    return env.get_wrapper_attr("actions_for")(evaluation.active, evaluation.ue_operator)


def _episode_plan(env: Env, info: Info) -> Any:
    active, ue_operator = env.get_wrapper_attr("schedule")
    limited = info.get("effort_limited")
    return SimpleNamespace(active=active, ue_operator=ue_operator, effort_limited=limited)


def _episode_value(problem: TimelineProblem, info: Info) -> float | None:
    return float(info["total_j"]) if info["slot"] == len(problem.timeline) else None


def _stepwise(function: Callable[..., Any]) -> Callable[..., Any] | None:
    """A function decides one slot if its first parameter is called `slot` or typed `Slot`."""
    first = next(iter(inspect.signature(function).parameters.values()))
    annotation = str(getattr(first.annotation, "__name__", first.annotation))
    if first.name == "slot" or annotation.rpartition(".")[2] == "Slot":
        return lambda policy, problem: problem.play(policy)
    return None


def _common_target(problem: TimelineProblem) -> float | None:
    targets = np.unique(problem.timeline.se[problem.timeline.se > 0])
    return float(targets[0]) if len(targets) == 1 else None


class TimelineType(ProblemType[Timeline, TimelineProblem, TimelineEvaluation, TimelineResult]):
    """A method answers with `active`, `(active, ue_operator)`, or an object with those."""

    name = "timeline"
    problem_class = TimelineProblem
    result_class = TimelineResult
    bound_key = "bound_j"
    plan_keys = ("active", "ue_operator")
    solvers = SOLVERS
    instances = Instances(
        noun="timeline",
        config_keys=tuple(Config.model_fields),
        draw=cfenv.generate_timeline,
        load=_load,
        load_options=("tracks", "columns", "max_gap_s", "encoding"),
        load_one=_load_one,
        size=_size,
        digest=_digest,
    )
    episodes = Episodes(
        env_ids=environment_ids(TimelineProblem),
        optimum_key="optimal_total_j",
        make=_make_env,
        actions=_episode_actions,
        plan=_episode_plan,
        value=_episode_value,
        stepwise=_stepwise,
        teams=_TEAMS,
    )
    reporting = REPORTING
    targets = Targets(_common_target, "each timeline's own targets")
    over_time = True

    def problem(self, instance: Timeline, **parameters: Any) -> TimelineProblem:
        """`se` replaces the targets of the timeline's sessions. Idle UEs stay idle."""
        if (se := parameters.pop("se", None)) is not None:
            instance = instance.with_se(checked_demand(se, *instance.se.shape) * (instance.se > 0))
        return TimelineProblem(instance, **parameters)

    def solver(self, problem: TimelineProblem, name: str) -> Callable[..., TimelineResult]:
        self.check_solver(name, problem.parameters)
        return SOLVERS[name].load()

    def check_solver(self, name: str, parameters: Parameters) -> None:
        if name in WITHOUT_LEAD and has_lead(parameters):
            raise ValueError(
                f"{name!r} decides the slot that it sees, so it cannot play a problem with a lead "
                f"(lead_slots, or deep sleep): choose from auto, all-on, {', '.join(FOR_LEAD)}"
            )

    def default_solvers(self, parameters: Parameters) -> list[str]:
        return ["all-on", *(FOR_LEAD if has_lead(parameters) else WITHOUT_LEAD)]

    def default_env(self, parameters: Parameters) -> str:
        return SLEEP_ENV if has_lead(parameters) else self.episodes.env_ids[0]

    def env_defaults(self, env: str) -> Parameters:
        return {"sleep": "deep"} if SLEEP_ENV in (env, f"cfenv/{env}") else {}

    def config_for(self, config: Config, parameters: Parameters) -> Config:
        return excluding_idle_ues(config) if parameters.get("sleep") == "deep" else config

    def metric(self, parameters: Parameters) -> Metric:
        return Metric("cost", "cost", "J", attrgetter("total_j"), decimals=0)

    def read_plan(self, problem: TimelineProblem, answer: Any) -> Plan | None:
        active, ue_operator = answer if is_pair(answer) else (answer, None)
        if hasattr(answer, "active"):
            active, ue_operator = answer.active, getattr(answer, "ue_operator", None)
        if active is None:
            return None
        on, operators = problem.checked_schedule(active, ue_operator)
        return {"active": np.flatnonzero(on).tolist(), "ue_operator": operators.ravel().tolist()}

    def evaluate(self, problem: TimelineProblem, plan: Plan) -> TimelineEvaluation:
        slots, (ues, aps, _) = len(problem.timeline), problem.timeline.size
        active = np.zeros((slots, aps), np.bool_)
        active.flat[np.array(plan["active"], np.intp)] = True
        return problem.evaluate(active, np.reshape(plan["ue_operator"], (slots, ues)))

    def is_too_large_to_prove(self, problem: TimelineProblem) -> bool:
        from .hindsight import is_too_large_to_prove

        return is_too_large_to_prove(problem)
