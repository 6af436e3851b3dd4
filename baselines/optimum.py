"""The wrapper that scores each episode against the optimum."""

import weakref
from collections.abc import Sequence
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from cfenv.model.problem import Problem

from .dispatch import solve
from .kinds import DEFAULT

EXACT_SOLVERS = DEFAULT.exact_solvers
Info = dict[str, Any]


class _Optima:
    """Solves each problem once, and forgets it when its environment does."""

    def __init__(self, solver: str, time_limit: float | None) -> None:
        if solver not in EXACT_SOLVERS:
            raise ValueError(f"solver must be one of {', '.join(EXACT_SOLVERS)}, not {solver!r}")
        self._solver, self._time_limit = solver, time_limit
        self._known = weakref.WeakKeyDictionary[Problem, tuple[str, float | None]]()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._solver, self._time_limit)

    def _solved(self, problem: Problem) -> tuple[str, float | None]:
        if problem not in self._known:
            result = solve(problem, self._solver, self._time_limit)
            if result.interrupted:
                raise KeyboardInterrupt
            self._known[problem] = result.status, result.max_power_w
        return self._known[problem]

    def is_solvable(self, problem: Problem) -> bool:
        """False only if the problem is proved to have no feasible plan."""
        return self._solved(problem)[0] != "infeasible"

    def score(self, problem: Problem, feasible: bool, power_w: float) -> dict[str, float]:
        """`optimal_power_w` and `gap`, each only where it is defined."""
        status, optimum_w = self._solved(problem)
        if status != "optimal" or optimum_w is None:
            return {}
        if not feasible:
            return {"optimal_power_w": optimum_w}
        gap = float(power_w) / optimum_w - 1 if optimum_w > 0 else 0.0
        return {"optimal_power_w": optimum_w, "gap": gap}


class WithOptimum(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Adds `optimal_power_w` and `gap` (power / optimum − 1) to each episode's last `info`.

    The first is there if the optimum is proved, and the second if the plan is feasible too.

    Args:
        env: One of cfenv's environments, single or vector.
        skip_infeasible: Whether the environment is to pass over problems without a feasible plan.
        solver: An exact solver.
        time_limit: Seconds for each solve. By default there is no limit.
    """

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        if isinstance(env, VectorEnv):  # Gymnasium keeps the two kinds of wrapper apart.
            return _VectorWithOptimum(env, *args, **kwargs)
        return super().__new__(cls)

    def __init__(
        self,
        env: Any,
        skip_infeasible: bool = False,
        solver: str = "auto",
        time_limit: float | None = None,
    ) -> None:
        if not hasattr(getattr(env, "unwrapped", None), "skip_unless"):
            raise TypeError(f"env must be one of cfenv's environments, not {env!r}")
        RecordConstructorArgs.__init__(
            self, skip_infeasible=skip_infeasible, solver=solver, time_limit=time_limit
        )
        super().__init__(env)
        self._optima, self._core = _Optima(solver, time_limit), env.unwrapped
        if skip_infeasible:
            self._core.skip_unless(self._optima.is_solvable)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, Info]:
        """Step, and score the episode if it ends."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        if terminated or truncated:
            info |= self._optima.score(self._core.problem, info["feasible"], info["max_power_w"])
        return observation, reward, terminated, truncated, info


class _VectorWithOptimum(VectorWrapper):
    """`WithOptimum` for a vector environment. `_gap` and `_optimal_power_w` mark the entries."""

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        skip_infeasible: bool = False,
        solver: str = "auto",
        time_limit: float | None = None,
    ) -> None:
        super().__init__(env)
        self._optima = _Optima(solver, time_limit)
        self._same_step = env.metadata.get("autoreset_mode") == AutoresetMode.SAME_STEP
        self._problems: Sequence[Problem] = ()
        if skip_infeasible:
            self.call("skip_unless", self._optima.is_solvable)

    def call(self, name: str, *args: Any, **kwargs: Any) -> Any:
        """As the wrapped environment's `call`, which Gymnasium's wrappers do not pass on."""
        core: Any = self.env.unwrapped
        return core.call(name, *args, **kwargs)

    def get_attr(self, name: str) -> Any:
        """As the wrapped environment's `get_attr`."""
        return self.call(name)

    def reset(self, **kwargs: Any) -> tuple[Any, Info]:
        """Reset."""
        outcome = self.env.reset(**kwargs)
        if self._same_step:
            self._problems = self.call("problem")
        return outcome

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        """Step, and score the episodes that end."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if ended := np.flatnonzero(terminated | truncated).tolist():
            problems, last = self.call("problem"), info
            if self._same_step:  # The copies have moved on to their next problems.
                problems, self._problems, last = self._problems, problems, info["final_info"]
            for b in ended:
                found = self._optima.score(problems[b], last["feasible"][b], last["max_power_w"][b])
                self.env._add_info(last, found, b)
        return observations, rewards, terminated, truncated, info
