"""`cfenv/CellFreeLinks-v0`: an action switches one link."""

from typing import Any

import numpy as np

from cfenv.arrays import Bools, Ints
from cfenv.compiled import inner_kernel
from cfenv.envs.snapshot.actions import Actions
from cfenv.envs.snapshot.env import SnapshotEnv
from cfenv.envs.snapshot.state import Plan
from cfenv.envs.snapshot.vector import SnapshotVectorEnv
from cfenv.model.evaluator import Constraints


@inner_kernel
def _act(action: Ints, rules: Constraints, plan: Plan) -> bool:
    number, links = action[0], plan.links
    if number == links.size:
        return True
    if plan.mask[number]:
        ues, aps = links.shape
        k, ap = divmod(number, aps)
        links[k, ap] = not links[k, ap]
        plan.ue_operator[k], plan.active[ap] = plan.start_operator[k], False
        for other in range(aps):
            if links[k, other]:
                plan.ue_operator[k] = rules.ap_operator[other]
        for i in range(ues):
            plan.active[ap] |= links[i, ap]
    return False


@inner_kernel
def _write_mask(rules: Constraints, plan: Plan) -> None:
    ues, aps = plan.links.shape
    for k in range(ues):
        free = rules.fixed_operator[k] < 0
        for ap in range(aps):
            free &= not plan.links[k, ap]
        for ap in range(aps):
            together = rules.ap_operator[ap] == plan.ue_operator[k]
            plan.mask[k * aps + ap] = rules.se[k] > 0 and (free or together)


class Links(Actions):
    """kL + l switches the link of UE k and AP l, and the last action stops."""

    act, write_mask = staticmethod(_act), staticmethod(_write_mask)
    picks_links = True

    def __init__(self, size: tuple[int, int, int], scenario: str) -> None:
        super().__init__(size, scenario)
        self.step_limit = size[0] * size[1] + 1
        self.choices = np.array([self.step_limit])

    def _route(self, start: Ints, chosen: Ints, links: Bools, active: Bools) -> list[Any]:
        if (active != links.any(axis=0)).any():
            raise ValueError("no actions lead to this plan: here an AP is on only if it has a link")
        return [*np.flatnonzero(links).tolist(), links.size]


class CellFreeLinksEnv(SnapshotEnv):
    """`cfenv/CellFreeLinks-v0`: as `CellFreeEnv`, but the agent picks every link.

    - Action: kL + l switches the link of UE k and AP l, and the last one stops. An AP is on while
      it has a link.
    - Termination: on stop, or after KL + 1 steps.
    """

    action_type = Links


class CellFreeLinksVectorEnv(SnapshotVectorEnv):
    """`cfenv/CellFreeLinks-v0` for `gymnasium.make_vec`."""

    action_type = Links
