"""The action that sets prices for the slot solver: `CellFreeTimelinePrices-v0`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from cfenv.arrays import Bools, as_floats, require
from cfenv.checks import warn
from cfenv.envs.base import check_scenario
from cfenv.envs.timeline_env import TimelineEnv, TimelineEpisode
from cfenv.timeline.costs import State


class CellFreeTimelinePricesEnv(TimelineEnv):
    """`cfenv/CellFreeTimelinePrices-v0`: set prices, and let the slot solver choose by them.

    A price is the agent's estimate of what a choice will cost in later slots. The solver picks the
    state with the least sum of real cost and prices. Only the real cost is paid. Prices of zero
    give the `myopic` policy.

    - Action: a `Box` in [−1, 1], to which actions are clipped. Entry l is the price of AP l being
      on, in units of `wake_j`. In the flexible scenario, entry L + kM + m is the price of UE k
      being at operator m, in units of `handover_j`.
    - Observation: as in `CellFreeTimelineEnv`.
    - Reward: the slot's real cost divided by −10,000 J.
    - Episode end: after the last slot.

    `actions_for` gives actions whose schedule costs no more than the given one, wherever the slot
    solver is exact.

    Example:
        >>> import gymnasium
        >>> import numpy as np
        >>> config = {"aps": 6, "ues": 3, "slots": 2}
        >>> env = gymnasium.make("cfenv/CellFreeTimelinePrices-v0", config=config)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(np.zeros(6 + 3 * 2))
        >>> reward == -info["total_j"] / 10_000
        True
    """

    def _new_action_space(self) -> spaces.Space[Any]:
        ues, aps, operators = self.size
        self._length = aps + (ues * operators if self.scenario == "flexible" else 0)
        return spaces.Box(-1.0, 1.0, (self._length,), np.float32)

    def _check_parameters(self, parameters: Mapping[str, Any]) -> None:
        super()._check_parameters(parameters)
        check_scenario(parameters, self.scenario)
        units = {"wake_j": "APs"} | ({"handover_j": "UEs"} if self.scenario == "flexible" else {})
        for name, whose in units.items():
            if parameters[name] == 0:
                warn(
                    f"the {whose}' prices are in units of {name}, which is 0, so those actions "
                    f"do nothing: make {name} positive, or use cfenv/CellFreeTimelineOneShot-v0"
                )

    def _play(self, episode: TimelineEpisode, action: Any) -> float:
        prices = as_floats("an action", action, (self._length,), finite=False)
        require("an action", prices, ~np.isnan(prices), "numbers")
        (ues, aps, _), problem, prices = self.size, episode.problem, prices.clip(-1, 1)
        ap_j = problem.wake_j * prices[:aps]
        ue_j = problem.handover_j * prices[aps:].reshape(ues, -1) if len(prices) > aps else 0
        slot = problem.slot(episode.slot, episode.last)
        episode.state.active[:], episode.state.ue_operator[:] = slot.solve(ap_j, ue_j)
        episode.effort_limited |= slot.effort_limited
        episode.serve_all()
        return episode.commit()

    def _route(self, start: State, goal: State, links: Bools) -> list[Any]:
        # At these prices, another state wins only if it saves more than the switch to `goal` costs.
        at_operator = goal.ue_operator[:, None] == np.arange(self.size[2])
        chosen = np.concatenate([goal.active, at_operator.ravel()])[: self._length]
        return [np.where(chosen, -1, 1).astype(np.float32)]
