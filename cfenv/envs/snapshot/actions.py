"""The three action spaces: their sizes, their step limits, and the way to a given plan."""

import abc
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Ints
from cfenv.envs.arguments import check_scenario, check_size
from cfenv.envs.snapshot import moves
from cfenv.model.problem import Problem


class Actions(abc.ABC):
    """What an action means at one size and scenario.

    Attributes:
        choices: The number of values of each part of an action.
        shape: An action's shape.
        step_limit: The steps in which an episode ends.
    """

    kind: ClassVar[int]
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
    def _route(self, start: Ints, chosen: Ints, links: Bools, active: Bools) -> list[Any]: ...


class SwitchAndMove(Actions):
    """l switches AP l, L + kM + m moves UE k to operator m, and the last action stops."""

    kind = moves.SWITCH_AND_MOVE

    def __init__(self, size: tuple[int, int, int], scenario: str) -> None:
        super().__init__(size, scenario)
        ues, aps, operators = size
        self.choices = np.array([aps + ues * operators + 1])
        self.step_limit = 2 * (aps + ues)

    def _route(self, start: Ints, chosen: Ints, links: Bools, active: Bools) -> list[Any]:
        _, aps, operators = self.size
        moved = np.flatnonzero(chosen != start)
        steps = [aps + moved * operators + chosen[moved], np.flatnonzero(active), self.choices - 1]
        return list(np.concatenate(steps).tolist())


class OneShot(Actions):
    """Every AP's switch and then, in the flexible scenario, every UE's operator."""

    kind = moves.ONE_SHOT
    step_limit = 1

    def __init__(self, size: tuple[int, int, int], scenario: str) -> None:
        super().__init__(size, scenario)
        ues, aps, operators = size
        self.choices = np.array([2] * aps + [operators] * (ues if scenario == "flexible" else 0))
        self.shape = self.choices.shape

    def space(self) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(self.choices)

    def check_fit(self, problem: Problem) -> None:
        super().check_fit(problem)
        check_scenario(problem.scenario, self.scenario)

    def _valid(self) -> str:
        ues, aps, operators = self.size
        then = f", then {ues} operators from 0 to {operators - 1}"
        return f"{aps} switches of 0 or 1{then if self.scenario == 'flexible' else ''}"

    def _route(self, start: Ints, chosen: Ints, links: Bools, active: Bools) -> list[Any]:
        return [np.concatenate([active, chosen])[: len(self.choices)]]


class Links(Actions):
    """kL + l switches the link of UE k and AP l, and the last action stops."""

    kind = moves.LINKS

    def __init__(self, size: tuple[int, int, int], scenario: str) -> None:
        super().__init__(size, scenario)
        self.step_limit = size[0] * size[1] + 1
        self.choices = np.array([self.step_limit])

    def _route(self, start: Ints, chosen: Ints, links: Bools, active: Bools) -> list[Any]:
        if (active != links.any(axis=0)).any():
            raise ValueError("no actions lead to this plan: here an AP is on only if it has a link")
        return [*np.flatnonzero(links).tolist(), links.size]
