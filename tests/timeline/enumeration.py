"""Tiny timelines, and what their states and schedules cost by brute force from docs/timelines.md.

It uses the model's plain equations, and nothing of the evaluator, the link search or a solver.
"""

import dataclasses
import functools
import itertools
import warnings

import numpy as np
import pytest

import cfenv
from cfenv.model import equations
from tests.strategies import COSTS, random_network, random_targets

SIZES = [(3, 2), (4, 2), (3, 3), (2, 3), (5, 1), (4, 3), (1, 2)]
PENALTIES = [(2000, 200, 10000), (0, 0, 10000), (6000, 1000, 700), (300, 0, 3000), (0, 150, 900)]
PENALTIES += [(0, 0, 0), (500, 500, 20), (100, 30, 1500)]


def mostly_slow(values, quick):
    """Parameters for a sweep, of which only the first few are not marked as slow."""
    marks = [()] * quick + [pytest.mark.slow] * len(values)
    return [pytest.param(value, marks=mark) for value, mark in zip(values, marks, strict=False)]


def random_timeline_problem(seed, slots=3):
    """One to three operators. Clouds may be tight, targets out of reach, and whole slots idle."""
    rng = np.random.default_rng([seed, 12])
    (aps, ues), operators = SIZES[rng.integers(len(SIZES))], int(rng.choice([1, 2, 2, 3]))
    scenario = str(rng.choice(["fixed", "flexible", "flexible"]))
    first = random_network(rng, aps, ues, operators, str(rng.choice(["paper", *COSTS])))
    if seed % 5 == 4:  # An operator's second AP overloads its cloud.
        tight = first.config.model_dump() | {"dus": 1, "line_cards": None, "fronthaul_bps": 3e9}
        first = dataclasses.replace(first, config=cfenv.Config(**tight))
    kept = {name: getattr(first, name) for name in ("ap_position_m", "ap_operator", "ue_operator")}
    networks = [first]
    while len(networks) < slots:
        where = networks[-1].ue_position_m + rng.normal(0, first.config.side_m / 6, (ues, 2))
        where %= first.config.side_m
        networks.append(cfenv.build_network(first.config, ue_position_m=where, seed=rng, **kept))
    if scenario == "flexible" and rng.random() < 0.3:
        networks = [dataclasses.replace(each, ue_operator=[-1] * ues) for each in networks]
    se = [np.broadcast_to(random_targets(each, rng, scenario), ues) for each in networks]
    se *= rng.choice([0, 0.5, 1, 1, 1.5], (slots, ues)) * (rng.random((slots, 1)) < 0.85)
    timeline = cfenv.Timeline(networks, se, float(rng.choice([10, 10, 1])))
    with warnings.catch_warnings(action="ignore", category=cfenv.InputWarning):  # Cheap outages
        return cfenv.TimelineProblem(timeline, scenario, *PENALTIES[rng.integers(len(PENALTIES))])


def _subsets(items):
    return [each for n in range(len(items) + 1) for each in itertools.combinations(items, n)]


class SlotByEnumeration:
    def __init__(self, network, se):
        self.network, self.se, config = network, se, network.config
        ues = range(config.ues)
        self.c = np.array([[network.statistics.dense(k, i) for i in ues] for k in ues])
        self.power_mw = equations.fractional_power_mw(config, network.gain_over_noise_db)
        self.gamma = equations.sinr_threshold(config, se)

    @functools.cache  # noqa: B019
    def valid(self, m):
        """(UEs, APs, links) of each table of m's links in which every linked UE is served."""
        ues, aps, _ = self.network.size
        own, found = np.flatnonzero(self.network.ap_operator == m).tolist(), set()
        choices = [_subsets(own) if self.se[k] > 0 else [()] for k in range(ues)]
        for rows in itertools.product(*choices):
            links = np.array([[ap in row for ap in range(aps)] for row in rows])
            rho, linked = equations.link_amplitudes(self.power_mw, links), links.any(axis=1)
            sinr = equations.sinr(self.network.statistics.signal, self.c, rho, np.zeros(ues))
            if (sinr >= self.gamma * (1 - 1e-9))[linked].all():
                served = frozenset(np.flatnonzero(linked).tolist())
                found.add((served, frozenset(sum(rows, ())), int(links.sum())))
        return found

    def fits(self, m, aps, links):
        config = self.network.config
        dus = np.broadcast_to(config.dus, config.operators)[m]
        cards = np.broadcast_to(config.line_cards or config.dus, config.operators)[m]
        needed = equations.dus(config, self.se, aps, links), equations.line_cards(config, aps)
        return needed[0] <= dus and needed[1] <= cards

    @functools.cache  # noqa: B019
    def service(self, m, ues, aps):
        """Operator m's power, and its unserved UEs."""
        options = [
            (len(served), -links)
            for served, used, links in self.valid(m)
            if served <= ues and used <= aps and self.fits(m, len(aps), links)
        ]
        served, links = max(options, default=(0, 0))
        power_w = equations.power_consumption_w(self.network.config, self.se, len(aps), -links)
        return power_w, len(ues) - served

    def power_and_unserved(self, active, ue_operator):
        parts = [
            self.service(
                m,
                frozenset(np.flatnonzero((ue_operator == m) & (self.se > 0)).tolist()),
                frozenset(np.flatnonzero(active & (self.network.ap_operator == m)).tolist()),
            )
            for m in range(self.network.config.operators)
        ]
        return np.sum(parts, axis=0)


class States:
    """Every state of a problem, in lexicographic order of (`ue_operator`, `active`).

    Attributes:
        cost_j: (T, S), switching aside.
        unserved: (T, S).
        switching_j: (from, to).
        changes: (from, to).
        start: The number of the state before slot 0.
    """

    def __init__(self, problem):
        timeline, first = problem.timeline, problem.timeline.networks[0]
        ues, aps, operators = timeline.size
        strongest = first.ap_operator[first.gain_over_noise_db.argmax(axis=1)]
        home = np.where(first.ue_operator < 0, strongest, first.ue_operator)
        places = [home]
        if problem.scenario == "flexible":
            places = itertools.product(range(operators), repeat=ues)
        pairs = itertools.product(places, itertools.product([False, True], repeat=aps))
        self.ue_operator, self.active = map(np.array, zip(*pairs, strict=True))
        self.start = self.number(np.zeros(aps, bool), home)
        slots = [
            SlotByEnumeration(*each) for each in zip(timeline.networks, timeline.se, strict=True)
        ]
        states = list(zip(self.active, self.ue_operator, strict=True))
        found = np.array([[slot.power_and_unserved(*each) for each in states] for slot in slots])
        self.unserved = found[..., 1]
        self.cost_j = timeline.slot_s * found[..., 0] + problem.outage_j * self.unserved
        wakes = (self.active > self.active[:, None]).sum(axis=2)
        handovers = (self.ue_operator != self.ue_operator[:, None]).sum(axis=2)
        self.switching_j = problem.wake_j * wakes + problem.handover_j * handovers
        self.changes = wakes + wakes.T + handovers

    def number(self, active, ue_operator):
        same = (self.active == active).all(axis=1) & (self.ue_operator == ue_operator).all(axis=1)
        return int(np.flatnonzero(same).item())

    def numbers(self, schedule):
        return [
            self.number(*each) for each in zip(schedule.active, schedule.ue_operator, strict=True)
        ]

    def total_j(self, numbers):
        switching_j = self.switching_j[[self.start, *numbers[:-1]], numbers].sum()
        return self.cost_j[range(len(numbers)), numbers].sum() + switching_j

    def least_of_all_schedules_j(self):
        """From an array with an axis for each slot."""
        total_j = self.switching_j[self.start] + self.cost_j[0]
        for cost_j in self.cost_j[1:]:
            total_j = total_j[..., None] + (self.switching_j + cost_j)
        return total_j.min()

    def to_go_j(self, costs_j):
        """(S,): the least cost of these slots, from each state before them."""
        value_j = np.zeros(len(self.active))
        for cost_j in costs_j[::-1]:
            value_j = (self.switching_j + cost_j + value_j).min(axis=1)
        return value_j

    def best(self, last, value_j):
        """The state of least value, by the rule for ties."""
        tied = np.flatnonzero(value_j <= value_j.min() + 1e-6)
        return int(tied[self.changes[last, tied].argmin()])


@functools.cache
def enumerated(seed, slots=3):
    """A random problem, and its states."""
    problem = random_timeline_problem(seed, slots)
    return problem, States(problem)
