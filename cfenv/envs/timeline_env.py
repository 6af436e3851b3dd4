"""The base classes of the environments that play a timeline slot by slot, and their episode."""

import abc
import copy
import dataclasses
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, read_only
from cfenv.compiled import call_unchecked
from cfenv.envs.base import NO_PROBLEM, BaseEnv, refuse_unknown
from cfenv.envs.discrete_actions import DiscreteActions
from cfenv.envs.features import new_feature_buffers, observe_slot
from cfenv.envs.observation import (
    TIMELINE_FEATURES,
    FeatureRecords,
    Info,
    Observation,
    feature_records,
    table_space,
    zero_observation,
)
from cfenv.envs.reward import check_reward, checked_score
from cfenv.envs.source import TimelineEpisodeSource, TimelineMaker, checked_flag
from cfenv.io import TimelineSource
from cfenv.io.configs import ConfigLike
from cfenv.timeline.costs import State, restarted, switches
from cfenv.timeline.problem import TERMS, TimelineEvaluation, TimelineProblem

REWARD_UNIT_J = 10_000.0
"""The cost that gives a reward of −1. It is about the cost of a good slot at the paper's size."""
_SLOTS_LEFT_SCALE = 16
"""n remaining slots are observed as n / (n + this)."""

TimelineReward = Callable[[TimelineEvaluation], float]


class TimelineEpisode:
    """A timeline in play. An action changes `state`, calls `serve`, and may `commit` the slot.

    The *open* slot is the one that is being decided. Committing it pays its cost, and opens the
    next one.

    Attributes:
        problem: The problem that is played.
        slot: The number of committed slots, which is also the index of the open slot.
        ended: Whether every slot is committed. The last slot is then still observed.
        last: The state that was committed last, with each arriving UE at its starting operator.
        state: The choices for the open slot. They start as `last`.
        links: (K, L), the links of `state`.
        services: Each operator's power and outages in `state`.
        unserved: The number of outages in the committed slots.
        effort_limited: Whether a search for a committed slot reached its effort limit.
    """

    def __init__(self, problem: TimelineProblem, records: FeatureRecords) -> None:
        timeline = problem.timeline
        self._slots, (ues, aps, operators) = len(timeline), timeline.size
        self.problem, self.slot, self.ended, self.effort_limited = problem, 0, False, False
        self.last, self.state = copy.deepcopy(problem.start), copy.deepcopy(problem.start)
        self.links = np.zeros((ues, aps), np.bool_)
        self._has_absences = not timeline.present.all()
        self._schedule = self.state.repeated(self._slots)
        self._all_links = np.zeros((self._slots, ues, aps), np.bool_)
        self._all_power_w = np.zeros((self._slots, operators))
        self._terms_j, self.unserved = [0.0] * len(TERMS), 0
        self._changed = np.ones(operators, np.bool_)  # The operators whose features are stale
        self._buffers, self._records = new_feature_buffers(ues, aps), records
        self._open_slot()
        # A penalty p is observed as p / (p + the energy of one AP in one slot).
        ap_j = timeline.slot_s * self._costs.snapshot.costs.ap_w
        penalties_j = problem.wake_j, problem.handover_j, problem.outage_j
        scaled = [each / (each + ap_j) if each else 0 for each in penalties_j]
        records.network[3:7] = problem.scenario == "flexible", *scaled

    def _open_slot(self) -> None:
        self._open, self._costs, self._is_new_slot = self.slot, self.problem.costs(self.slot), True
        if self._has_absences:
            start = restarted(self.last, self.problem.timeline.restart_at[self.slot])
            self.last.ue_operator[:] = self.state.ue_operator[:] = start.ue_operator
        self.links.fill(False)
        self.serve_all()

    @property
    def absent(self) -> Bools:
        """(K,): the UEs that are absent from the open slot, and so cannot be moved."""
        return self._costs.snapshot.network.absent

    def serve_all(self) -> None:
        """Recompute every operator's links and service, after a change of `state`."""
        if self._has_absences:
            np.copyto(self.state.ue_operator, self.last.ue_operator, where=self.absent)
        self.services = self._costs.services(self.state, self.links)
        self._changed.fill(True)

    def serve(self, operators: Iterable[int]) -> None:
        """Recompute the links and service of the operators that a change of `state` touched."""
        for m in operators:
            self.services[m] = self._costs.service(m, self.state, self.links)
            self._changed[m] = True

    def open_cost_j(self) -> float:
        """Return what the open slot would cost as it stands, including wakes and handovers."""
        service_j = sum(service.cost_j for service in self.services)
        return service_j + self.problem.penalties.switching_j(self.last, self.state)

    def commit(self) -> float:
        """Fix the open slot's choices, open the next slot, and return the cost in joules."""
        cost_j = self._pay()
        if self.ended:
            self._changed.fill(True)
        else:
            self._open_slot()
        return cost_j

    def _pay(self) -> float:
        """Add the open slot to the committed ones, and return its cost in joules."""
        power_w, unserved = 0.0, 0
        for service in self.services:
            power_w, unserved = power_w + service.power_w, unserved + service.unserved
            self.effort_limited |= not service.exact
        wakes, handovers = map(int, map(np.count_nonzero, switches(self.last, self.state)))
        amounts = power_w, wakes, handovers, unserved
        terms_j = list(map(operator.mul, self.problem.penalties, amounts))
        self._terms_j = list(map(operator.add, self._terms_j, terms_j))
        self._record()
        self.last.active[:], self.last.ue_operator[:] = self.state
        self.slot, self.unserved = self.slot + 1, self.unserved + unserved
        self.ended, self._is_new_slot = self.slot == self._slots, True
        return float(sum(terms_j))

    def _record(self) -> None:
        t = self._open
        self._schedule.active[t], self._schedule.ue_operator[t] = self.state
        self._all_links[t] = self.links
        self._all_power_w[t] = [service.power_w for service in self.services]

    def evaluation(self, with_open_slot: bool = False) -> TimelineEvaluation:
        """Return the evaluation of the committed slots, as if the timeline ended after them."""
        if with_open_slot:
            self._record()
        slots, problem = self.slot + with_open_slot, self.problem
        power_w = self._all_power_w[:slots] + self._costs.snapshot.correction_w
        rows: list[Any] = [*self._schedule, self._all_links, power_w]
        active, ue_operator, links, power_w = (read_only(each[:slots].copy()) for each in rows)
        setting = problem.timeline.head(slots), problem.parameters, problem.penalties, problem.start
        found = active, ue_operator, links, power_w
        return TimelineEvaluation(*setting, *found, effort_limited=self.effort_limited)

    def schedule(self) -> State:
        """Return `active` and `ue_operator`, with a row for each committed slot."""
        return State._make(rows[: self.slot].copy() for rows in self._schedule)

    def observation(self, edits_left: float) -> Observation:
        """Return the observation of the open slot, in new flat arrays."""
        records, left = self._records, self._slots - self.slot
        records.network[:2] = left / (left + _SLOTS_LEFT_SCALE), self.slot / self._slots
        self._write_features(edits_left)
        return {
            name: np.frombuffer(table, np.float32).copy()
            for name, table in zip(records._fields, records, strict=True)
        }

    def _write_features(self, edits_left: float) -> None:
        snapshot, network = self._costs.snapshot, self._costs.snapshot.network
        call_unchecked(
            observe_slot, network.terms, snapshot.constraints, network.gain_over_noise_db,
            self.problem.timeline.mean_gain_db[self._open], self._is_new_slot, self.state,
            self.last, self.links, self._changed, self._buffers, self._records,
        )  # fmt: skip
        self._is_new_slot, self._records.network[2] = False, edits_left

    def info(self) -> Info:
        """Return the number of committed slots, and their costs in joules."""
        return {
            "slot": self.slot,
            "total_j": sum(self._terms_j),
            **dict(zip(TERMS, self._terms_j, strict=True)),
            "effort_limited": self.effort_limited,
        }


class TimelineEnv(BaseEnv[TimelineProblem]):
    """Plays a `TimelineProblem`. A subclass says what an action means.

    Attributes:
        reward_unit_j: The cost in joules that gives a reward of −1.
        features: The columns of the observation's tables.
        scenario: The scenario that the action space is made for.
    """

    problem_class = TimelineProblem
    reward_unit_j = REWARD_UNIT_J
    features = TIMELINE_FEATURES
    source_class: ClassVar[type[TimelineEpisodeSource]] = TimelineEpisodeSource
    episode_class: ClassVar[type[TimelineEpisode]] = TimelineEpisode
    _edits_left = 1.0  # The fraction of the open slot's edits that remain, if an action is an edit

    def __init__(
        self,
        *,
        config: ConfigLike = None,
        timelines: TimelineSource | TimelineMaker | None = None,
        fresh_demand: bool | None = None,
        episodes_per_timeline: int | None = None,
        reward: TimelineReward | None = None,
        dense: bool = True,
        render_mode: str | None = None,
        **parameters: Any,
    ) -> None:
        """Make the environment.

        Args:
            config: A `Config`, a dict of its keys, a preset's name or a TOML file. It is used to
                draw timelines or to read files. By default the paper's, with 60 slots of 10 s.
            timelines: A file, a suite's name or a sequence of timelines to pick from at random, or
                a function from a NumPy generator to a timeline. All must have the same size. By
                default timelines are drawn from `config`.
            fresh_demand: Whether each episode draws new targets. By default it does on drawn
                timelines, and the user's timelines keep their own.
            episodes_per_timeline: How many consecutive episodes share a timeline. By default 16
                with fresh demand. It is 1 without that, with idle UEs excluded, or when picking
                from a file or a sequence.
            reward: A function from the `TimelineEvaluation` of the committed slots to a score. A
                step is paid the change in that score, which starts at 0. By default the score is
                `total_j` / −10,000 J.
            dense: If True, an edit is paid its effect on the slot's cost at once. If False, the
                commit pays all. It has no effect where a slot is one step.
            render_mode: None, "rgb_array" or "human".
            **parameters: The parameters of `TimelineProblem`. `scenario` is "flexible" (the
                default) or "fixed". The penalties are in joules: `wake_j` for switching an AP on
                (2,000 by default), `handover_j` for moving a UE to another operator (200), and
                `outage_j` for a UE that is unserved in a slot (10,000). `sleep`, `lead_slots` and
                `sleep_w` describe sleep, and only `CellFreeSleep-v0` takes a lead.
        """
        refuse_unknown(parameters, TimelineProblem, TimelineEnv.__init__)
        check_reward(reward)
        self._reward, self._dense = reward, checked_flag("dense", dense)
        source = self.source_class(
            timelines, config, episodes_per_timeline, fresh_demand=fresh_demand, **parameters
        )
        super().__init__(source, render_mode)
        self.scenario: str = source.parameters["scenario"]
        self.observation_space = space = table_space(self.features, *self.size)
        self.action_space = self._new_action_space()
        # The network's features are written from Python, where a flat array is the quickest.
        zeros = zero_observation(space)
        self._records = feature_records(zeros)._replace(network=zeros["network"])
        self._check_parameters(source.parameters)

    @property
    def episode(self) -> TimelineEpisode:
        """The episode in play. Internal."""
        if self._problem is None:
            raise ResetNeeded(NO_PROBLEM)
        return self._episode

    @property
    def schedule(self) -> State:
        """`active` (t, L) and `ue_operator` (t, K) of the t slots that are committed so far."""
        return self.episode.schedule()

    @property
    def evaluation(self) -> TimelineEvaluation:
        """The evaluation of the whole schedule. It exists once the episode has ended."""
        if not self.episode.ended:
            raise ValueError("the episode has not ended, so there is no whole schedule to evaluate")
        return self.episode.evaluation()

    def actions_for(self, active: ArrayLike, ue_operator: ArrayLike | None = None) -> list[Any]:
        """Return the actions that play a whole schedule, from this episode's reset.

        Args:
            active: (T, L), whether each AP is on in each slot, such as `solve(problem).active`.
            ue_operator: (T, K), each UE's operator. By default the cheapest in each slot in turn.
        """
        report = self.problem.evaluate(active, ue_operator)
        starts, goals = map(State, *report.last), map(State, report.active, report.ue_operator)
        routes = map(self._route, starts, goals, report.links)
        return [action for route in routes for action in route]

    def current_evaluation(self) -> TimelineEvaluation:
        """Evaluate the schedule, with the last committed state held to the end. Internal."""
        episode = self.episode
        rest = episode.last.repeated(len(self.problem.timeline) - episode.slot)
        report = self.problem.evaluate(*map(np.vstack, zip(episode.schedule(), rest, strict=True)))
        limited = report.effort_limited or episode.effort_limited
        return dataclasses.replace(report, effort_limited=limited)

    def _check_parameters(self, parameters: Mapping[str, Any]) -> None:
        if lead := parameters.get("lead_slots"):
            raise ValueError(
                "this environment decides the slot that it shows, so it cannot play a problem with "
                f"lead_slots = {lead}: use cfenv/CellFreeSleep-v0"
            )

    def _start(self, problem: TimelineProblem) -> None:
        self._episode = self.episode_class(problem, self._records)
        self._paid_score, self._step_unserved = 0.0, 0

    def _act(self, action: Any) -> float:
        episode = self._episode
        slot, unserved = episode.slot, episode.unserved
        cost_j = self._play(episode, action)
        self._step_unserved = episode.unserved - unserved
        if self._reward is None:
            return -cost_j / REWARD_UNIT_J
        paid = self._paid_score
        if episode.slot > slot:
            self._paid_score = checked_score(self._reward(episode.evaluation()))
        return self._paid_score - paid

    def _has_ended(self) -> bool:
        return self._episode.ended

    def _observe(self) -> tuple[Observation, Info]:
        info = self._episode.info()
        info["cost"] = float(self._step_unserved)
        return self._episode.observation(self._edits_left), info

    def _subject_to_draw(self) -> Any:
        """Draw the slot that is being edited, or else the slot that was committed last."""
        from cfenv.drawing.schedule import Frame

        is_open = self._edits_left < 1 or self.episode.slot == 0
        return Frame(self.problem.timeline, self.episode.evaluation(is_open))

    @abc.abstractmethod
    def _new_action_space(self) -> spaces.Space[Any]:
        """Return the action space for `size` and `scenario`."""

    @abc.abstractmethod
    def _play(self, episode: TimelineEpisode, action: Any) -> float:
        """Check an action, carry it out, and return the joules to pay for it."""

    @abc.abstractmethod
    def _route(self, start: State, goal: State, links: Bools) -> list[Any]:
        """Return the actions of a slot that begins in `start` and is committed as `goal`."""


class DiscreteTimelineEnv(TimelineEnv):
    """A timeline environment with one of the snapshots' discrete actions, and so with a mask."""

    action_type: ClassVar[type[DiscreteActions]]

    def action_masks(self) -> Bools:
        """Return whether each action is allowed now, as sb3-contrib's maskable algorithms ask.

        For a `MultiDiscrete` space, the masks of the parts are concatenated.
        """
        return self._mask.copy()

    def _new_action_space(self) -> spaces.Space[Any]:
        self._encoding = self.action_type(self.size, self.scenario)
        self._mask: Bools = np.ones(self._encoding.choices.sum(), np.bool_)
        return self._encoding.space()

    def _check_parameters(self, parameters: Mapping[str, Any]) -> None:
        super()._check_parameters(parameters)
        self._encoding.check_parameters(parameters)

    def _observe(self) -> tuple[Observation, Info]:
        observation, info = super()._observe()
        info["action_mask"] = self._mask.astype(np.int8)
        return observation, info

    def _route(self, start: State, goal: State, links: Bools) -> list[Any]:
        return self._encoding.route(start, goal, links)
