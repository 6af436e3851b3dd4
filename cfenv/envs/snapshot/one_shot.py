"""`cfenv/CellFreeOneShot-v0`: one action sets every AP and every UE."""

from typing import Any

import numpy as np
from gymnasium import spaces

from cfenv.arrays import Bools, Ints
from cfenv.compiled import inner_kernel
from cfenv.envs.arguments import check_scenario
from cfenv.envs.snapshot.actions import Actions, may_join
from cfenv.envs.snapshot.env import SnapshotEnv
from cfenv.envs.snapshot.state import Plan
from cfenv.envs.snapshot.vector import SnapshotVectorEnv
from cfenv.model.evaluator import Constraints
from cfenv.model.problem import Problem


@inner_kernel
def _act(action: Ints, rules: Constraints, plan: Plan) -> bool:
    aps, operators = len(plan.active), len(rules.capacity)
    for ap in range(aps):
        plan.active[ap] = action[ap] == 1
    for k in range(len(action) - aps):
        if plan.mask[2 * aps + k * operators + action[aps + k]]:
            plan.ue_operator[k] = action[aps + k]
    return True


@inner_kernel
def _write_mask(rules: Constraints, plan: Plan) -> None:
    first, operators = 2 * len(plan.active), len(rules.capacity)
    for k in range((len(plan.mask) - first) // operators):  # None in the fixed scenario.
        for m in range(operators):
            plan.mask[first + k * operators + m] = (
                may_join(rules, k, m) if rules.se[k] > 0 else m == plan.ue_operator[k]
            )


class OneShot(Actions):
    """Every AP's switch and then, in the flexible scenario, every UE's operator."""

    act, write_mask = staticmethod(_act), staticmethod(_write_mask)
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


class CellFreeOneShotEnv(SnapshotEnv):
    """`cfenv/CellFreeOneShot-v0`: as `CellFreeEnv`, in one step.

    - Action: every AP's switch and then, in the flexible scenario, every UE's operator.
    - Termination: after that step.
    """

    action_type = OneShot


class CellFreeOneShotVectorEnv(SnapshotVectorEnv):
    """`cfenv/CellFreeOneShot-v0` for `gymnasium.make_vec`."""

    action_type = OneShot
