"""A timeline in play: the open slot's choices, and the bill for the slots before it."""

import copy
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np

from cfenv.arrays import Bools, Floats32
from cfenv.compiled import call_unchecked, kernel
from cfenv.envs.snapshot.state import new_scratch
from cfenv.envs.timeline.features import new_observed, observe
from cfenv.timeline.prices import State, restarted
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.report import TERMS, TimelineEvaluation
from cfenv.timeline.timeline import Timeline

_HALF_SLOTS = 16
"""The slots left that are observed as ½."""


@kernel
def _keep(state: State, last: State, schedule: State, t: int) -> tuple[int, int]:
    """Copy `state` to `last` and into row t of `schedule`. Returns its wakes and handovers."""
    wakes = handovers = 0
    for ap, on in enumerate(state.active):
        wakes += on and not last.active[ap]
        schedule.active[t, ap] = last.active[ap] = on
    for k, m in enumerate(state.ue_operator):
        handovers += m != last.ue_operator[k]
        schedule.ue_operator[t, k] = last.ue_operator[k] = m
    return wakes, handovers


class Episode:
    """Change `state`, `serve` the operators that this touches, and `commit`.

    Attributes:
        problem: What is played.
        slot: The number of slots committed, and so the open one's index.
        ended: Whether all are committed. The last then stays in view.
        last: The state that was committed last, with any newcomer at its starting operator.
        state: The open slot's choices, which start as `last`.
        links: (K, L), those of `state`.
        services: What each operator does in `state`.
        effort_limited: Whether a search was cut short for a committed slot.
    """

    def __init__(self, problem: TimelineProblem) -> None:
        timeline, prices = problem.timeline, problem.prices
        self._slots, (ues, aps, _) = len(timeline), timeline.size
        self.problem, self.slot, self.ended, self.effort_limited = problem, 0, False, False
        self.last, self.state = copy.deepcopy(problem.start), copy.deepcopy(problem.start)
        self._has_absences = not timeline.present.all()
        self.links = np.zeros((ues, aps), np.bool_)
        self._schedule = State(
            np.zeros((self._slots, aps), np.bool_), np.zeros((self._slots, ues), np.int64)
        )
        self._terms_j = [0.0] * len(TERMS)
        self._scratch, self._observed = new_scratch(*timeline.size), new_observed(*timeline.size)
        self._open()
        ap_j = prices.slot_s * self._costs.snapshot.costs.ap_w
        penalties = [price / (price + ap_j) if price else 0 for price in prices[1:]]
        self._observed.network[3:] = problem.scenario == "flexible", *penalties

    def _open(self) -> None:
        self._costs, self._new_slot = self.problem.costs(self.slot), True
        if self._has_absences:
            begun = restarted(self.last, self.problem.timeline.restart_at[self.slot])
            self.last.ue_operator[:] = self.state.ue_operator[:] = begun.ue_operator
        self.links.fill(False)
        self.serve_all()

    @property
    def absent(self) -> Bools:
        """(K,): the UEs that are absent from the open slot, and so cannot be moved."""
        return self._costs.snapshot.network.absent

    def serve_all(self) -> None:
        """Find every operator's links anew."""
        if self._has_absences:
            np.copyto(self.state.ue_operator, self.last.ue_operator, where=self.absent)
        self.services = self._costs.services(self.state, self.links)
        self._scratch.changed.fill(True)

    def serve(self, operators: Iterable[int]) -> None:
        """Find these operators' links anew."""
        for m in operators:
            self.services[m] = self._costs.service(m, self.state, self.links)
            self._scratch.changed[m] = True

    def cost_j(self) -> float:
        """What the open slot would cost as it stands, switching included."""
        service_j = sum(service.cost_j for service in self.services)
        return service_j + self.problem.prices.switching_j(self.last, self.state)

    def commit(self) -> float:
        """Pay for the open slot, and open the next. Returns the cost."""
        power_w, unserved, prices = 0.0, 0, self.problem.prices
        for service in self.services:
            power_w, unserved = power_w + service.power_w, unserved + service.unserved
            self.effort_limited |= not service.exact
        wakes, handovers = call_unchecked(_keep, self.state, self.last, self._schedule, self.slot)
        terms_j = list(map(operator.mul, prices, (power_w, wakes, handovers, unserved)))
        self._terms_j = list(map(operator.add, self._terms_j, terms_j))
        self.slot += 1
        self.ended, self._new_slot = self.slot == self._slots, True
        if self.ended:
            self._scratch.changed.fill(True)
        else:
            self._open()
        return float(sum(terms_j))

    def committed(self) -> State:
        """The choices of the slot that was committed last."""
        return State._make(rows[self.slot - 1] for rows in self._schedule)

    def schedule(self) -> State:
        """`active` and `ue_operator`, with a row for each committed slot."""
        return State._make(rows[: self.slot].copy() for rows in self._schedule)

    def report(self, with_open_slot: bool) -> TimelineEvaluation:
        """The evaluator's report on the timeline's first slots: those committed, or one more."""
        problem, whole, (active, ue_operator) = self.problem, self.problem.timeline, self.schedule()
        if with_open_slot:
            active = np.vstack([active, self.state.active])
            ue_operator = np.vstack([ue_operator, self.state.ue_operator])
        part = Timeline(whole.networks[: len(active)], whole.se[: len(active)], whole.slot_s)
        so_far = TimelineProblem(part, problem.scenario, *problem.prices[1:])
        return so_far.evaluate(active, ue_operator)

    def observation(self, edits_left: float) -> dict[str, Floats32]:
        """The open slot, in new flat arrays."""
        snapshot, observed = self._costs.snapshot, self._observed
        network, left = snapshot.network, self._slots - self.slot
        call_unchecked(
            observe,
            network.terms,
            snapshot.rules,
            network.gain_over_noise_db,
            self.problem.timeline.mean_gain_db[self.slot - self.ended],
            self._new_slot,
            self.state,
            self.last,
            self.links,
            self._scratch,
            observed,
        )
        self._new_slot = False
        row = observed.network
        row[0], row[1], row[2] = left / (left + _HALF_SLOTS), self.slot / self._slots, edits_left
        return {
            name: np.frombuffer(table, np.float32).copy()
            for name, table in zip(observed._fields, observed, strict=True)
        }

    def info(self) -> dict[str, Any]:
        """The figures of the committed slots."""
        return {
            "slot": self.slot,
            "total_j": sum(self._terms_j),
            **dict(zip(TERMS, self._terms_j, strict=True)),
            "effort_limited": self.effort_limited,
        }
