"""The action that sets every AP and UE: `CellFreeOneShot-v0` and `CellFreeTimelineOneShot-v0`."""

from typing import Any

import numpy as np

from cfenv.arrays import Bools, Ints
from cfenv.compiled import call_unchecked, inner_kernel, kernel
from cfenv.envs.discrete_actions import DiscreteActions, Plan, may_join
from cfenv.envs.snapshot_env import SnapshotEnv
from cfenv.envs.timeline_env import DiscreteTimelineEnv, TimelineEpisode
from cfenv.envs.vector import SnapshotVectorEnv
from cfenv.model.evaluator import Constraints
from cfenv.timeline.costs import State


@inner_kernel
def _act(action: Ints, constraints: Constraints, plan: Plan) -> bool:
    aps, operators = len(plan.active), len(constraints.capacity)
    for ap in range(aps):
        plan.active[ap] = action[ap] == 1
    for k in range(len(action) - aps):
        if plan.mask[2 * aps + k * operators + action[aps + k]]:
            plan.ue_operator[k] = action[aps + k]
    return True


@inner_kernel
def _write_mask(constraints: Constraints, plan: Plan) -> None:
    first, operators = 2 * len(plan.active), len(constraints.capacity)
    for k in range((len(plan.mask) - first) // operators):  # The fixed scenario has no UE parts.
        for m in range(operators):
            plan.mask[first + k * operators + m] = (
                may_join(constraints, k, m) if constraints.se[k] > 0 else m == plan.ue_operator[k]
            )


class OneShot(DiscreteActions):
    """An action has 0 or 1 for each AP and then, in the flexible scenario, each UE's operator."""

    act, write_mask = staticmethod(_act), staticmethod(_write_mask)
    depends_on_scenario = True
    step_limit = 1

    def __init__(self, size: tuple[int, int, int], scenario: str) -> None:
        super().__init__(size, scenario)
        ues, aps, operators = size
        self.choices = np.array([2] * aps + [operators] * (ues if scenario == "flexible" else 0))
        self.shape = self.choices.shape

    def _describe_space(self) -> str:
        ues, aps, operators = self.size
        then = f", then {ues} operators from 0 to {operators - 1}"
        return f"{aps} switches of 0 or 1{then if self.scenario == 'flexible' else ''}"

    def route(self, start: State, goal: State, links: Bools) -> list[Any]:
        return [np.concatenate(goal)[: len(self.choices)]]


class CellFreeOneShotEnv(SnapshotEnv):
    """`cfenv/CellFreeOneShot-v0`: choose the whole plan for one network in a single step.

    - Action: `MultiDiscrete`, with 0 or 1 for each of the L APs and then, in the flexible
      scenario, an operator for each of the K UEs. The environment adds the fewest links that meet
      the targets.
    - Observation and reward: as in `CellFreeEnv`.
    - Episode end: after that step.

    Example:
        >>> import gymnasium
        >>> config = {"aps": 6, "ues": 3, "side_m": 300}
        >>> env = gymnasium.make("cfenv/CellFreeOneShot-v0", config=config, scenario="fixed")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([1, 1, 1, 1, 1, 1])
        >>> terminated, info["feasible"]
        (True, True)
    """

    action_type = OneShot


class CellFreeOneShotVectorEnv(SnapshotVectorEnv):
    """Many copies of `CellFreeOneShotEnv`, which `gymnasium.make_vec` makes for its id.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("cfenv/CellFreeOneShot-v0", 4, config={"aps": 6, "ues": 3})
        >>> envs.action_space.shape  # 4 copies, each with 6 APs and 3 UEs
        (4, 9)
    """

    action_type = OneShot


class CellFreeTimelineOneShotEnv(DiscreteTimelineEnv):
    """`cfenv/CellFreeTimelineOneShot-v0`: make all the choices for a slot in one step.

    - Action: `MultiDiscrete`, with 0 or 1 for each of the L APs and then, in the flexible
      scenario, an operator for each of the K UEs. Nothing is ever masked.
    - Observation: as in `CellFreeTimelineEnv`.
    - Reward: the slot's cost divided by −10,000 J.
    - Episode end: after the last slot.

    Example:
        >>> import gymnasium
        >>> config = {"aps": 6, "ues": 3, "slots": 2}
        >>> env = gymnasium.make(
        ...     "cfenv/CellFreeTimelineOneShot-v0", config=config, scenario="fixed", wake_j=500
        ... )
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([1, 1, 1, 0, 0, 0])
        >>> info["slot"], info["wake_j"]
        (1, 1500.0)
    """

    action_type = OneShot

    def _play(self, episode: TimelineEpisode, action: Any) -> float:
        choices, state = self._encoding.choices, episode.state
        # The kernel checks an int64 array far more quickly than NumPy would.
        is_usual = type(action) is np.ndarray and action.dtype == np.int64
        is_usual = is_usual and action.shape == choices.shape
        if not (is_usual and call_unchecked(_set_state, action.copy(), choices, state)):
            call_unchecked(_set_state, self._encoding.checked(action)[0].copy(), choices, state)
        episode.serve_all()
        return episode.commit()


@kernel
def _set_state(action: Ints, choices: Ints, state: State) -> bool:
    """Write an action into `state` if it lies in the space, and return whether it does."""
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
