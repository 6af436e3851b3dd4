"""The one-shot environment on timelines, with its action split among agents."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from cfenv.arrays import Floats32, Ints
from cfenv.checks import one_of
from cfenv.envs.arguments import refuse_unknown
from cfenv.envs.observation import Info, Observation, observation_tables
from cfenv.envs.timeline.actions import CellFreeTimelineOneShotEnv
from cfenv.envs.timeline.env import REWARD_UNIT_J, TimelineEnv
from cfenv.envs.timeline.source import TimelineMaker
from cfenv.io import TimelineSource
from cfenv.io.configs import ConfigLike
from cfenv.multi_agent.roles import Operators, Roles, Sites
from cfenv.timeline.prices import State
from cfenv.timeline.problem import HANDOVER_J, OUTAGE_J, WAKE_J, TimelineProblem
from cfenv.timeline.report import TimelineEvaluation

Central = gymnasium.Env[Observation, Any]
_ROLES: dict[str, Callable[[TimelineEnv], Roles]] = {"operators": Operators, "sites": Sites}


def parallel_env(
    agents: str = "operators",
    *,
    reward: str = "team",
    scenario: str = "flexible",
    wake_j: float = WAKE_J,
    handover_j: float = HANDOVER_J,
    outage_j: float = OUTAGE_J,
    config: ConfigLike = None,
    timelines: TimelineSource | TimelineMaker | None = None,
    fresh_demand: bool | None = None,
    episodes_per_timeline: int | None = None,
    dense: bool = True,
    render_mode: str | None = None,
    **unknown: Any,
) -> "CellFreeParallelEnv":
    """A PettingZoo environment in which all agents act once a slot.

    Args:
        agents: "operators", or "sites" for each AP and, in the flexible scenario, each UE.
        reward: "team" pays every agent the whole cost, and "own" each operator its share.

    The other arguments are those of `cfenv/CellFreeTimelineOneShot-v0`.
    """
    refuse_unknown(unknown, parallel_env)
    central = CellFreeTimelineOneShotEnv(
        scenario=scenario,
        wake_j=wake_j,
        handover_j=handover_j,
        outage_j=outage_j,
        config=config,
        timelines=timelines,
        fresh_demand=fresh_demand,
        episodes_per_timeline=episodes_per_timeline,
        dense=dense,
        render_mode=render_mode,
    )
    return CellFreeParallelEnv(central, agents, reward)


class CellFreeParallelEnv(ParallelEnv[str, Observation, Any]):
    """What `parallel_env` makes. Every agent's `info` is the central one, without its mask."""

    reward_unit_j = REWARD_UNIT_J

    def __init__(self, central: Central, agents: str, reward: str) -> None:
        agents, reward = one_of("agents", agents, _ROLES), one_of("reward", reward, ("team", "own"))
        if reward == "own" and agents != "operators":
            raise ValueError("reward='own' needs agents='operators': a site has no cost of its own")
        assert isinstance(central.unwrapped, CellFreeTimelineOneShotEnv)
        self._central, self._core = central, central.unwrapped
        self._roles, self._agents, self._reward = _ROLES[agents](self._core), agents, reward
        self._observation: Observation | None = None
        self.metadata = {**central.metadata, "name": "cfenv_timeline_v0", "is_parallelizable": True}
        self.render_mode = central.render_mode
        self.observation_spaces = self._roles.observation_spaces
        self.action_spaces = self._roles.action_spaces
        self.state_space = spaces.flatten_space(central.observation_space)
        self.possible_agents, self.agents = list(self.action_spaces), []

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """Equal for all agents of one kind."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """Equal for all agents of one kind."""
        return self.action_spaces[agent]

    @property
    def problem(self) -> TimelineProblem:
        """This episode's problem."""
        return self._core.problem

    @property
    def schedule(self) -> State:
        """(`active`, `ue_operator`), with a row for each slot so far."""
        return self._core.schedule

    @property
    def evaluation(self) -> TimelineEvaluation:
        """The evaluator's report on the schedule, once the episode has ended."""
        return self._core.evaluation

    def actions_for(
        self, active: ArrayLike, ue_operator: ArrayLike | None = None
    ) -> list[dict[str, Any]]:
        """A dict of actions for each slot of a whole schedule."""
        central = self._core.actions_for(active, ue_operator)
        return [self._by_agent(self._roles.split(action)) for action in central]

    def around(self, wrap: Callable[[Central], Central]) -> "CellFreeParallelEnv":
        """The same agents on the wrapped central environment. `WithOptimum` calls this."""
        return CellFreeParallelEnv(wrap(self._central), self._agents, self._reward)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], dict[str, Info]]:
        """Start an episode, on `options["problem"]` if that is given."""
        if options == {"options": 1}:  # PettingZoo's API test demands that this be accepted.
            options = None
        observation, info = self._central.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._shown(observation, info)

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[
        dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]
    ]:
        """Play one slot, with an action from every agent."""
        if not self.agents:
            raise ResetNeeded("the episode has ended, or none has begun: call reset() first")
        action = self._roles.joined(self._checked(actions))
        last = copy.deepcopy(self._core.episode.last) if self._reward == "own" else None
        observation, reward, terminated, truncated, info = self._central.step(action)
        rewards = dict.fromkeys(self.agents, float(reward))
        if last is not None:
            assert isinstance(self._roles, Operators)
            rewards = self._by_agent((-self._roles.costs_j(last) / REWARD_UNIT_J).tolist())
        observations, infos = self._shown(observation, info)
        ends = dict.fromkeys(self.agents, terminated), dict.fromkeys(self.agents, truncated)
        if terminated or truncated:
            self.agents = []
        return observations, rewards, *ends, infos

    def state(self) -> Floats32:
        """For a centralised critic: the central observation's tables, end to end."""
        if self._observation is None:
            raise ResetNeeded("there is no state yet: call reset() first")
        return np.concatenate(list(self._observation.values()))

    def render(self) -> Any:
        """Draw the episode, as `render_mode` says."""
        return self._central.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._central.close()

    def _by_agent(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))

    def _shown(
        self, observation: Observation, info: Info
    ) -> tuple[dict[str, Observation], dict[str, Info]]:
        self._observation = observation
        del info["action_mask"]
        parts = self._roles.observations(observation_tables(observation))
        return self._by_agent(parts), {agent: info.copy() for agent in self.possible_agents}

    def _checked(self, actions: Any) -> Ints:
        """A row or number for each agent."""
        if not isinstance(actions, Mapping):
            raise TypeError(f"actions must be a dict by agent, not a {type(actions).__name__}")
        for agent in actions:
            if agent not in self.action_spaces:
                raise ValueError(f"there is no agent {agent!r}: see possible_agents")
        for agent, space in self.action_spaces.items():
            if agent not in actions:
                raise ValueError(f"every agent acts in every slot, but {agent} has no action")
            if not _holds(space, actions[agent]):
                given = repr(actions[agent])[:200]
                raise ValueError(f"the action of {agent} must be in {space}, not {given}")
        return np.array([actions[agent] for agent in self.possible_agents], np.int64)


def _holds(space: spaces.Space[Any], action: Any) -> bool:
    """As `contains`, but whole numbers of any type will do, as in the central environment."""
    try:
        array = np.asarray(action)
    except ValueError:
        return False
    if array.shape != space.shape or array.dtype.kind not in "biuf":
        return False
    choices = space.n if isinstance(space, spaces.Discrete) else getattr(space, "nvec", 0)
    return bool(((array >= 0) & (array < choices) & (array == np.floor(array))).all())
