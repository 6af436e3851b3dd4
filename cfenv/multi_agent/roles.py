"""Who the agents are, and what each one sees and decides."""

import abc
import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from cfenv.arrays import Bools, Floats, Ints
from cfenv.envs.observation import Observation, Tables, timeline_observation_space
from cfenv.envs.timeline.env import TimelineEnv
from cfenv.timeline.prices import State


class Roles(abc.ABC):
    """A split of the one-shot environment's observation and action.

    Attributes:
        observation_spaces: By agent.
        action_spaces: By agent.
    """

    def __init__(self, core: TimelineEnv) -> None:
        self._core, self._flexible = core, core.scenario == "flexible"
        self.observation_spaces: dict[str, spaces.Space[Any]] = {}
        self.action_spaces: dict[str, spaces.Space[Any]] = {}

    @property
    def _owners(self) -> Ints:
        return self._core.problem.timeline.networks[0].ap_operator

    @abc.abstractmethod
    def observations(self, tables: Tables) -> Iterator[Observation]:
        """Each agent's part of the central observation, in new flat arrays."""

    @abc.abstractmethod
    def joined(self, actions: Ints) -> Ints:
        """The central action, from a row or number for each agent."""

    @abc.abstractmethod
    def split(self, action: Ints) -> list[Any]:
        """Each agent's action, from the central one."""


class Operators(Roles):
    """Each operator decides its own APs, and who takes the UEs whose home it is.

    Which these are changes with the timeline. So that spaces stay, and are the same for all, each
    operator has the central ones, with zeros in what it does not see and no say outside `own`.
    """

    def __init__(self, core: TimelineEnv) -> None:
        super().__init__(core)
        assert isinstance(core.action_space, spaces.MultiDiscrete)
        assert isinstance(core.observation_space, spaces.Dict)
        choices = core.action_space.nvec
        self._length: int = len(choices)
        for m in range(core.size[2]):
            own = {"own": spaces.Box(0.0, 1.0, choices.shape, np.float32)}
            tables = copy.deepcopy(core.observation_space.spaces)
            self.observation_spaces[f"operator_{m}"] = spaces.Dict(tables | own)
            self.action_spaces[f"operator_{m}"] = spaces.MultiDiscrete(choices)

    @property
    def _deciders(self) -> Ints:
        """The operator that decides each entry of the central action."""
        return np.concatenate([self._owners, self._core.problem.start.ue_operator])[: self._length]

    def observations(self, tables: Tables) -> Iterator[Observation]:
        homes, hosts = self._core.problem.start.ue_operator, self._core.episode.last.ue_operator
        deciders, operators = self._deciders, np.arange(self._core.size[2])
        for m in operators:
            aps, ues = self._owners == m, (homes == m) | (hosts == m)
            seen: dict[str, Bools] = {
                "aps": aps,
                "links": ues[:, None] | aps if self._flexible else ues[:, None] & aps,
                "network": np.array(True),
                "operators": operators == m,
                "ues": ues,
            }
            yield {
                name: np.where(rows[..., None], getattr(tables, name).values, 0).ravel()
                for name, rows in seen.items()
            } | {"own": (deciders == m).astype(np.float32)}

    def joined(self, actions: Ints) -> Ints:
        return actions[self._deciders, np.arange(self._length)]

    def split(self, action: Ints) -> list[Any]:
        return [np.where(self._deciders == m, action, 0) for m in range(self._core.size[2])]

    def costs_j(self, last: State) -> Floats:
        """Each operator's share of the slot that was committed last, which followed `last`.

        It pays for its power and wakes, and for the handovers and outages of its home UEs.
        """
        problem, episode = self._core.problem, self._core.episode
        t, state, homes = episode.slot - 1, episode.committed(), problem.start.ue_operator
        links = np.zeros_like(episode.links)
        power_w = np.array([each.power_w for each in problem.costs(t).services(state, links)])
        unserved = (problem.timeline.se[t] > 0) & ~links.any(axis=1)
        ap_j = problem.wake_j * (state.active > last.active)
        ue_j = problem.handover_j * (state.ue_operator != last.ue_operator)
        ue_j += problem.outage_j * unserved
        payers = np.concatenate([self._owners, homes])
        penalties_j = np.bincount(payers, np.concatenate([ap_j, ue_j]), len(power_w))
        costs_j: Floats = problem.timeline.slot_s * power_w + penalties_j
        return costs_j


class Sites(Roles):
    """Each AP decides its switch and, in the flexible scenario, each UE its operator.

    A site sees its own row, its links, the sites at their other ends, and its operator's row.
    """

    def __init__(self, core: TimelineEnv) -> None:
        super().__init__(core)
        ues, aps, operators = core.size
        for ap in range(aps):
            self.observation_spaces[f"ap_{ap}"] = timeline_observation_space(ues, 1, 1)
            self.action_spaces[f"ap_{ap}"] = spaces.Discrete(2)
        for k in range(ues if self._flexible else 0):
            self.observation_spaces[f"ue_{k}"] = timeline_observation_space(1, aps, 1)
            self.action_spaces[f"ue_{k}"] = spaces.Discrete(operators)

    def observations(self, tables: Tables) -> Iterator[Observation]:
        def part(ue: int | slice, ap: int | slice, operator: int) -> Observation:
            return {
                "aps": tables.aps.values[ap].flatten(),
                "links": tables.links.values[ue, ap].flatten(),
                "network": tables.network.values.flatten(),
                "operators": tables.operators.values[operator].flatten(),
                "ues": tables.ues.values[ue].flatten(),
            }

        for ap, m in enumerate(self._owners.tolist()):
            yield part(slice(None), ap, m)
        if self._flexible:
            for k, m in enumerate(self._core.episode.last.ue_operator.tolist()):
                yield part(k, slice(None), m)

    def joined(self, actions: Ints) -> Ints:
        return actions

    def split(self, action: Ints) -> list[Any]:
        return list(action.tolist())
