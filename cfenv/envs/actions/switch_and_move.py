"""The action that switches one AP or moves one UE: `CellFree-v0` and `CellFreeTimeline-v0`."""

from typing import Any

import numpy as np

from cfenv.arrays import Bools, Ints
from cfenv.compiled import inner_kernel
from cfenv.envs.discrete_actions import DiscreteActions, Plan, may_join
from cfenv.envs.snapshot_env import SnapshotEnv
from cfenv.envs.timeline_env import DiscreteTimelineEnv, TimelineEpisode
from cfenv.envs.vector import SnapshotVectorEnv
from cfenv.model.evaluator import Constraints
from cfenv.timeline.costs import State
from cfenv.timeline.problem import TimelineProblem


@inner_kernel
def _act(action: Ints, constraints: Constraints, plan: Plan) -> bool:
    number, aps = action[0], len(plan.active)
    if number == len(plan.mask) - 1:
        return True
    if number < aps:
        plan.active[number] = not plan.active[number]
    elif plan.mask[number]:
        k, m = divmod(number - aps, len(constraints.capacity))
        plan.ue_operator[k] = m
    return False


@inner_kernel
def _write_mask(constraints: Constraints, plan: Plan) -> None:
    aps, operators = len(plan.active), len(constraints.capacity)
    for k in range(len(plan.ue_operator)):
        for m in range(operators):
            plan.mask[aps + k * operators + m] = (
                constraints.se[k] > 0 and m != plan.ue_operator[k] and may_join(constraints, k, m)
            )


class SwitchAndMove(DiscreteActions):
    """Action l switches AP l, L + kM + m moves UE k to operator m, and the last action stops."""

    act, write_mask = staticmethod(_act), staticmethod(_write_mask)

    def __init__(self, size: tuple[int, int, int], scenario: str) -> None:
        super().__init__(size, scenario)
        ues, aps, operators = size
        self.choices = np.array([aps + ues * operators + 1])
        self.step_limit = 2 * (aps + ues)

    def route(self, start: State, goal: State, links: Bools) -> list[Any]:
        _, aps, operators = self.size
        moved = np.flatnonzero(goal.ue_operator != start.ue_operator)
        moves = aps + moved * operators + goal.ue_operator[moved]
        switches = np.flatnonzero(goal.active != start.active)
        return [*moves.tolist(), *switches.tolist(), int(self.choices[0]) - 1]


class CellFreeEnv(SnapshotEnv):
    """`cfenv/CellFree-v0`: build a plan for one network by switching APs and moving UEs.

    The network has K UEs, L APs and M operators. An episode starts with every AP off. After each
    action, the environment adds the fewest links that meet the targets.

    - Action: `Discrete(L + KM + 1)`. Action l switches AP l on or off, L + kM + m moves UE k to
      operator m, and the last action stops. A masked action changes nothing and uses a step.
    - Observation: a dict of the flat arrays `aps`, `ues`, `links` and `network`.
      `observation_tables` gives their features by name.
    - Reward: the change in the plan's score, which by default is `default_reward`.
    - Episode end: on stop, or after 2(L + K) steps.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("cfenv/CellFree-v0", config={"aps": 6, "ues": 3}, se=0.5)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(2)  # Switch AP 2 on.
        >>> info["active"].tolist()
        [False, False, True, False, False, False]
    """

    action_type = SwitchAndMove


class CellFreeVectorEnv(SnapshotVectorEnv):
    """Many copies of `CellFreeEnv`, which `gymnasium.make_vec` makes for `cfenv/CellFree-v0`.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("cfenv/CellFree-v0", 2, config={"aps": 6, "ues": 3})
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = envs.step([0, 12])  # 12 stops.
        >>> terminated.tolist()
        [False, True]
    """

    action_type = SwitchAndMove


class CellFreeTimelineEnv(DiscreteTimelineEnv):
    """`cfenv/CellFreeTimeline-v0`: edit the previous slot's choices, and commit them.

    The timeline has T slots, K UEs, L APs and M operators. The first slot starts with every AP off.

    - Action: `Discrete(L + KM + 1)`. Action l switches AP l on or off, L + kM + m moves UE k to
      operator m, and the last action commits the slot. Edit number 2(L + K) commits it too.
    - Observation: a dict of the flat arrays `aps`, `ues`, `links`, `operators` and `network`.
      `observation_tables` gives their features by name.
    - Reward: a slot's cost divided by −10,000 J. With `dense`, each edit is paid its part at once.
    - Episode end: when the last slot is committed.

    Example:
        >>> import gymnasium
        >>> config = {"aps": 6, "ues": 3, "slots": 2}
        >>> env = gymnasium.make("cfenv/CellFreeTimeline-v0", config=config, wake_j=500)
        >>> observation, info = env.reset(seed=0)
        >>> for action in (2, 4, 12):  # Switch APs 2 and 4 on, and commit.
        ...     observation, reward, terminated, truncated, info = env.step(action)
        >>> info["slot"], info["wake_j"]
        (1, 1000.0)
    """

    action_type = SwitchAndMove

    def _start(self, problem: TimelineProblem) -> None:
        super()._start(problem)
        self._begin_slot(self._episode)

    def _begin_slot(self, episode: TimelineEpisode) -> None:
        self._edits, self._edits_left, self._paid_j = 0, 1.0, 0.0
        moves = episode.state.ue_operator[:, None] != np.arange(self.size[2])
        moves[episode.absent] = False
        self._mask[self.size[1] : -1] = moves.ravel() & (episode.problem.scenario == "flexible")

    def _play(self, episode: TimelineEpisode, action: Any) -> float:
        commit = len(self._mask) - 1
        if not (isinstance(action, int | np.integer) and 0 <= action <= commit):
            action = self._encoding.checked(action)[0, 0]
        paid_j, number = self._paid_j, int(action)
        if number != commit:
            self._edits += 1
            self._edits_left = 1 - self._edits / self._encoding.step_limit
            if self._mask[number]:
                self._paid_j += self._edit(episode, number)
            if self._edits_left > 0:
                return self._paid_j - paid_j
        cost_j = episode.commit()
        self._begin_slot(episode)
        return cost_j - paid_j

    def _edit(self, episode: TimelineEpisode, number: int) -> float:
        """Switch an AP or move a UE, and return the joules that are due at once."""
        (_, aps, operators), (active, ue_operator) = self.size, episode.state
        before_j = episode.open_cost_j()
        if number < aps:
            active[number] = not active[number]
            episode.serve([int(episode.problem.timeline.networks[0].ap_operator[number])])
        else:
            k, m = divmod(number - aps, operators)
            old, ue_operator[k] = int(ue_operator[k]), m
            self._mask[number], self._mask[number - m + old] = False, True
            episode.serve([old, m])
        return episode.open_cost_j() - before_j if self._dense else 0.0
