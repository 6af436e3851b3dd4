"""The action that decides the active APs ahead of their slot: `CellFreeSleep-v0`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, as_switches
from cfenv.compiled import call_unchecked
from cfenv.envs.features import observe_ahead
from cfenv.envs.observation import SLEEP_FEATURES, FeatureRecords
from cfenv.envs.source import SleepEpisodeSource
from cfenv.envs.timeline_env import TimelineEnv, TimelineEpisode
from cfenv.timeline.assignment import assign
from cfenv.timeline.costs import State
from cfenv.timeline.problem import TimelineProblem


class SleepEpisode(TimelineEpisode):
    """A timeline with a lead of d slots in play.

    The open slot is the one that is shown. Its APs were decided earlier, so it is committed as soon
    as it is shown, and stays open until the next decision. Only slot 0 waits for the first step.
    """

    def __init__(self, problem: TimelineProblem, records: FeatureRecords) -> None:
        self._decided = np.ones((len(problem.timeline), problem.timeline.config.aps), np.bool_)
        super().__init__(problem, records)
        lead, sleep_w = problem.lead_slots, problem.sleep_w
        records.network[2] = lead / (lead + 1)
        active_w = sleep_w + self._costs.snapshot.costs.ap_w  # A slot's `ap_w` is net of sleep.
        records.network[7] = sleep_w / active_w if sleep_w else 0

    def decide(self, active: ArrayLike) -> float:
        """Fix the APs of the slot d after the one shown, show the next, and return the joules."""
        goal = self._open + self.problem.lead_slots
        self._decided[goal] = active
        cost_j = self._pay() if self.slot == 0 else 0.0
        for _ in range(self.problem.lead_slots if goal == self._slots - 1 else 1):
            self._open_slot()
            cost_j += self._pay()
        return cost_j

    def serve_all(self) -> None:
        """Switch the open slot's APs as was decided, give each UE its operator, and serve them."""
        state = self.state
        state.active[:] = self._decided[self._open]
        state.ue_operator[:], is_proved = assign(self._costs, self.last, state.active)
        self.effort_limited |= not is_proved
        super().serve_all()

    def _write_features(self, edits_left: float) -> None:
        timeline, t, snapshot = self.problem.timeline, self._open, self._costs.snapshot
        call_unchecked(
            observe_ahead, snapshot.constraints, snapshot.network.gain_over_noise_db,
            timeline.mean_gain_db[t], self._decided[t : t + self.problem.lead_slots],
            self.state.ue_operator, self.links, self._buffers, self._records,
        )  # fmt: skip
        angle = 2 * math.pi * timeline.hour[t] / 24
        self._records.network[8:] = math.sin(angle), math.cos(angle)


class CellFreeSleepEnv(TimelineEnv):
    """`cfenv/CellFreeSleep-v0`: choose the APs that are on d slots from now.

    It takes the arguments of the other timeline environments. By default `sleep` is "deep", which
    makes d one slot of 10 s, and the timelines that it draws exclude idle UEs.

    - Action: `MultiBinary(L)`. The environment gives each UE its operator once the slot is seen.
    - Observation: the slot that is shown, with the trends of its gains, the pending decisions and
      the time of day. `reset` shows slot 0, and each step shows one slot more.
    - Reward: the cost of the newly shown slot divided by −10,000 J. The first step also pays for
      slot 0, and the last one for all slots that are left.
    - Episode end: after T − d steps.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("cfenv/CellFreeSleep-v0", config={"aps": 6, "ues": 3, "slots": 3})
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([1, 1, 1, 0, 0, 0])
        >>> env.unwrapped.schedule.active.sum(axis=1).tolist()
        [6, 3]
    """

    features, source_class, episode_class = SLEEP_FEATURES, SleepEpisodeSource, SleepEpisode

    def actions_for(self, active: ArrayLike, ue_operator: ArrayLike | None = None) -> list[Any]:
        """Return the T − d actions that play a whole schedule, from this episode's reset.

        Args:
            active: (T, L), whether each AP is on in each slot, such as `solve(problem).active`.
            ue_operator: (T, K). It is only checked, since the environment assigns the UEs.
        """
        return super().actions_for(active, ue_operator)[self.problem.lead_slots :]

    def _new_action_space(self) -> spaces.Space[Any]:
        return spaces.MultiBinary(self.size[1])

    def _check_parameters(self, parameters: Mapping[str, Any]) -> None:
        if not parameters.get("lead_slots"):
            raise ValueError(
                "cfenv/CellFreeSleep-v0 decides ahead, so it needs lead_slots of 1 or more, as "
                'sleep="deep" sets: without a lead, use cfenv/CellFreeTimelineOneShot-v0'
            )

    def _play(self, episode: TimelineEpisode, action: Any) -> float:
        assert isinstance(episode, SleepEpisode)
        shape = (self.size[1],)
        # The usual action is checked far more quickly as a list than by NumPy.
        is_usual = type(action) is np.ndarray and action.dtype.kind in "biuf"
        if not (is_usual and action.shape == shape and set(action.tolist()) <= {0, 1}):
            action = as_switches("an action", action, shape)
        return episode.decide(action)

    def _route(self, start: State, goal: State, links: Bools) -> list[Any]:
        return [goal.active.astype(np.int8)]
