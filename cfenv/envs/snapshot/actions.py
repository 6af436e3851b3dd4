"""What every action type provides. Each has a module beside this one."""

import abc
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Ints
from cfenv.compiled import inline_kernel
from cfenv.envs.arguments import check_size
from cfenv.envs.snapshot.state import Plan
from cfenv.model.evaluator import Constraints
from cfenv.model.problem import Problem


class Actions(abc.ABC):
    """What an action means at one size and scenario.

    Attributes:
        act: A kernel that changes a `Plan` by an action, given as a row of whole numbers, and
            returns whether the episode stops.
        write_mask: A kernel that sets the entries of `plan.mask` that depend on the problem or
            the plan. The others stay True.
        picks_links: Whether `act` sets the links. Otherwise the environment adds the fewest.
        choices: The number of values of each part of an action.
        shape: An action's shape.
        step_limit: The steps in which an episode ends.
    """

    act: "ClassVar[staticmethod[[Ints, Constraints, Plan], bool]]"
    write_mask: "ClassVar[staticmethod[[Constraints, Plan], None]]"
    picks_links: ClassVar[bool] = False
    choices: Ints
    shape: tuple[int, ...] = ()
    step_limit: int

    def __init__(self, size: tuple[int, int, int], scenario: str) -> None:
        self.size, self.scenario = size, scenario

    def space(self) -> spaces.Space[Any]:
        """A new Gymnasium space."""
        return spaces.Discrete(int(self.choices[0]))

    def check_fit(self, problem: Problem) -> None:
        """Refuse a problem that the spaces cannot hold."""
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a cfenv.Problem, not a {type(problem).__name__}")
        check_size(problem.network.size, self.size, "networks=[problem.network]")

    def checked(self, actions: Any, *leading: int) -> Ints:
        """Actions of shape `leading` as rows of whole numbers, all inside the space."""
        try:
            array = np.asarray(actions)
        except ValueError:
            array = np.asarray(None)
        if array.shape == (*leading, *self.shape) and array.dtype.kind in "biuf":
            rows = array.reshape(-1, len(self.choices))
            whole = array.dtype.kind != "f" or (self.shape != () and (rows % 1 == 0).all())
            if whole and rows.min() >= 0 and (rows < self.choices).all():
                return rows.astype(np.int64, copy=False)
        each = f"each of {leading[0]} actions" if leading else "an action"
        raise ValueError(f"{each} must be {self._valid()}, not {repr(actions)[:200]}")

    def _valid(self) -> str:
        return f"a whole number from 0 to {self.choices[0] - 1}"

    def leading_to(
        self, problem: Problem, links: ArrayLike, active: ArrayLike | None = None
    ) -> list[Any]:
        """The actions from a reset to a plan, the stop included."""
        plan = problem.evaluate(links, active)
        if plan.link_violations:
            raise ValueError(f"no actions lead to this plan: {plan.link_violations[0]}")
        chosen = np.where(plan.ue_operator < 0, problem.start_operator, plan.ue_operator)
        return self._route(problem.start_operator, chosen, plan.links, plan.active)

    @abc.abstractmethod
    def _route(self, start: Ints, chosen: Ints, links: Bools, active: Bools) -> list[Any]:
        """The actions to a plan, given each UE's operator at the start and in the plan."""


@inline_kernel
def may_join(rules: Constraints, k: int, m: int) -> bool:
    """Whether UE k could get a link at operator m that the judge would accept."""
    if rules.fixed_operator[k] >= 0:
        return bool(rules.fixed_operator[k] == m)
    for owner in rules.ap_operator:  # noqa: SIM110, since numba has no generator expressions
        if owner == m:
            return True
    return False
