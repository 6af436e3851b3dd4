"""What all heuristics share: trials of APs and operators, the budget, and the best plan."""

import functools
import math
import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.checks import whole
from cfenv.links.service import Service
from cfenv.model.evaluation import Evaluation
from cfenv.model.generator import as_rng
from cfenv.model.problem import Problem

from ..clock import clock
from ..result import Result
from .quick_service import EFFORT, QuickOperator

_MOST_WORK = 6e9
"""Trials × K²L by default, which keeps the largest networks to about half a minute."""


class Choice(NamedTuple):
    """What a heuristic decides."""

    active: Bools  # (L,)
    ue_operator: Ints  # (K,): means nothing for an idle UE

    @property
    def key(self) -> bytes:
        """Equal for equal choices."""
        return self.active.tobytes() + self.ue_operator.tobytes()


class Trial(NamedTuple):
    """A choice with its links. APs that got none are switched off."""

    choice: Choice
    services: list[Service]
    violation: float
    max_power_w: float
    total_power_w: float

    @property
    def shortfall(self) -> Floats:
        """(K,)."""
        return functools.reduce(np.add, [service.shortfall for service in self.services])

    @property
    def ap_counts(self) -> list[int]:
        """Active APs at each operator."""
        return [service.ap_count for service in self.services]


class _OutOfTrialsError(Exception):
    pass


class _OutOfTimeError(Exception):
    pass


class Trials:
    """Tries choices until the budget or the time is spent, and keeps the best feasible plan."""

    def __init__(
        self, problem: Problem, time_limit: float, seed: int, budget: float, effort: int = EFFORT
    ) -> None:
        self._time_limit, self._deadline = time_limit, clock() + time_limit
        self.problem, self.budget, self.spent = problem, budget, 0
        self.rng = as_rng(seed)
        # For single draws, Python's generator is ten times as quick as NumPy's.
        self.random = random.Random(int(self.rng.integers(2**63)))
        self.best: Trial | None = None
        self.report: Evaluation | None = None
        self.operators = [
            QuickOperator(problem, m, effort) for m in range(problem.network.config.operators)
        ]

    def attempt(self, choice: Choice, near: Trial | None = None) -> Trial:
        """Complete a choice's links, starting from those of a similar trial."""
        if self.spent >= self.budget:
            raise _OutOfTrialsError
        self.spent += 1
        used, services = np.zeros(len(choice.active), dtype=np.bool_), []
        violation = highest = total = 0.0
        for m, operator in enumerate(self.operators):
            if clock() >= self._deadline:
                raise _OutOfTimeError
            before = None if near is None else near.services[m]
            ues, aps = choice.ue_operator == m, choice.active[operator.aps]
            service = operator.serve(ues, aps, before)
            services.append(service)
            used[operator.aps] = service.used
            violation += service.violation
            highest, total = max(highest, service.power_w), total + service.power_w
        trial = Trial(Choice(used, choice.ue_operator), services, violation, highest, total)
        if violation == 0 and self.beats(trial, self.best):
            report = self.problem.evaluate(self.links(trial))
            if report.feasible:
                self.best, self.report = trial, report
        return trial

    def beats(self, trial: Trial, other: Trial | None) -> bool:
        """Whether a trial is nearer to feasible than another or, if as near, a better plan."""
        if other is not None and trial.violation != other.violation:
            return trial.violation < other.violation
        return self.problem.criterion.beats(trial, other)

    def links(self, trial: Trial) -> Bools:
        """(K, L)."""
        links = np.zeros(self.problem.network.gain_over_noise_db.shape, dtype=np.bool_)
        for operator, service in zip(self.operators, trial.services, strict=True):
            links[:, operator.aps] = service.links
        return links

    def run(self, heuristic: Callable[["Trials"], object]) -> Result:
        """Let a heuristic make its trials, and report the best."""
        notes, interrupted = [], False
        try:
            if self.problem.idle.all():
                nothing = np.zeros_like(self.problem.network.ap_operator, dtype=np.bool_)
                self.attempt(Choice(nothing, self.problem.start_operator))
            else:
                heuristic(self)
        except _OutOfTrialsError:
            pass
        except _OutOfTimeError:
            notes.append(f"stopped at the limit of {self._time_limit:g} s")
        except KeyboardInterrupt:
            notes.append("interrupted")
            interrupted = True
        return Result(
            "unknown" if self.report is None else "feasible",
            self.report,
            notes=tuple(notes),
            interrupted=interrupted,
        )


def budget_for(problem: Problem, trials: int | None, per_link: float) -> int:
    """The caller's number of trials or, by default, so many for each possible link."""
    if trials is not None:
        return whole("trials", trials, 1)
    ues, aps, _ = problem.network.size
    return math.ceil(min(per_link * max(ues * aps, 64), _MOST_WORK / (ues**2 * aps)))


def penalised_w(problem: Problem, trial: Trial, penalty: float) -> float:
    """One number to minimise, in which a unit of violation costs as much as `penalty` APs.

    It is the objective for one operator, plus the mean power: a slope where a maximum has none.
    """
    of_max, of_total = problem.criterion.value_w
    mean_w = trial.total_power_w / len(trial.services)
    missed = trial.violation + 0.1 * (trial.violation > 0)
    return of_max * trial.max_power_w + (of_total + 1) * mean_w + penalty * step_w(problem) * missed


def step_w(problem: Problem) -> float:
    """About what one more AP costs, with its link and its share of the cloud; never 0."""
    costs = problem.costs
    return (costs.ap_w + costs.link_w + (costs.line_card_w + costs.du_w) / 3) or 1.0
