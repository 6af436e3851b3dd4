"""The wrapper that scores each episode against the optimum."""

import numbers
import weakref
from collections.abc import Iterable, Sequence
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from cfenv.checks import warn
from cfenv.envs.autoreset import resets_in_same_step
from cfenv.model.objectives import gap

from .dispatch import solve
from .kinds import KINDS, kind_of
from .kinds.kind import Kind

Info = dict[str, Any]


def _check_exact(solver: str, kinds: Iterable[Kind]) -> None:
    exact = list(dict.fromkeys(name for kind in kinds for name in kind.exact_solvers))
    if solver not in exact:
        raise ValueError(f"solver must be one of {', '.join(exact)}, not {solver!r}")


class _Optima:
    """Solves each problem once, and forgets it when its environment does."""

    def __init__(self, solver: str, time_limit: float | None, fill: float | None = None) -> None:
        _check_exact(solver, KINDS.values())
        if fill is not None and not isinstance(fill, numbers.Real):
            raise TypeError(f"fill must be a number, such as math.nan, not {fill!r}")
        self._solver, self._time_limit, self._fill = solver, time_limit, fill
        self._known = weakref.WeakKeyDictionary[Any, tuple[str, float | None]]()
        self._warned: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._solver, self._time_limit, self._fill)

    def _solved(self, problem: Any) -> tuple[str, float | None]:
        """The status, and the optimum if it is proved."""
        if problem not in self._known:
            kind = kind_of(problem)
            _check_exact(self._solver, [kind])
            self._known[problem] = self._solve(kind, problem)
        return self._known[problem]

    def _solve(self, kind: Kind, problem: Any) -> tuple[str, float | None]:
        if kind.is_too_large_to_prove(problem):
            self._warn_once(f"the {kind.noun} is too large for a proof", "use fewer APs or UEs")
            return "unknown", None
        result = solve(problem, self._solver, self._time_limit)
        if result.interrupted:
            raise KeyboardInterrupt
        if result.status == "optimal":
            return result.status, kind.value(problem, result.evaluation)
        if result.status != "infeasible":
            more_time = "" if self._time_limit is None else "raise time_limit, "
            self._warn_once("the solver ended without a proof", f"{more_time}use fewer APs or UEs")
        return result.status, None

    def _warn_once(self, cause: str, remedy: str) -> None:
        if cause not in self._warned:
            self._warned.add(cause)
            warn(
                f"{cause}, so WithOptimum adds no optimum and no gap to such episodes: {remedy}, "
                "or score with cfenv bench, which also compares with the best known plan"
            )

    def is_solvable(self, problem: Any) -> bool:
        """False only if the problem is proved to have no feasible plan."""
        return self._solved(problem)[0] != "infeasible"

    def blank(self, problem: Any) -> dict[str, float]:
        """The keys that every `info` is to have."""
        if self._fill is None:
            return {}
        return dict.fromkeys((kind_of(problem).optimum_key, "gap"), float(self._fill))

    def score(self, problem: Any, info: Info) -> dict[str, float]:
        """The optimum and the gap of an episode with this last `info`, where they are defined."""
        kind, optimum = kind_of(problem), self._solved(problem)[1]
        if optimum is None:
            return {}
        value = kind.episode_value(problem, info)
        return {kind.optimum_key: optimum} | ({} if value is None else {"gap": gap(value, optimum)})


class WithOptimum(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Adds `optimal_power_w` and `gap` (power / optimum − 1) to each episode's last `info`.

    The first is there if the optimum is proved, and the second if the plan is feasible too.
    The power is the one that the problem's objective names. On a timeline the keys are
    `optimal_total_j` and `gap`. The first optimum that is not proved gives an `InputWarning`, and
    no time is spent on a timeline that is too large for a proof.

    Args:
        env: One of cfenv's environments: single, vector, or an unwrapped `parallel_env`.
        skip_infeasible: Whether the environment is to pass over problems without a feasible plan.
        solver: An exact solver.
        time_limit: Seconds for each solve. By default there is no limit.
        fill: If given, such as `math.nan`, every `info` has both keys, with this value where one
            is not defined. Libraries that collect infos put in a gap of 0 for a missing one.
            Tianshou's trainer refuses NaN, so there use `math.nan` only for scoring.
    """

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        if isinstance(env, VectorEnv):  # Gymnasium keeps the two kinds of wrapper apart.
            return _VectorWithOptimum(env, *args, **kwargs)
        if hasattr(type(env), "around"):  # Many agents, who all get the central `info`.
            return env.around(lambda central: cls(central, *args, **kwargs))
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
        """Reset."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | self._optima.blank(self._core.problem)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, Info]:
        """Step, and score the episode if it ends."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        info |= self._optima.blank(self._core.problem)
        if terminated or truncated:
            info |= self._optima.score(self._core.problem, info)
        return observation, reward, terminated, truncated, info


class _VectorWithOptimum(VectorWrapper):
    """`WithOptimum` for a vector environment. `_gap` and `_optimal_power_w` mark the entries."""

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
        """As the wrapped environment's `call`, which Gymnasium's wrappers do not pass on."""
        core: Any = self.env.unwrapped
        return core.call(name, *args, **kwargs)

    def get_attr(self, name: str) -> Any:
        """As the wrapped environment's `get_attr`."""
        return self.call(name)

    def reset(self, **kwargs: Any) -> tuple[Any, Any]:
        """Reset."""
        observations, info = self.env.reset(**kwargs)
        if self._same_step or (self._fills and not self._problems):
            self._problems = self.call("problem")
        self._fill(info)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Any]:
        """Step, and score the episodes that end."""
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
        blank = self._optima.blank(self._problems[0])
        for each in info if isinstance(info, list) else [info]:
            if "final_info" in each:
                self._fill(each["final_info"])
            if _is_batch(each):
                for key, value in blank.items():
                    each[key] = np.full(self.num_envs, value)
                    each[f"_{key}"] = np.any([each[k] for k in each if k[0] == "_"], axis=0)
            else:
                each |= blank


def _is_batch(info: Info) -> bool:
    """Whether it holds all copies, with marks, and not one, as after `DictInfoToList`."""
    return any(key[0] == "_" for key in info)
