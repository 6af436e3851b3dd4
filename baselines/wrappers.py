"""`WithOptimum`, the wrapper that scores each episode against the optimum."""

import numbers
import weakref
from collections.abc import Iterable, Sequence
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from cfenv.checks import warn
from cfenv.envs.observation import Info
from cfenv.envs.vector import resets_in_same_step

from .problem_type import AnyProblemType
from .registry import PROBLEM_TYPES, type_of
from .solve import solve_in_full

_SMALLER = "use fewer APs or UEs, or "
_ATTEMPT_S = 10.0
"""The default time limit at a size that is seldom proved."""


class WithOptimum(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Adds the optimum, and the episode's gap to it, to the last `info` of each episode.

    The optimum's key is `optimal_power_w` on a snapshot, for the power that the problem's objective
    names, `optimal_total_j` on a timeline, and `optimal_value` on a rate problem. It is present if
    the optimum is proved, which that of the sum of the SEs never is. `gap` is the episode's
    value / optimum − 1, or 1 − value / optimum on a rate problem. It is present if the episode's
    plan is feasible too.

    The first optimum that is not proved gives an `InputWarning`. No time is spent on a timeline
    that is too large for a proof. From 100 APs and 40 UEs on, snapshots are solved only until the
    first one that is not proved, unless `skip_infeasible` needs to know which have a plan.

    Args:
        env: One of cfenv's environments: single, vector, or an unwrapped `parallel_env`.
        skip_infeasible: Whether the environment skips problems that have no feasible plan.
        solver: The name of an exact solver.
        time_limit: The seconds allowed for each solve. By default there is no limit, except for
            10 s at that size.
        fill: If given, such as `math.nan`, every `info` has both keys, with this value where one
            is not defined. Without it, libraries that collect infos record a missing gap as 0.
            Tianshou's trainer refuses NaN, so with Tianshou use `math.nan` only for scoring.

    Example:
        >>> import gymnasium
        >>> from cfenv.baselines import WithOptimum, solve
        >>> config = {"aps": 6, "ues": 3, "side_m": 300}
        >>> env = WithOptimum(gymnasium.make("cfenv/CellFree-v0", config=config))
        >>> observation, info = env.reset(seed=0)
        >>> for action in env.unwrapped.actions_for(solve(env.unwrapped.problem).links):
        ...     observation, reward, terminated, truncated, info = env.step(action)
        >>> info["gap"]
        0.0
    """

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        if isinstance(env, VectorEnv):  # Gymnasium keeps the two kinds of wrapper apart.
            return _VectorWithOptimum(env, *args, **kwargs)
        if hasattr(type(env), "wrap_central"):  # Each of many agents gets the central `info`.
            return env.wrap_central(lambda central: cls(central, *args, **kwargs))
        return super().__new__(cls)

    def __init__(
        self,
        env: Any,
        skip_infeasible: bool = False,
        solver: str = "auto",
        time_limit: float | None = None,
        fill: float | None = None,
    ) -> None:
        if not hasattr(getattr(env, "unwrapped", None), "skip_unless"):
            raise TypeError(f"env must be one of cfenv's environments, not {env!r}")
        RecordConstructorArgs.__init__(
            self, skip_infeasible=skip_infeasible, solver=solver, time_limit=time_limit, fill=fill
        )
        super().__init__(env)
        self._optima, self._core = _Optima(solver, time_limit, fill), env.unwrapped
        if skip_infeasible:
            self._core.skip_unless(self._optima.is_solvable)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Info]:
        """Reset the environment."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | self._optima.placeholders(self._core.problem)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, Info]:
        """Step the environment, and score the episode if it ends."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        info |= self._optima.placeholders(self._core.problem)
        if terminated or truncated:
            info |= self._optima.score(self._core.problem, info)
        return observation, reward, terminated, truncated, info


class _VectorWithOptimum(VectorWrapper):
    """`WithOptimum` for a vector environment. `info["_gap"]` marks the copies that have a gap."""

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        skip_infeasible: bool = False,
        solver: str = "auto",
        time_limit: float | None = None,
        fill: float | None = None,
    ) -> None:
        super().__init__(env)
        self._optima = _Optima(solver, time_limit, fill)
        self._same_step = resets_in_same_step(env)
        self._problems: Sequence[Any] = ()
        self._fills = fill is not None
        if skip_infeasible:
            self.call("skip_unless", self._optima.is_solvable)

    def call(self, name: str, *args: Any, **kwargs: Any) -> Any:
        """Forward to the vector environment's `call`, which Gymnasium's wrappers do not do."""
        core: Any = self.env.unwrapped
        return core.call(name, *args, **kwargs)

    def get_attr(self, name: str) -> Any:
        """Do the same as `call`, as in Gymnasium's own vector environments."""
        return self.call(name)

    def reset(self, **kwargs: Any) -> tuple[Any, Any]:
        """Reset the copies."""
        observations, info = self.env.reset(**kwargs)
        if self._same_step or (self._fills and not self._problems):
            self._problems = self.call("problem")
        self._fill(info)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Any]:
        """Step the copies, and score the episodes that end."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        self._fill(info)
        if ended := np.flatnonzero(terminated | truncated).tolist():
            problems = self.call("problem")
            if self._same_step:  # The copies have moved on to their next problems.
                problems, self._problems = self._problems, problems
            for b in ended:
                self._score(problems[b], info[b] if isinstance(info, list) else info, b)
        return observations, rewards, terminated, truncated, info

    def _score(self, problem: Any, info: Info, b: int) -> None:
        last = info["final_info"] if self._same_step else info
        if _is_batch(last):
            own = {key: rows[b] for key, rows in last.items() if isinstance(rows, np.ndarray)}
            self.env._add_info(last, self._optima.score(problem, own), b)
        else:
            last |= self._optima.score(problem, last)

    def _fill(self, info: Info | list[Info]) -> None:
        if not self._fills:
            return
        placeholders = self._optima.placeholders(self._problems[0])
        for each in info if isinstance(info, list) else [info]:
            if "final_info" in each:
                self._fill(each["final_info"])
            if _is_batch(each):
                for key, value in placeholders.items():
                    each[key] = np.full(self.num_envs, value)
                    each[f"_{key}"] = np.any([each[k] for k in each if k[0] == "_"], axis=0)
            else:
                each |= placeholders


def _is_batch(info: Info) -> bool:
    """Return whether `info` holds all copies, and not one copy as after `DictInfoToList`."""
    return any(key[0] == "_" for key in info)


class _Optima:
    """Solves each problem once, and keeps the answer for as long as the problem exists."""

    def __init__(self, solver: str, time_limit: float | None, fill: float | None = None) -> None:
        _check_exact(solver, PROBLEM_TYPES.values())
        if fill is not None and not isinstance(fill, numbers.Real):
            raise TypeError(f"fill must be a number, such as math.nan, not {fill!r}")
        self._solver, self._time_limit, self._fill = solver, time_limit, fill
        self._cache = weakref.WeakKeyDictionary[Any, tuple[str, float | None]]()
        self._warned: set[str] = set()
        self._gave_up = False  # on the sizes that are seldom proved

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._solver, self._time_limit, self._fill)

    def is_solvable(self, problem: Any) -> bool:
        """Return False only if the problem is proved to have no feasible plan."""
        self._gave_up = False  # Infeasibility is often proved where an optimum is not.
        return self._lookup(problem)[0] != "infeasible"

    def placeholders(self, problem: Any) -> dict[str, float]:
        """Return the entries that `fill` puts into every `info`."""
        if self._fill is None:
            return {}
        return dict.fromkeys((type_of(problem).episodes.optimum_key, "gap"), float(self._fill))

    def score(self, problem: Any, last_info: Info) -> dict[str, float]:
        """Return an ended episode's optimum and gap, as far as they are defined."""
        problem_type, optimum = type_of(problem), self._lookup(problem)[1]
        if optimum is None:
            return {}
        entries = {problem_type.episodes.optimum_key: optimum}
        if (value := problem_type.episodes.value(problem, last_info)) is not None:
            entries["gap"] = problem_type.metric(problem.parameters).gap(value, optimum)
        return entries

    def _lookup(self, problem: Any) -> tuple[str, float | None]:
        """Return the solver's status, and the optimum if it is proved."""
        if problem not in self._cache:
            self._cache[problem] = self._solve(type_of(problem), problem)
        return self._cache[problem]

    def _solve(self, problem_type: AnyProblemType, problem: Any) -> tuple[str, float | None]:
        _check_exact(self._solver, [problem_type])
        is_hard = problem_type.is_seldom_proved(problem)
        if problem_type.is_too_large_to_prove(problem) or (is_hard and self._gave_up):
            self._warn_once(f"the {problem_type.instances.noun} is too large for a proof", _SMALLER)
            return "unknown", None
        time_limit = _ATTEMPT_S if is_hard and self._time_limit is None else self._time_limit
        result = solve_in_full(problem, self._solver, time_limit)
        if result.status == "optimal":
            return result.status, problem_type.value(problem, result.evaluation)
        if result.status == "feasible" and not result.notes:  # Nothing cut the solver short.
            self._warn_once("no solver can prove an optimum for this objective")
        elif result.status != "infeasible":
            self._gave_up |= is_hard
            more_time = "" if time_limit is None else "raise time_limit, "
            self._warn_once("the solver ended without a proof", more_time + _SMALLER)
        return result.status, None

    def _warn_once(self, cause: str, remedies: str = "") -> None:
        if cause not in self._warned:
            self._warned.add(cause)
            warn(
                f"{cause}, so WithOptimum adds no optimum and no gap to such episodes: "
                f"{remedies}score with cfenv bench, which also compares with the best known plan"
            )


def _check_exact(solver: str, problem_types: Iterable[AnyProblemType]) -> None:
    exact = {name: s for each in problem_types for name, s in each.solvers.items() if s.exact}
    if solver not in exact:
        raise ValueError(f"solver must be one of {', '.join(exact)}, not {solver!r}")
