"""A timeline for many agents, as a PettingZoo environment. It needs the `multi-agent` extra.

The environment wraps a central Gymnasium environment. An `AgentSplit` divides the central
observation among the agents, and joins their actions into the central one.
"""

import abc
import copy
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Floats, Floats32, Ints
from cfenv.checks import one_of
from cfenv.envs.actions.one_shot import CellFreeTimelineOneShotEnv
from cfenv.envs.actions.sleep import CellFreeSleepEnv
from cfenv.envs.base import NO_EPISODE, refuse_unknown
from cfenv.envs.observation import (
    Info,
    Observation,
    ObservationTables,
    observation_tables,
    table_space,
)
from cfenv.envs.source import TimelineMaker
from cfenv.envs.timeline_env import REWARD_UNIT_J, TimelineEnv, TimelineReward
from cfenv.io import TimelineSource
from cfenv.io.configs import ConfigLike
from cfenv.timeline.costs import State
from cfenv.timeline.problem import TimelineEvaluation, TimelineProblem, has_lead

try:
    from pettingzoo import ParallelEnv
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "cfenv.multi_agent needs PettingZoo: install cfenv with its multi-agent extra",
        name=error.name,
    ) from error

__all__ = ["CellFreeParallelEnv", "parallel_env"]

CentralEnv = gymnasium.Env[Observation, Any]


def parallel_env(
    agents: str = "operators",
    *,
    reward: str | TimelineReward = "team",
    config: ConfigLike = None,
    timelines: TimelineSource | TimelineMaker | None = None,
    fresh_demand: bool | None = None,
    episodes_per_timeline: int | None = None,
    dense: bool = True,
    render_mode: str | None = None,
    **parameters: Any,
) -> "CellFreeParallelEnv":
    """Make a PettingZoo environment in which all agents act at once, one step for each slot.

    Together the agents play `cfenv/CellFreeTimelineOneShot-v0`. If the problem has a lead, as with
    `sleep="deep"`, they play `cfenv/CellFreeSleep-v0`, and decide only the APs.

    Args:
        agents: "operators" gives an agent for each operator. It switches its own APs, and chooses
            the operator of each UE whose home it is. "sites" gives an agent for each AP and, in
            the flexible scenario, for each UE.
        reward: "team" pays every agent the slot's whole cost divided by −10,000 J. "own" pays each
            operator only for its power and wakes, and for its home UEs' handovers and outages.
            A function is the central environment's `reward`, which every agent is paid.
        config: The configuration for drawing timelines or reading files.
        timelines: A file, a suite's name or a sequence to pick from, or a function from a NumPy
            generator to a timeline. By default timelines are drawn from `config`.
        fresh_demand: Whether each episode draws new targets. By default it does on drawn timelines.
        episodes_per_timeline: How many consecutive episodes share a timeline.
        dense: It has no effect, since a slot is one step.
        render_mode: None, "rgb_array" or "human".
        **parameters: The parameters of `TimelineProblem`, such as `scenario` and `sleep`.

    Returns:
        The environment, in PettingZoo's parallel API.

    Example:
        >>> from cfenv.multi_agent import parallel_env
        >>> env = parallel_env("operators", config={"aps": 6, "ues": 3, "slots": 2})
        >>> observations, infos = env.reset(seed=0)
        >>> env.agents
        ['operator_0', 'operator_1']
        >>> actions = {agent: env.action_space(agent).sample() for agent in env.agents}
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> infos["operator_0"]["slot"]
        1
    """
    refuse_unknown(parameters, TimelineProblem, parallel_env)
    central_class = CellFreeSleepEnv if has_lead(parameters) else CellFreeTimelineOneShotEnv
    central = central_class(
        config=config,
        timelines=timelines,
        fresh_demand=fresh_demand,
        episodes_per_timeline=episodes_per_timeline,
        reward=reward if callable(reward) else None,
        dense=dense,
        render_mode=render_mode,
        **parameters | {"sleep": parameters.get("sleep") or "instant"},
    )
    return CellFreeParallelEnv(central, agents, "team" if callable(reward) else reward)


class CellFreeParallelEnv(ParallelEnv[str, Observation, Any]):
    """The environment that `parallel_env` makes. See that function for an example.

    Every agent's `info` is a copy of the central environment's, without the action mask.

    Args:
        central: A `cfenv/CellFreeTimelineOneShot-v0` or `cfenv/CellFreeSleep-v0`, wrapped or not.
        agents: "operators" or "sites".
        reward: "team" or "own".
    """

    reward_unit_j = REWARD_UNIT_J

    def __init__(self, central: CentralEnv, agents: str, reward: str) -> None:
        self._split_name = one_of("agents", agents, _SPLITS)
        self._reward = one_of("reward", reward, ("team", "own"))
        if reward == "own" and agents != "operators":
            raise ValueError("reward='own' needs agents='operators': a site has no cost of its own")
        if not isinstance(central.unwrapped, CellFreeTimelineOneShotEnv | CellFreeSleepEnv):
            raise TypeError(
                "central must be a cfenv/CellFreeTimelineOneShot-v0 or a cfenv/CellFreeSleep-v0, "
                f"not {central}"
            )
        self._central, self._core = central, central.unwrapped
        self._split = _SPLITS[agents](self._core)
        self._observation: Observation | None = None
        self.metadata = {**central.metadata, "name": "cfenv_timeline_v0", "is_parallelizable": True}
        self.render_mode = central.render_mode
        self.observation_spaces = self._split.observation_spaces
        self.action_spaces = self._split.action_spaces
        self.state_space = spaces.flatten_space(central.observation_space)
        self.possible_agents, self.agents = list(self.action_spaces), []

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """Return an agent's observation space. Agents of the same kind have equal spaces."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """Return an agent's action space. Agents of the same kind have equal spaces."""
        return self.action_spaces[agent]

    @property
    def problem(self) -> TimelineProblem:
        """The problem of the current episode."""
        return self._core.problem

    @property
    def schedule(self) -> State:
        """`active` (t, L) and `ue_operator` (t, K) of the t slots that are played so far."""
        return self._core.schedule

    @property
    def evaluation(self) -> TimelineEvaluation:
        """The evaluation of the whole schedule. It exists once the episode has ended."""
        return self._core.evaluation

    def actions_for(
        self, active: ArrayLike, ue_operator: ArrayLike | None = None
    ) -> list[dict[str, Any]]:
        """Return the actions that play a whole schedule: for each slot, a dict by agent.

        Args:
            active: (T, L), whether each AP is on in each slot.
            ue_operator: (T, K), each UE's operator. By default the cheapest in each slot in turn.
        """
        central = self._core.actions_for(active, ue_operator)
        return [self._by_agent(self._split.agents_actions(action)) for action in central]

    def wrap_central(self, wrap: Callable[[CentralEnv], CentralEnv]) -> "CellFreeParallelEnv":
        """Return the same agents on the wrapped central environment. Internal."""
        return CellFreeParallelEnv(wrap(self._central), self._split_name, self._reward)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], dict[str, Info]]:
        """Start an episode, on `options["problem"]` if that is given."""
        if options == {"options": 1}:  # PettingZoo's API test demands that this be accepted.
            options = None
        observation, info = self._central.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._distribute(observation, info)

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[
        dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]
    ]:
        """Play one slot, with an action from every agent."""
        if not self.agents:
            raise ResetNeeded(NO_EPISODE)
        action = self._split.central_action(self._checked(actions))
        first = self._core.episode.slot
        observation, reward, terminated, truncated, info = self._central.step(action)
        rewards = dict.fromkeys(self.agents, float(reward))
        if self._reward == "own":
            costs_j = _operators_costs_j(self._core, first)
            rewards = self._by_agent((-costs_j / REWARD_UNIT_J).tolist())
        observations, infos = self._distribute(observation, info)
        ends = dict.fromkeys(self.agents, terminated), dict.fromkeys(self.agents, truncated)
        if terminated or truncated:
            self.agents = []
        return observations, rewards, *ends, infos

    def state(self) -> Floats32:
        """Return the central observation as one flat array, for a centralised critic."""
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

    def _distribute(
        self, observation: Observation, info: Info
    ) -> tuple[dict[str, Observation], dict[str, Info]]:
        """Turn the central observation and `info` into those of each agent."""
        self._observation = observation
        info.pop("action_mask", None)
        parts = self._split.observations(observation_tables(observation))
        return self._by_agent(parts), {agent: info.copy() for agent in self.possible_agents}

    def _checked(self, actions: Any) -> Ints:
        """Return the actions as an array with a row, or a number, for each agent."""
        if not isinstance(actions, Mapping):
            raise TypeError(f"actions must be a dict by agent, not a {type(actions).__name__}")
        for agent in actions:
            if agent not in self.action_spaces:
                raise ValueError(f"there is no agent {agent!r}: see possible_agents")
        for agent, space in self.action_spaces.items():
            if agent not in actions:
                raise ValueError(f"every agent acts in every slot, but {agent} has no action")
            if not _contains(space, actions[agent]):
                given = repr(actions[agent])[:200]
                raise ValueError(f"the action of {agent} must be in {space}, not {given}")
        return np.array([actions[agent] for agent in self.possible_agents], np.int64)


def _contains(space: spaces.Space[Any], action: Any) -> bool:
    """Do as `space.contains`, but accept whole numbers of any type, as the central one does."""
    try:
        array = np.asarray(action)
    except ValueError:
        return False
    if array.shape != space.shape or array.dtype.kind not in "biuf":
        return False
    choices = space.n if isinstance(space, spaces.Discrete) else getattr(space, "nvec", 2)
    return bool(((array >= 0) & (array < choices) & (array == np.floor(array))).all())


def _operators_costs_j(core: TimelineEnv, first: int) -> Floats:
    """Split the cost of the committed slots, from slot `first` on, by operator.

    An operator pays for its power and wakes, and for the handovers and outages of its home UEs.
    """
    problem, report = core.problem, core.episode.evaluation()
    amounts = report.power_w, report.wakes, report.handovers, report.unserved
    power_w, wakes, handovers, unserved = (rows[first:].sum(axis=0) for rows in amounts)
    ap_j = problem.wake_j * wakes
    ue_j = problem.handover_j * handovers + problem.outage_j * unserved
    penalties_j = np.bincount(_owners(problem), np.concatenate([ap_j, ue_j]), len(power_w))
    costs_j: Floats = problem.timeline.slot_s * power_w + penalties_j
    return costs_j


def _owners(problem: TimelineProblem) -> Ints:
    """Return the operator of each AP and then the home operator of each UE, with shape (L + K,)."""
    return np.concatenate([problem.timeline.networks[0].ap_operator, problem.start.ue_operator])


class AgentSplit(abc.ABC):
    """Says who the agents are, and which part of the central task each one sees and decides.

    Attributes:
        observation_spaces: The spaces by agent.
        action_spaces: The spaces by agent.
    """

    def __init__(self, core: TimelineEnv) -> None:
        self._core = core
        self.observation_spaces: dict[str, spaces.Space[Any]] = {}
        self.action_spaces: dict[str, spaces.Space[Any]] = {}

    @abc.abstractmethod
    def observations(self, tables: ObservationTables) -> Iterator[Observation]:
        """Yield each agent's part of the central observation, in new flat arrays."""

    @abc.abstractmethod
    def central_action(self, actions: Ints) -> Ints:
        """Join the agents' actions, a row or a number for each, into the central action."""

    @abc.abstractmethod
    def agents_actions(self, action: Ints) -> list[Any]:
        """Split the central action into each agent's action."""


class OperatorAgents(AgentSplit):
    """Each operator switches its own APs, and chooses the operator of each UE whose home it is.

    Which APs and UEs these are depends on the timeline, but spaces must not. So every operator has
    the central spaces. The features that it cannot see are zero. The extra observation `own` marks
    the entries of its action that count.
    """

    def __init__(self, core: TimelineEnv) -> None:
        super().__init__(core)
        assert isinstance(core.observation_space, spaces.Dict)
        shape = core.action_space.shape or ()
        self._length: int = shape[0]
        for m in range(core.size[2]):
            own = {"own": spaces.Box(0.0, 1.0, shape, np.float32)}
            tables = copy.deepcopy(core.observation_space.spaces)
            self.observation_spaces[f"operator_{m}"] = spaces.Dict(tables | own)
            self.action_spaces[f"operator_{m}"] = copy.deepcopy(core.action_space)

    def observations(self, tables: ObservationTables) -> Iterator[Observation]:
        (_, ap_count, operators), owners = self._core.size, _owners(self._core.problem)
        hosts = self._core.episode.state.ue_operator
        is_flexible = self._core.problem.scenario == "flexible"
        for m in range(operators):
            own = owners == m
            aps, ues = own[:ap_count], own[ap_count:] | (hosts == m)
            visible: dict[str, Bools] = {
                "aps": aps,
                "links": ues[:, None] | aps if is_flexible else ues[:, None] & aps,
                "network": np.array(True),
                "operators": np.arange(operators) == m,
                "ues": ues,
            }
            yield {
                name: np.where(rows[..., None], getattr(tables, name).values, 0).ravel()
                for name, rows in visible.items()
            } | {"own": own[: self._length].astype(np.float32)}

    def central_action(self, actions: Ints) -> Ints:
        return actions[_owners(self._core.problem)[: self._length], np.arange(self._length)]

    def agents_actions(self, action: Ints) -> list[Any]:
        owners = _owners(self._core.problem)[: self._length]
        return [np.where(owners == m, action, 0) for m in range(self._core.size[2])]


class SiteAgents(AgentSplit):
    """Each AP switches itself and, if the central action moves UEs, each UE chooses its operator.

    A site sees its own row, its links, the sites at their other ends, and its operator's row.
    """

    def __init__(self, core: TimelineEnv) -> None:
        super().__init__(core)
        ues, aps, operators = core.size
        self._moves_ues = core.action_space.shape != (aps,)
        for ap in range(aps):
            self.observation_spaces[f"ap_{ap}"] = table_space(core.features, ues, 1, 1)
            self.action_spaces[f"ap_{ap}"] = spaces.Discrete(2)
        for k in range(ues if self._moves_ues else 0):
            self.observation_spaces[f"ue_{k}"] = table_space(core.features, 1, aps, 1)
            self.action_spaces[f"ue_{k}"] = spaces.Discrete(operators)

    def observations(self, tables: ObservationTables) -> Iterator[Observation]:
        def part(ue: int | slice, ap: int | slice, operator: int) -> Observation:
            return {
                "aps": tables.aps.values[ap].flatten(),
                "links": tables.links.values[ue, ap].flatten(),
                "network": tables.network.values.flatten(),
                "operators": tables.operators.values[operator].flatten(),
                "ues": tables.ues.values[ue].flatten(),
            }

        for ap, m in enumerate(self._core.problem.timeline.networks[0].ap_operator.tolist()):
            yield part(slice(None), ap, m)
        if self._moves_ues:
            for k, m in enumerate(self._core.episode.last.ue_operator.tolist()):
                yield part(k, slice(None), m)

    def central_action(self, actions: Ints) -> Ints:
        return actions

    def agents_actions(self, action: Ints) -> list[Any]:
        return list(action.tolist())


_SPLITS: dict[str, Callable[[TimelineEnv], AgentSplit]] = {
    "operators": OperatorAgents,
    "sites": SiteAgents,
}
