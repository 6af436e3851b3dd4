"""The max-min optimum, WMMSE for the sum of the SEs, and the two usual rules of thumb."""

import math
from dataclasses import dataclass

import numpy as np

from cfenv.arrays import Bools, Floats
from cfenv.checks import whole
from cfenv.model import equations
from cfenv.model.generator import as_rng
from cfenv.model.network import NO_PATH_DB
from cfenv.model.power_control import PowerControl, statistics_of
from cfenv.model.rates import RateEvaluation, RateProblem

from ..deadline import Deadline
from ..result import Status
from .wmmse import SumRate, improve

TOLERANCE_SE = 1e-4
"""A max-min allocation is optimal if no other is better by more than this, in bit/s/Hz."""
_WMMSE_ROUND, _WMMSE_ROUNDS, _WMMSE_TOLERANCE = 25, 200, 1e-6
"""A start ends when a round of iterations raises the sum by less than this share of itself."""


@dataclass(frozen=True, eq=False)
class RateResult:
    """The outcome of solving a `RateProblem`.

    Attributes:
        status: "optimal" if the max-min SE is proved to 10⁻⁴ bit/s/Hz at every operator,
            "feasible" for any other allocation, and "unknown" if a method gave no feasible one.
        evaluation: The report on the allocation.
        bound: No allocation has a higher value, in bit/s/Hz. None if nothing is proved.
        seconds: Wall-clock time.
        solver: What ran.
        notes: Why it stopped early.
        interrupted: Whether Ctrl-C ended it.
        timed_out: Whether the time limit stopped a user's method.
    """

    status: Status
    evaluation: RateEvaluation | None = None
    bound: float | None = None
    seconds: float = 0.0
    solver: str = ""
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    timed_out: bool = False

    @property
    def value(self) -> float | None:
        """The objective's value in bit/s/Hz."""
        return None if self.evaluation is None else self.evaluation.value

    @property
    def se(self) -> Floats | None:
        """Shape (K,): each UE's spectral efficiency in bit/s/Hz."""
        return None if self.evaluation is None else self.evaluation.se

    @property
    def power_mw(self) -> Floats | None:
        """Shape (K, L): the power in mW that AP l radiates for UE k."""
        return None if self.evaluation is None else self.evaluation.power_mw


def _shared_mw(problem: RateProblem, weights: Floats | Bools) -> Floats:
    """Share each AP's whole power among its linked UEs, in proportion to the weights (K, L)."""
    linked = weights * problem.links
    total = linked.sum(axis=0)
    return np.asarray(problem.network.config.ap_power_mw * linked / np.where(total > 0, total, 1))


def _fractional_mw(problem: RateProblem) -> Floats:
    return _shared_mw(problem, problem.network.power_mw)


def solve_equal(problem: RateProblem, *, time_limit: float, seed: int = 0) -> RateResult:
    """Share each AP's power equally among its linked UEs."""
    return RateResult("feasible", problem.evaluate(_shared_mw(problem, problem.links)))


def solve_fractional(problem: RateProblem, *, time_limit: float, seed: int = 0) -> RateResult:
    """Share each AP's power among its linked UEs in proportion to β^ν, the paper's rule."""
    return RateResult("feasible", problem.evaluate(_fractional_mw(problem)))


def solve_auto(problem: RateProblem, *, time_limit: float, seed: int = 0) -> RateResult:
    """Prove the max-min optimum, or run WMMSE for the sum."""
    solver = solve_wmmse if problem.objective == "sum" else _solve_max_min
    return solver(problem, time_limit=time_limit, seed=seed)


def _solve_max_min(problem: RateProblem, *, time_limit: float, seed: int) -> RateResult:
    network, deadline, power_mw = problem.network, Deadline(time_limit), _fractional_mw(problem)
    control, ues = PowerControl(network), network.config.ues
    # A UE that no allowed AP reaches has SE 0 in any case. The others still get their max-min.
    useful = (
        problem.links & (network.statistics.signal > 0) & (network.gain_over_noise_db > NO_PATH_DB)
    )
    highest_sinr = np.where(useful.any(axis=1), math.inf, 0.0)
    with deadline:
        for cluster in control.clusters(useful, np.ones(ues)):
            deadline.check()
            found = control.max_min(cluster, TOLERANCE_SE * math.log(2) / 2)
            if found.power_mw is not None:
                power_mw[:, network.ap_operator == network.ap_operator[cluster.aps[0]]] = 0.0
                power_mw[np.ix_(cluster.ues, cluster.aps)] = found.power_mw
            highest_sinr[cluster.ues] = found.upper
    report = problem.evaluate(power_mw)
    bounds = equations.spectral_efficiency(network.config, highest_sinr)
    is_proved = bool((bounds - report.se <= TOLERANCE_SE).all())
    bound = max(float(bounds[problem.counted].min()), report.value)
    return RateResult(
        "optimal" if is_proved else "feasible",
        report,
        bound if bound < math.inf else None,
        solver="duality",
        notes=deadline.notes,
        interrupted=deadline.interrupted,
    )


def solve_wmmse(
    problem: RateProblem, *, time_limit: float, seed: int = 0, starts: int = 8
) -> RateResult:
    """Maximise the sum of the SEs by WMMSE. The result is a local optimum, and proves nothing.

    Args:
        problem: What to solve. The sum is maximised whatever its objective.
        time_limit: In seconds.
        seed: Fixes the random starts.
        starts: The number of starts: the fractional rule, equal shares, and then random shares.
    """
    network, deadline, rng = problem.network, Deadline(time_limit), as_rng(seed)
    clusters = list(PowerControl(network).clusters(problem.links, np.ones(network.config.ues)))
    power_mw, best = _fractional_mw(problem), np.zeros(len(clusters))
    with deadline:
        for number in range(whole("starts", starts, 1)):
            random = rng.exponential(size=(len(power_mw), 1)) ** 3 * rng.random(power_mw.shape)
            weights = (network.power_mw, problem.links, random * network.power_mw)[min(number, 2)]
            start_mw = _shared_mw(problem, weights)
            for place, cluster in enumerate(clusters):
                part = np.ix_(cluster.ues, cluster.aps)
                arrays = map(np.ascontiguousarray, statistics_of(network, cluster))
                b, variance, factor = arrays
                operator = SumRate(b, variance, factor, cluster.links > 0, cluster.limit_mw)
                rho, last = np.sqrt(start_mw[part]), 0.0
                for _ in range(_WMMSE_ROUNDS):
                    deadline.check()
                    total = improve(operator, rho, _WMMSE_ROUND)
                    if total > best[place]:
                        best[place], power_mw[part] = total, rho**2
                    if total <= last * (1 + _WMMSE_TOLERANCE):
                        break
                    last = total
    return RateResult(
        "feasible",
        problem.evaluate(power_mw),
        solver="wmmse",
        notes=deadline.notes,
        interrupted=deadline.interrupted,
    )
