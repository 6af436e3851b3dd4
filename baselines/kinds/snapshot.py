"""The paper's problem: one network at one moment."""

import math
from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from pathlib import Path
from types import MappingProxyType, SimpleNamespace
from typing import Any

import gymnasium
import numpy as np

import cfenv
from cfenv import Config, Evaluation, Network, Problem
from cfenv.arrays import as_switches
from cfenv.envs import SNAPSHOT_ENVS
from cfenv.io import networks_from
from cfenv.io.configs import ConfigLike
from cfenv.io.loading import load_one_of
from cfenv.io.records import solved
from cfenv.io.saving import save_records
from cfenv.model.config import Group, keys_of
from cfenv.model.objectives import OBJECTIVES
from cfenv.model.problem import DEFAULT_SE, checked_objective
from cfenv.text import sized

from ..digests import digest_of
from ..result import Result
from . import snapshot_report
from .kind import Column, Figure, Kind, Parameters, Plan, Recipe, Solver

SOLVERS = {
    "auto": Solver("auto:solve_auto", exact=True),
    "search": Solver("search:solve_search", exact=True),
    "gurobi": Solver("milp:solve_gurobi", exact=True),
    "highs": Solver("milp:solve_highs", exact=True),
    "random": Solver("heuristics:solve_random"),
    "all-on": Solver("heuristics:solve_all_on"),
    "greedy": Solver("heuristics:solve_greedy"),
    "local-search": Solver("heuristics:solve_local_search"),
    "annealing": Solver("heuristics:solve_annealing"),
    "genetic": Solver("heuristics:solve_genetic"),
}
SUITES = {
    "paper": Recipe(1, 100, (0.5, 1.0, 1.5, 2.0, 2.5, 3.0)),
    "medium": Recipe(1, 20, (1.0, 2.0)),
    "large": Recipe(1, 8, (1.0, 2.0)),
    "city": Recipe(1, 2, (1.0, 2.0)),
}
_COLUMNS = {
    "max_power_w": Column(float, attrgetter("max_power_w")),
    "total_power_w": Column(float, attrgetter("total_power_w"), "Total power (W)"),
    "active_aps": Column(int, lambda plan: plan.active.sum(), "Active APs"),
    "links": Column(int, lambda plan: plan.links.sum()),
}
_REFERENCE_COLUMNS = {"max_power_w": "reference_max_w", "total_power_w": "reference_total_w"}
_KEYS = keys_of(*set(Group) - {Group.TIME})


def is_pair(answer: Any) -> bool:
    """Whether it is a tuple of a table and something else, and not a table with two rows."""
    try:
        return isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) == 2
    except ValueError:
        return False


def network_digest(network: Network, portable: bool = True) -> str:
    """Stored runs hold these, so what goes into them stays.

    NumPy's power function rounds differently on processors with AVX-512, so the `portable` digest
    uses the C library's. Versions up to 0.2.0 used NumPy's.
    """
    statistics, gain_db = network.statistics, network.gain_over_noise_db
    power = np.vectorize(math.pow) if portable else np.power
    share = power(10, network.config.power_exponent * gain_db / 10)
    power_mw = network.config.ap_power_mw * share / share.sum(axis=0)
    factor = statistics.factor * np.sqrt(power_mw)[None, :, None, :]
    ranks = (factor.any(axis=3) * np.arange(1, factor.shape[2] + 1)).max(axis=2, initial=0)
    arrays = [statistics.signal * np.sqrt(power_mw), statistics.variance * power_mw, factor, ranks]
    arrays += [gain_db, network.ap_operator, network.ue_operator]
    arrays += [each for each in (network.se, network.ue_present) if each is not None]
    config = network.config.model_dump_json(include=set(_KEYS))
    return digest_of(config.encode(), *(array.tobytes() for array in arrays))


class Snapshots(Kind):
    """A plan is `links`, `(links, active)`, or anything with those attributes."""

    name, noun = "snapshot", "network"
    problem_type, result_type, bound_key = Problem, Result, "bound_w"
    solvers = SOLVERS
    parameters = MappingProxyType({"scenario": "flexible", "se": None, "objective": "max"})
    environments = tuple(SNAPSHOT_ENVS)
    optimum_key = "optimal_power_w"
    config_keys, suites, stored = _KEYS, SUITES, ("links",)
    columns, reference_columns = _COLUMNS, _REFERENCE_COLUMNS
    own_se, drawn_se = f"each network's own targets, else SE {DEFAULT_SE:g}", DEFAULT_SE

    describe = staticmethod(snapshot_report.describe)
    report = staticmethod(snapshot_report.report)
    document = staticmethod(snapshot_report.document)
    draw_result = staticmethod(snapshot_report.draw)

    def problem(self, instance: Network, **parameters: Any) -> Problem:
        return Problem(instance, **parameters)

    def parameters_of(self, problem: Problem) -> dict[str, Any]:
        se = float(problem.se[0]) if (problem.se == problem.se[0]).all() else None
        return {"scenario": problem.scenario, "se": se, "objective": problem.objective}

    def figure(self, parameters: Parameters) -> Figure:
        objective = OBJECTIVES[checked_objective(parameters.get("objective", "max"))]
        return Figure("power", objective.words, "W", lambda plan: objective.value_w(plan))

    def read_plan(self, problem: Problem, answer: Any) -> Plan | None:
        links, active = answer if is_pair(answer) else (answer, None)
        if hasattr(answer, "links"):
            links, active = answer.links, getattr(answer, "active", None)
        if links is None:
            return None
        ues, aps, _ = problem.network.size
        plan = as_switches("links", links, (ues, aps))
        on = plan.any(axis=0) if active is None else as_switches("active", active, (aps,))
        return {"links": np.flatnonzero(plan).tolist(), "active": np.flatnonzero(on).tolist()}

    def evaluate(self, problem: Problem, plan: Plan) -> Evaluation:
        links = np.zeros(problem.network.size[:2], dtype=np.bool_)
        links.flat[plan["links"]] = True
        active = np.isin(range(links.shape[1]), plan["active"]) if "active" in plan else None
        return problem.evaluate(links, active)

    def violations(self, evaluation: Evaluation) -> Sequence[str]:
        return () if evaluation.feasible else evaluation.violations

    def causes(self, problem: Problem, time_limit: float) -> Iterable[str]:
        from ..causes import causes

        return causes(problem, time_limit)

    def beats(self, problem: Problem, evaluation: Evaluation, other: Evaluation | None) -> bool:
        return problem.criterion.beats(evaluation, other)

    def episode_value(self, problem: Problem, info: Mapping[str, Any]) -> float | None:
        of_max, of_total = problem.criterion.value_w
        value_w = of_max * info["max_power_w"] + of_total * info["total_power_w"]
        return float(value_w) if info["feasible"] else None

    def environment(self, env_id: str, problem: Problem) -> gymnasium.Env[Any, Any]:
        # A user's environment that was written before there were objectives takes none.
        aim: dict[str, Any] = {} if problem.objective == "max" else {"objective": problem.objective}
        return gymnasium.make(
            env_id,
            networks=[problem.network],
            scenario=problem.scenario,
            disable_env_checker=True,
            **aim,
        )

    def episode_actions(self, env: gymnasium.Env[Any, Any], evaluation: Evaluation) -> Any:
        return env.get_wrapper_attr("actions_for")(evaluation.links, evaluation.active)

    def episode_plan(self, env: gymnasium.Env[Any, Any], info: Mapping[str, Any]) -> Any:
        return SimpleNamespace(
            **{key: info[key] for key in ("links", "active")},
            effort_limited=info.get("effort_limited"),
        )

    def draw(self, config: Config, seed: Any) -> Network:
        return cfenv.generate(config, seed)

    def load(
        self, source: Any, config: ConfigLike = None, seed: int = 0, **files: Any
    ) -> list[Any]:
        return networks_from(source, config=config, seed=seed, **_for_one_slot(**files))

    def load_one(
        self, file: Path, index: int, config: ConfigLike, seed: int, **files: Any
    ) -> tuple[Network, int]:
        return load_one_of(file, index, config, seed, **_for_one_slot(**files))

    def save(self, path: Path, instances: Iterable[Network]) -> None:
        cfenv.save(path, instances)

    def digest(self, instance: Network, portable: bool = True) -> str:
        return network_digest(instance, portable)

    def achieved_se(self, evaluation: Evaluation) -> Iterable[float]:
        return evaluation.se[~evaluation.problem.idle]

    def size(self, instance: Network) -> str:
        return sized(*instance.size)

    def save_result(self, path: Path, problem: Problem, result: Result) -> None:
        save_records(path, [solved(problem, result.status, result.evaluation)])


def _for_one_slot(gains: Any = None, encoding: Any = None, **others: Any) -> dict[str, Any]:
    if others:
        raise ValueError(f"{' and '.join(others)} are for a timeline: add --timeline")
    return {"gains": gains, "encoding": encoding}
