"""The action that switches one link: `CellFreeLinks-v0`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cfenv.arrays import Bools, Ints
from cfenv.compiled import inner_kernel
from cfenv.envs.discrete_actions import DiscreteActions, Plan
from cfenv.envs.snapshot_env import SnapshotEnv
from cfenv.envs.vector import SnapshotVectorEnv
from cfenv.model.evaluator import Constraints
from cfenv.timeline.costs import State


@inner_kernel
def _act(action: Ints, constraints: Constraints, plan: Plan) -> bool:
    number, links = action[0], plan.links
    if number == links.size:
        return True
    if plan.mask[number]:
        ues, aps = links.shape
        k, ap = divmod(number, aps)
        links[k, ap] = not links[k, ap]
        # The UE's operator and the AP's switch follow from the links.
        plan.ue_operator[k], plan.active[ap] = plan.start_operator[k], False
        for other in range(aps):
            if links[k, other]:
                plan.ue_operator[k] = constraints.ap_operator[other]
        for i in range(ues):
            plan.active[ap] |= links[i, ap]
    return False


@inner_kernel
def _write_mask(constraints: Constraints, plan: Plan) -> None:
    ues, aps = plan.links.shape
    for k in range(ues):
        may_pick_operator = constraints.fixed_operator[k] < 0
        for ap in range(aps):
            may_pick_operator &= not plan.links[k, ap]
        for ap in range(aps):
            together = constraints.ap_operator[ap] == plan.ue_operator[k]
            plan.mask[k * aps + ap] = constraints.se[k] > 0 and (may_pick_operator or together)


class Links(DiscreteActions):
    """Action kL + l switches the link between UE k and AP l, and the last action stops."""

    act, write_mask = staticmethod(_act), staticmethod(_write_mask)
    picks_links = True

    def __init__(self, size: tuple[int, int, int], scenario: str) -> None:
        super().__init__(size, scenario)
        self.step_limit = size[0] * size[1] + 1
        self.choices = np.array([self.step_limit])

    def check_parameters(self, parameters: Mapping[str, Any]) -> None:
        if parameters["power"] == "controlled":
            raise ValueError(
                "CellFreeLinks-v0 gives each link its fixed share: for power='controlled', use "
                "CellFree-v0 or CellFreeOneShot-v0"
            )

    def route(self, start: State, goal: State, links: Bools) -> list[Any]:
        if (goal.active != links.any(axis=0)).any():
            raise ValueError("no actions lead to this plan: here an AP is on only if it has a link")
        return [*np.flatnonzero(links).tolist(), links.size]


class CellFreeLinksEnv(SnapshotEnv):
    """`cfenv/CellFreeLinks-v0`: build a plan for one network link by link.

    The agent has the paper's whole decision space, and the environment adds no links of its own.

    - Action: `Discrete(KL + 1)`. Action kL + l switches the link between UE k and AP l, and the
      last action stops. An AP is on while it has a link. Links to a second operator are masked.
    - Observation and reward: as in `CellFreeEnv`, but margins are those of the present links.
    - Episode end: on stop, or after KL + 1 steps.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("cfenv/CellFreeLinks-v0", config={"aps": 6, "ues": 3})
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(1 * 6 + 4)
        >>> info["links"][1].tolist()  # AP 4 now serves UE 1.
        [False, False, False, False, True, False]
    """

    action_type = Links


class CellFreeLinksVectorEnv(SnapshotVectorEnv):
    """Many copies of `CellFreeLinksEnv`, which `gymnasium.make_vec` makes for its id.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("cfenv/CellFreeLinks-v0", 4, config={"aps": 6, "ues": 3})
        >>> observations, info = envs.reset(seed=0)
        >>> envs.action_masks().shape  # 4 copies, each with 3 × 6 links and the stop
        (4, 19)
    """

    action_type = Links
