"""Close in on the optimum: prove ever higher powers too low, and find ever cheaper plans."""

import contextlib
import itertools
import math
import time

import numpy as np

from cfenv.baselines.result import Result
from cfenv.baselines.search.kernel import below
from cfenv.baselines.search.operators import Operators, OutOfEffortError, OutOfTimeError
from cfenv.baselines.search.partitions import Partitions, Share
from cfenv.model.evaluation import Evaluation
from cfenv.model.power import cloud_overload, operator_power_w
from cfenv.model.problem import POWER_TOLERANCE_W, Problem

_FIRST_TURN = 3_000_000
"""The effort of the first turn. Most problems of the paper's size end within it."""


class _FoundError(Exception):
    """Ends a walk at its first plan."""


class _Optimiser:
    def __init__(self, problem: Problem, deadline: float) -> None:
        self._problem = problem
        self._operators = Operators(problem, deadline)
        self._partitions = Partitions(problem, self._operators)
        # Whoever uses n APs has n links or more, and so draws at least _steps[n − 1].
        most = int(np.bincount(problem.network.ap_operator).max())
        self._steps = [operator_power_w(problem.costs, n, n) for n in range(1, most + 1)]
        self._steps.append(math.inf)
        self.bound_w = self._steps[0]
        self._least_max_w = self._max_w = self._total_w = math.inf
        self._plan: list[np.ndarray] | None = None
        self._settled = True

    def run(self) -> None:
        """Take turns from below and from above, each longer than the last, until all is proved."""
        costs, capacity = self._problem.costs, self._problem.rules.capacity.tolist()
        if any(cloud_overload(costs, dus, cards, 0, 0) > 0 for dus, cards in capacity):
            self.bound_w = math.inf
            return
        for turn in itertools.count():
            effort = _FIRST_TURN * 3**turn
            self._operators.allowed = self._operators.spent + effort
            with contextlib.suppress(OutOfEffortError):
                self._climb()
                return
            self._operators.allowed = self._operators.spent + effort // 3
            with contextlib.suppress(OutOfEffortError):
                self._descend(patience=effort / 50)

    def _climb(self) -> None:
        """Go up through the AP counts to the first that has a plan, and finish there."""
        for step_w in self._steps:
            if step_w <= self.bound_w:
                continue
            if self._least_max_w <= below(step_w) and self._plan is not None:
                break
            if self._find(below(step_w), math.inf):
                break
            self.bound_w = step_w
        if self._plan is not None:
            self._settled = False
            while not self._settled:
                self._settled = True
                self._partitions.cap_w = self._least_max_w + POWER_TOLERANCE_W
                self._partitions.walk(self._may_improve, cheapest=True)
            self.bound_w = self._least_max_w

    def _descend(self, patience: float) -> None:
        """Look for plans with fewer APs than the best has, passing over hard questions."""
        for step_w in reversed(self._steps):
            if self.bound_w < step_w <= self._least_max_w and not self._find(
                below(step_w), patience
            ):
                return

    def _find(self, cap_w: float, patience: float) -> bool:
        def stop_at_a_plan(share: Share, left: int) -> bool:
            if left == 0:
                self._offer(share)
                raise _FoundError
            return True

        self._partitions.cap_w = cap_w
        try:
            self._partitions.walk(stop_at_a_plan, patience=patience)
        except _FoundError:
            return True
        return False

    def _may_improve(self, share: Share, left: int) -> bool:
        """Whether placing the UEs left, at one link each or more, could beat the best plan."""
        if left == 0:
            self._offer(share)
            return False
        powers, link_w = [service.power_w for service in share], self._problem.costs.link_w
        cap_w = below(self._least_max_w)
        if sum(powers) + left * link_w < below(self._total_w):
            cap_w = self._partitions.cap_w
        if max(powers) > cap_w:
            return False
        return link_w == 0 or sum((cap_w - power) // link_w for power in powers) >= left

    def _offer(self, share: Share) -> None:
        powers = [service.power_w for service in share]
        max_w, total_w = max(powers), sum(powers)
        if max_w < below(self._least_max_w):
            # After a step within the tolerance, a tie that was passed over may be the best.
            self._settled &= max_w < self._least_max_w - 2 * POWER_TOLERANCE_W
            self._least_max_w = max_w
            self._partitions.cap_w = max_w + POWER_TOLERANCE_W
        tie_w = self._least_max_w + POWER_TOLERANCE_W
        if max_w <= tie_w and (self._max_w > tie_w or total_w < below(self._total_w)):
            self._max_w, self._total_w = max_w, total_w
            self._plan = [service.links for service in share if service.links is not None]

    def best(self) -> Evaluation | None:
        """The evaluator's report on the best plan so far."""
        if self._plan is None:
            return None
        links = np.zeros(self._problem.network.gain_over_noise_db.shape, dtype=np.bool_)
        links.flat[np.concatenate(self._plan)] = True
        return self._problem.evaluate(links)


def solve_search(problem: Problem, *, time_limit: float, seed: int = 0) -> Result:
    """The exact search. It draws no random numbers, so `seed` changes nothing."""
    optimiser = _Optimiser(problem, time.perf_counter() + time_limit)
    try:
        optimiser.run()
    except (OutOfTimeError, KeyboardInterrupt) as stop:
        interrupted, best = isinstance(stop, KeyboardInterrupt), optimiser.best()
        return Result(
            "unknown" if best is None else "feasible",
            best,
            optimiser.bound_w,
            solver="search",
            notes=("interrupted" if interrupted else f"stopped at the limit of {time_limit:g} s",),
            interrupted=interrupted,
        )
    best = optimiser.best()
    return Result(
        "infeasible" if best is None else "optimal", best, optimiser.bound_w, solver="search"
    )
