"""The interface of a type of discrete action, which snapshots and timelines share."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Ints
from cfenv.compiled import inline_kernel
from cfenv.envs.base import check_scenario
from cfenv.model.evaluator import Constraints
from cfenv.model.problem import Problem
from cfenv.timeline.costs import State


class Plan(NamedTuple):
    """The plan of one snapshot episode, as views that an action's kernels change in place."""

    active: Bools  # (L,)
    ue_operator: Ints  # (K,)
    links: Bools  # (K, L)
    mask: Bools  # (actions,)
    start_operator: Ints  # (K,), read-only


class DiscreteActions(abc.ABC):
    """How actions are numbered at one size and scenario, and what they do to a snapshot's plan.

    Args:
        size: (K, L, M), the numbers of UEs, APs and operators.
        scenario: "fixed" or "flexible".

    Attributes:
        act: A kernel that applies an action, given as a row of integers, to a `Plan`, and returns
            whether the episode stops. A masked action reaches it too, and must change nothing.
        write_mask: A kernel that sets the entries of `plan.mask` that depend on the problem or
            the plan. The other entries stay True.
        picks_links: Whether `act` sets the links. If not, the environment adds the fewest links
            that meet the targets.
        depends_on_scenario: Whether the action space differs between the two scenarios.
        choices: The number of values of each part of an action.
        shape: () for a `Discrete` space, and the shape of `choices` for a `MultiDiscrete` one.
        step_limit: The default number of steps after which an episode ends.
    """

    act: "ClassVar[staticmethod[[Ints, Constraints, Plan], bool]]"
    write_mask: "ClassVar[staticmethod[[Constraints, Plan], None]]"
    picks_links: ClassVar[bool] = False
    depends_on_scenario: ClassVar[bool] = False
    choices: Ints
    shape: tuple[int, ...] = ()
    step_limit: int

    def __init__(self, size: tuple[int, int, int], scenario: str) -> None:
        self.size, self.scenario = size, scenario

    def space(self) -> spaces.Space[Any]:
        """Return a new Gymnasium action space."""
        if self.shape:
            return spaces.MultiDiscrete(self.choices)
        return spaces.Discrete(int(self.choices[0]))

    def check_parameters(self, parameters: Mapping[str, Any]) -> None:
        """Refuse a problem's parameters if these actions cannot play it."""
        if self.depends_on_scenario:
            check_scenario(parameters, self.scenario)

    def checked(self, actions: Any, *batch: int) -> Ints:
        """Return one action, or a batch, as rows of integers. Refuse any outside the space."""
        try:
            array = np.asarray(actions)
        except ValueError:
            array = np.asarray(None)
        if array.shape == (*batch, *self.shape) and array.dtype.kind in "biuf":
            rows = array.reshape(-1, len(self.choices))
            whole = array.dtype.kind != "f" or (self.shape != () and (rows % 1 == 0).all())
            if whole and rows.min() >= 0 and (rows < self.choices).all():
                return rows.astype(np.int64, copy=False)
        each = f"each of {batch[0]} actions" if batch else "an action"
        raise ValueError(f"{each} must be {self._describe_space()}, not {repr(actions)[:200]}")

    def _describe_space(self) -> str:
        return f"a whole number from 0 to {self.choices[0] - 1}"

    def actions_for(
        self,
        problem: Problem,
        links: ArrayLike | None = None,
        active: ArrayLike | None = None,
        power_mw: ArrayLike | None = None,
    ) -> list[Any]:
        """Return the actions that lead from a snapshot's reset to a plan, including the stop."""
        if problem.power == "controlled" and power_mw is None:
            links, power_mw = None, links  # Only which entries are positive matters here.
        plan, start_operator = problem.evaluate(links, active, power_mw), problem.start_operator
        if plan.link_violations:
            raise ValueError(f"no actions lead to this plan: {plan.link_violations[0]}")
        goal = State(plan.active, np.where(plan.ue_operator < 0, start_operator, plan.ue_operator))
        return self.route(State(np.zeros_like(plan.active), start_operator), goal, plan.links)

    @abc.abstractmethod
    def route(self, start: State, goal: State, links: Bools) -> list[Any]:
        """Return the actions that turn `start` into `goal`, whose links are `links`, and stop."""


@inline_kernel
def may_join(constraints: Constraints, k: int, m: int) -> bool:
    """Return whether UE k may use operator m, and that operator has an AP."""
    if constraints.fixed_operator[k] >= 0:
        return bool(constraints.fixed_operator[k] == m)
    for owner in constraints.ap_operator:  # noqa: SIM110, since numba has no generator expressions
        if owner == m:
            return True
    return False
