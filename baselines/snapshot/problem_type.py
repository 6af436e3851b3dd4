"""The paper's problem, one network at one moment, as a `ProblemType`."""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import gymnasium
import numpy as np

import cfenv
from cfenv import Evaluation, Network, Problem
from cfenv.arrays import as_floats, as_switches, require
from cfenv.envs import environment_ids
from cfenv.io import networks_from
from cfenv.io.configs import ConfigLike
from cfenv.io.loading import load_one_of
from cfenv.links.controlled import PROOF_TOLERANCE_W
from cfenv.model.config import Group, keys_of
from cfenv.model.objectives import OBJECTIVES, TOLERANCE_W
from cfenv.model.problem import DEFAULT_SE, OBJECTIVE, POWER
from cfenv.text import sized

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
from ..result import Result
from .reporting import REPORTING

_MILP_OPTIONS = ("formulation", "threads")
SOLVERS = {
    "auto": Solver("snapshot.auto:solve_auto", exact=True),
    "search": Solver("snapshot.search.solver:solve_search", exact=True),
    "gurobi": Solver("snapshot.milp.solvers:solve_gurobi", exact=True, passed_on=_MILP_OPTIONS),
    "highs": Solver("snapshot.milp.solvers:solve_highs", exact=True, passed_on=_MILP_OPTIONS),
    "scip": Solver("snapshot.milp.solvers:solve_scip", exact=True, passed_on=_MILP_OPTIONS),
    "random": Solver("snapshot.local_search.heuristics:solve_random"),
    "all-on": Solver("snapshot.local_search.heuristics:solve_all_on"),
    "greedy": Solver("snapshot.local_search.heuristics:solve_greedy"),
    "local-search": Solver("snapshot.local_search.heuristics:solve_local_search"),
    "annealing": Solver("snapshot.local_search.heuristics:solve_annealing"),
    "genetic": Solver("snapshot.local_search.heuristics:solve_genetic"),
}
_CONTROLLED = ("auto", "search", "annealing")
"""The solvers that have a twin of their own for controlled powers."""
_USE_CONTROL = "to choose powers, use power='controlled'"
_CONFIG_KEYS = keys_of(*set(Group) - {Group.TIME})


def _snapshot_options(gains: Any = None, encoding: Any = None, **others: Any) -> dict[str, Any]:
    if others:
        raise ValueError(f"{' and '.join(others)} are for a timeline: add --timeline")
    return {"gains": gains, "encoding": encoding}


def _load(source: Any, config: ConfigLike = None, seed: int = 0, **options: Any) -> list[Network]:
    return networks_from(source, config=config, seed=seed, **_snapshot_options(**options))


def _load_one(
    file: Path, index: int, config: ConfigLike, seed: int, **options: Any
) -> tuple[Network, int]:
    return load_one_of(file, index, config, seed, **_snapshot_options(**options))


def _digest(network: Network, portable: bool = True) -> str:
    """Hash a network. Stored runs hold these hashes, so the hashed bytes must never change.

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
    config = network.config.model_dump_json(include=set(_CONFIG_KEYS) - {"radio_map"})
    return digest_of(config.encode(), *(array.tobytes() for array in arrays))


NETWORKS = Instances[Network](
    noun="network",
    config_keys=_CONFIG_KEYS,
    draw=cfenv.generate,
    load=_load,
    load_options=("gains", "encoding"),
    load_one=_load_one,
    size=lambda network: sized(*network.size),
    digest=_digest,
)


def _make_env(env_id: str, problem: Problem) -> Env:
    # A user's environment may be older than a parameter, so defaults are not passed.
    defaults = {each.name: each.default for each in problem.PARAMETERS}
    options = {name: value for name, value in problem.parameters.items() if value != defaults[name]}
    options["scenario"] = problem.scenario
    return gymnasium.make(env_id, networks=[problem.network], disable_env_checker=True, **options)


def _episode_actions(env: Env, evaluation: Evaluation) -> Any:
    return env.get_wrapper_attr("actions_for")(evaluation.links, evaluation.active)


def _episode_plan(env: Env, info: Info) -> Any:
    optional = {key: info.get(key) for key in ("power_mw", "effort_limited")}
    return SimpleNamespace(links=info["links"], active=info["active"], **optional)


def _episode_value(problem: Problem, info: Info) -> float | None:
    of_max, of_total = problem.criterion.value_w
    value_w = of_max * info["max_power_w"] + of_total * info["total_power_w"]
    return float(value_w) if info["feasible"] else None


def _common_target(problem: Problem) -> float | None:
    return float(problem.se[0]) if (problem.se == problem.se[0]).all() else None


def _chosen_powers(answer: Any) -> Any:
    """Return an object's powers. Our own plans with fixed shares count as links alone."""
    plan = answer.evaluation if isinstance(answer, Result) else answer
    return plan.chosen_mw if isinstance(plan, Evaluation) else getattr(plan, "power_mw", None)


def _links_or_powers(problem: Problem, matrix: Any) -> tuple[Any, Any]:
    """Read a bare matrix as (links, None) if it holds only 0 and 1, and else as (None, powers)."""
    if matrix is None:
        return None, None
    is_fixed, shape = problem.power == "fixed", problem.network.size[:2]
    values = as_floats("links" if is_fixed else "links or power_mw", matrix, shape, finite=False)
    if (is_switch := (values == 0) | (values == 1)).all():
        return values, None
    if is_fixed and not np.allclose(values, problem.network.power_mw * (values > 0), atol=0):
        require("links", values, is_switch, f"booleans, or 0 and 1 ({_USE_CONTROL})")
    return None, values


class SnapshotType(ProblemType[Network, Problem, Evaluation, Result]):
    """A method answers with a matrix (K, L), with `(matrix, active)`, or with an object.

    A matrix of booleans, or of nothing but 0 and 1, is links. Any other is powers in mW. An object
    says which it means by having `links` or `power_mw`, or both. It may also have `active`.
    """

    name = "snapshot"
    problem_class = Problem
    result_class = Result
    bound_key = "bound_w"
    plan_keys = ("links",)
    solvers = SOLVERS
    instances = NETWORKS
    episodes = Episodes(
        env_ids=environment_ids(Problem),
        optimum_key="optimal_power_w",
        make=_make_env,
        actions=_episode_actions,
        plan=_episode_plan,
        value=_episode_value,
    )
    reporting = REPORTING
    targets = Targets(
        _common_target, f"each network's own targets, else SE {DEFAULT_SE:g}", drawn=DEFAULT_SE
    )

    def metric(self, parameters: Parameters) -> Metric:
        objective = OBJECTIVES[parameters.get(OBJECTIVE.name, OBJECTIVE.default)]
        is_controlled = parameters.get(POWER.name) == "controlled"
        return Metric(
            "power",
            objective.label,
            "W",
            lambda plan: objective.value_w(plan),
            tolerance=PROOF_TOLERANCE_W if is_controlled else TOLERANCE_W,
        )

    def read_plan(self, problem: Problem, answer: Any) -> Plan | None:
        if hasattr(answer, "links") or hasattr(answer, "power_mw"):
            links, active = getattr(answer, "links", None), getattr(answer, "active", None)
            power_mw = _chosen_powers(answer)
        else:
            matrix, active = answer if is_pair(answer) else (answer, None)
            links, power_mw = _links_or_powers(problem, matrix)
        ues, aps, _ = problem.network.size
        if power_mw is not None:
            links, power_mw = problem.checked_plan(links, power_mw)
        elif links is not None:
            links = as_switches("links", links, (ues, aps))
        else:
            return None
        active = links.any(axis=0) if active is None else as_switches("active", active, (aps,))
        plan = {"links": np.flatnonzero(links).tolist(), "active": np.flatnonzero(active).tolist()}
        if power_mw is None:
            return plan
        if problem.power == "fixed":
            raise ValueError(f"its power_mw are not the problem's fixed shares: {_USE_CONTROL}")
        return plan | {"power_mw": power_mw[links].tolist()}

    def evaluate(self, problem: Problem, plan: Plan) -> Evaluation:
        links = np.zeros(problem.network.size[:2], dtype=np.bool_)
        links.flat[np.array(plan["links"], np.intp)] = True
        active = np.isin(range(links.shape[1]), plan["active"]) if "active" in plan else None
        if "power_mw" not in plan:
            return problem.evaluate(links, active)
        power_mw = np.zeros(links.shape)
        power_mw[links] = plan["power_mw"]
        return problem.evaluate(active=active, power_mw=power_mw)

    def solver(self, problem: Problem, name: str) -> Callable[..., Result]:
        if problem.power == "fixed":
            return SOLVERS[name].load()
        from .power_control import solvers

        if name in _CONTROLLED:
            return Solver(f"snapshot.power_control.solvers:solve_{name}").load()
        adapted = solvers.cross_checked if SOLVERS[name].exact else solvers.on_fixed_shares
        return adapted(SOLVERS[name].load())

    def violations(self, evaluation: Evaluation) -> Sequence[str]:
        return () if evaluation.feasible else evaluation.violations

    def beats(self, problem: Problem, evaluation: Evaluation, other: Evaluation | None) -> bool:
        return problem.criterion.beats(evaluation, other)

    def is_seldom_proved(self, problem: Problem) -> bool:
        # This is the size of city-v1, of which no case is proved.
        return problem.network.config.aps >= 100 and int((~problem.idle).sum()) >= 40

    def infeasibility_causes(self, problem: Problem, time_limit: float) -> Iterable[str]:
        from .infeasibility import causes

        return causes(problem, time_limit)
