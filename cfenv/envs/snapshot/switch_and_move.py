"""`cfenv/CellFree-v0`: an action switches an AP or moves a UE."""

from typing import Any

import numpy as np

from cfenv.arrays import Bools, Ints
from cfenv.compiled import inner_kernel
from cfenv.envs.snapshot.actions import Actions, may_join
from cfenv.envs.snapshot.env import SnapshotEnv
from cfenv.envs.snapshot.state import Plan
from cfenv.envs.snapshot.vector import SnapshotVectorEnv
from cfenv.model.evaluator import Constraints


@inner_kernel
def _act(action: Ints, rules: Constraints, plan: Plan) -> bool:
    number, aps = action[0], len(plan.active)
    if number == len(plan.mask) - 1:
        return True
    if number < aps:
        plan.active[number] = not plan.active[number]
    elif plan.mask[number]:
        k, m = divmod(number - aps, len(rules.capacity))
        plan.ue_operator[k] = m
    return False


@inner_kernel
def _write_mask(rules: Constraints, plan: Plan) -> None:
    aps, operators = len(plan.active), len(rules.capacity)
    for k in range(len(plan.ue_operator)):
        for m in range(operators):
            plan.mask[aps + k * operators + m] = (
                rules.se[k] > 0 and m != plan.ue_operator[k] and may_join(rules, k, m)
            )


class SwitchAndMove(Actions):
    """l switches AP l, L + kM + m moves UE k to operator m, and the last action stops."""

    act, write_mask = staticmethod(_act), staticmethod(_write_mask)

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


class CellFreeEnv(SnapshotEnv):
    """`cfenv/CellFree-v0`: build a plan by switching APs and moving UEs.

    - Action: l switches AP l, L + kM + m moves UE k to operator m, and the last one stops. The
      environment adds the fewest links that meet the targets.
    - Observation: `aps`, `ues`, `links` and `network`; `observation_tables` names their features.
    - Reward: the change in the plan's score, by default `default_reward`.
    - Termination: on stop, or after 2(L + K) steps.
    """

    action_type = SwitchAndMove


class CellFreeVectorEnv(SnapshotVectorEnv):
    """`cfenv/CellFree-v0` for `gymnasium.make_vec`."""

    action_type = SwitchAndMove
