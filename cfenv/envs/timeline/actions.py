"""The three environments on timelines, which differ in what an action means."""

from typing import Any

import numpy as np
from gymnasium import spaces

from cfenv.arrays import Bools, Floats, Ints, as_floats, require
from cfenv.checks import warn
from cfenv.compiled import call_unchecked, kernel
from cfenv.envs.observation import Info
from cfenv.envs.snapshot.one_shot import OneShot
from cfenv.envs.snapshot.switch_and_move import SwitchAndMove
from cfenv.envs.timeline.env import TimelineEnv
from cfenv.envs.timeline.episode import Episode
from cfenv.timeline.prices import State


class CellFreeTimelineEnv(TimelineEnv):
    """`cfenv/CellFreeTimeline-v0`: edit the last slot's choices, and commit them.

    - Action: l switches AP l, L + kM + m moves UE k to operator m, and the last one commits the
      slot, as does the edit that reaches a limit of 2(L + K).
    - Observation: five flat tables; `observation_tables` names their features.
    - Reward: a slot's cost over −10,000 J. With `dense`, an edit is paid its part at once.
    - Termination: with the last slot's commit.

    The arguments are `scenario`, `wake_j`, `handover_j`, `outage_j`, `config`, `timelines`,
    `fresh_demand`, `episodes_per_timeline`, `dense` and `render_mode`.
    """

    _plays_both_scenarios = True

    def action_masks(self) -> Bools:
        """Which actions are allowed now."""
        return self._mask.copy()

    def _new_action_space(self) -> spaces.Space[Any]:
        self._actions = SwitchAndMove(self.size, self.scenario)
        self._mask: Bools = np.ones(self._actions.choices[0], np.bool_)
        return self._actions.space()

    def _begin(self, episode: Episode) -> None:
        self._edits, self._paid_j = 0, 0.0
        moves = episode.state.ue_operator[:, None] != np.arange(self.size[2])
        moves[episode.absent] = False
        self._mask[self.size[1] : -1] = moves.ravel() & (episode.problem.scenario == "flexible")

    def _edits_left(self) -> float:
        return 1 - self._edits / self._actions.step_limit

    def _more_info(self) -> Info:
        return {"action_mask": self._mask.astype(np.int8)}

    def _act(self, episode: Episode, action: Any) -> float:
        commit = len(self._mask) - 1
        if not (isinstance(action, int | np.integer) and 0 <= action <= commit):
            action = self._actions.checked(action)[0, 0]
        paid_j, number = self._paid_j, int(action)
        if number != commit:
            self._edits += 1
            if self._mask[number]:
                self._paid_j += self._edit(episode, number)
            if self._edits < self._actions.step_limit:
                return self._paid_j - paid_j
        cost_j = episode.commit()
        self._begin(episode)
        return cost_j - paid_j

    def _edit(self, episode: Episode, number: int) -> float:
        """Switch an AP or move a UE. Returns the joules that are due at once."""
        (_, aps, operators), (active, ue_operator) = self.size, episode.state
        before_j = episode.cost_j()
        if number < aps:
            active[number] = not active[number]
            episode.serve([int(episode.problem.timeline.networks[0].ap_operator[number])])
        else:
            k, m = divmod(number - aps, operators)
            old, ue_operator[k] = int(ue_operator[k]), m
            self._mask[number], self._mask[number - m + old] = False, True
            episode.serve([old, m])
        return episode.cost_j() - before_j if self._dense else 0.0

    def _route(self, last: State, state: State) -> list[Any]:
        _, aps, operators = self.size
        moved = np.flatnonzero(state.ue_operator != last.ue_operator)
        moves = aps + moved * operators + state.ue_operator[moved]
        switches = np.flatnonzero(state.active != last.active)
        return [*moves.tolist(), *switches.tolist(), len(self._mask) - 1]


@kernel
def _take(action: Ints, choices: Ints, state: State) -> bool:
    """Write a one-shot action into `state`, if it lies in the space. Returns whether it does."""
    for part, value in enumerate(action):
        if not 0 <= value < choices[part]:
            return False
    aps = len(state.active)
    for part, value in enumerate(action):
        if part < aps:
            state.active[part] = value
        else:
            state.ue_operator[part - aps] = value
    return True


class CellFreeTimelineOneShotEnv(TimelineEnv):
    """`cfenv/CellFreeTimelineOneShot-v0`: as `CellFreeTimelineEnv`, in one step a slot.

    - Action: every AP's switch and then, in the flexible scenario, every UE's operator.
    """

    def action_masks(self) -> Bools:
        """The masks of the action's parts, end to end. Nothing is ever masked."""
        return self._mask.copy()

    def _new_action_space(self) -> spaces.Space[Any]:
        self._actions = OneShot(self.size, self.scenario)
        self._mask: Bools = np.ones(self._actions.choices.sum(), np.bool_)
        return self._actions.space()

    def _more_info(self) -> Info:
        return {"action_mask": self._mask.astype(np.int8)}

    def _act(self, episode: Episode, action: Any) -> float:
        choices = self._actions.choices
        usual = type(action) is np.ndarray and action.dtype == np.int64
        usual = usual and action.shape == choices.shape
        if not (usual and call_unchecked(_take, action.copy(), choices, episode.state)):
            call_unchecked(_take, self._actions.checked(action)[0].copy(), choices, episode.state)
        episode.serve_all()
        return episode.commit()

    def _route(self, last: State, state: State) -> list[Any]:
        return [np.concatenate([state.active, state.ue_operator])[: len(self._actions.choices)]]


class CellFreeTimelinePricesEnv(TimelineEnv):
    """`cfenv/CellFreeTimelinePrices-v0`: name prices, and the slot solver chooses by them.

    - Action: in [−1, 1], a price for each AP's being on, in units of `wake_j`; then, in the
      flexible scenario, entry L + kM + m for UE k's being at operator m, in units of
      `handover_j`. The slot gets the state of least sum, and pays only its real cost.

    `actions_for` gives actions whose schedule costs no more than the given one, wherever the slot
    solver is exact. All else is as in `CellFreeTimelineEnv`.
    """

    def _new_action_space(self) -> spaces.Space[Any]:
        ues, aps, operators = self.size
        self._length = aps + (ues * operators if self.scenario == "flexible" else 0)
        return spaces.Box(-1.0, 1.0, (self._length,), np.float32)

    def _act(self, episode: Episode, action: Any) -> float:
        (ues, aps, _), problem, prices = self.size, episode.problem, self._checked(action)
        ue_j = problem.handover_j * prices[aps:].reshape(ues, -1) if len(prices) > aps else 0
        slot = problem.slot(episode.slot, episode.last)
        episode.state.active[:], episode.state.ue_operator[:] = slot.solve(
            problem.wake_j * prices[:aps], ue_j
        )
        episode.effort_limited |= slot.effort_limited
        episode.serve_all()
        return episode.commit()

    def _check_penalties(self, wake_j: float, handover_j: float) -> None:
        units = [("wake_j", wake_j, "APs")]
        units += [("handover_j", handover_j, "UEs")] if self.scenario == "flexible" else []
        for name, unit_j, whose in units:
            if unit_j == 0:
                warn(
                    f"the {whose}' prices are in units of {name}, which is 0, so those actions "
                    f"do nothing: make {name} positive, or use cfenv/CellFreeTimelineOneShot-v0"
                )

    def _checked(self, action: Any) -> Floats:
        prices = as_floats("an action", action, (self._length,), finite=False)
        require("an action", prices, ~np.isnan(prices), "numbers")
        clipped: Floats = prices.clip(-1, 1)
        return clipped

    def _route(self, last: State, state: State) -> list[Any]:
        # Another state can then win only by saving more than it costs to switch from it to this.
        there = state.ue_operator[:, None] == np.arange(self.size[2])
        chosen = np.concatenate([state.active, there.ravel()])[: self._length]
        return [np.where(chosen, -1, 1).astype(np.float32)]
