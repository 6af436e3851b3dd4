"""The rate problems: the powers that give the highest spectral efficiencies on given links."""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Floats, as_switches, read_only
from cfenv.model.network import Network, checked_network
from cfenv.model.problem import MIN_SE, Evaluation, Problem
from cfenv.parameters import Parameter, choice, values_of
from cfenv.text import counted

RATE_OBJECTIVE = choice(
    "objective",
    ("max-min", "sum"),
    "max-min",
    "What to maximise: the least SE, or the sum of the SEs.",
)


class RateProblem:
    """Choose the transmit powers that maximise the UEs' spectral efficiencies. Immutable.

    Each AP may radiate at most `config.ap_power_mw` in all. There are no targets, and the power
    that the network draws plays no part.

    Args:
        network: The network.
        objective: "max-min" asks for the highest least SE, among the UEs that `links` allows a
            link. Each operator maximises its own minimum. "sum" asks for the highest sum of SEs.
        links: Shape (K, L), whether AP l may serve UE k. A UE's links must all be at one operator.
            By default each UE may use all APs of its home operator or, if it has no home, of the
            operator of its strongest AP. A UE whose home owns no AP thus has no link, and is
            left out of the objective.

    Example:
        >>> import cfenv
        >>> problem = cfenv.RateProblem(cfenv.generate(seed=0))
        >>> report = problem.evaluate(power_mw=100.0 * problem.links)
        >>> report.feasible, report.se.shape
        (True, (8,))
    """

    PARAMETERS: ClassVar[tuple[Parameter, ...]] = (RATE_OBJECTIVE,)

    def __init__(
        self, network: Network, objective: str = "max-min", links: ArrayLike | None = None
    ) -> None:
        self._network = checked_network(network)
        self._objective: str = RATE_OBJECTIVE.checked(objective)
        if links is None:
            links = network.ap_operator == network.start_operator[:, None]
        allowed = as_switches("links", links, network.size[:2]) & network.counted[:, None]
        for k, row in enumerate(allowed):
            if len(set(network.ap_operator[row])) > 1:
                raise ValueError(
                    f"links must keep each UE at one operator, but {network.ue_names[k]} has APs "
                    "of several"
                )
        if not allowed.any():
            raise ValueError("links must allow at least one link")
        self._links = read_only(allowed)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.network, self.objective, self.links)

    def __repr__(self) -> str:
        return f"<RateProblem: {self.objective} SE, on {self.network!r}>"

    @property
    def parameters(self) -> dict[str, Any]:
        """The values of `PARAMETERS`, as keywords for the constructor. Internal."""
        return values_of(self, self.PARAMETERS)

    @property
    def network(self) -> Network:
        """The network."""
        return self._network

    @property
    def objective(self) -> str:
        """Either "max-min" or "sum"."""
        return self._objective

    @property
    def links(self) -> Bools:
        """Shape (K, L): the links that may carry power."""
        return self._links

    @functools.cached_property
    def counted(self) -> Bools:
        """Shape (K,): the UEs that may have a link, and so count in the objective. Internal."""
        return read_only(np.asarray(self._links.any(axis=1)))

    @functools.cached_property
    def _without_targets(self) -> Problem:
        """The problem whose evaluator is used. Any power at all meets its targets."""
        return Problem(self._network, MIN_SE * self.counted, power="controlled")

    def evaluate(self, power_mw: ArrayLike) -> "RateEvaluation":
        """Compute the SINR (2) and SE (1) that a power allocation gives each UE.

        Args:
            power_mw: Shape (K, L), the power in mW that AP l radiates for UE k.

        Returns:
            The report. An allocation over an AP's limit, or outside `links`, is infeasible.

        Raises:
            ValueError: If a power is negative or not finite, or the shape is wrong.
        """
        plan = self._without_targets.evaluate(power_mw=power_mw)
        outside = np.argwhere(plan.links & ~self._links).tolist()
        ues, aps = self._network.ue_names, self._network.ap_names
        violations = [f"{aps[ap]} serves {ues[k]}, which links does not allow" for k, ap in outside]
        return RateEvaluation(self, plan, (*violations, *plan.power_violations))


@dataclass(frozen=True, eq=False, repr=False)
class RateEvaluation:
    """What `RateProblem.evaluate` finds.

    Attributes:
        problem: The problem that the allocation answers.
        plan: The allocation as a plan with controlled powers. Internal.
        violations: Each broken rule in words; empty exactly when the allocation is feasible.
    """

    problem: RateProblem
    plan: Evaluation
    violations: tuple[str, ...]

    def __repr__(self) -> str:
        state = "feasible" if self.feasible else counted(len(self.violations), "violation")
        return f"<RateEvaluation: {state}, {self.problem.objective} SE {self.value:.4f} bit/s/Hz>"

    @property
    def feasible(self) -> bool:
        """Whether the allocation keeps to the allowed links and to every AP's limit."""
        return not self.violations

    @property
    def least_se(self) -> float:
        """The least SE in bit/s/Hz, among the UEs that may have a link."""
        return float(self.se[self.problem.counted].min())

    @property
    def sum_se(self) -> float:
        """The sum of those UEs' SEs, in bit/s/Hz."""
        return float(self.se[self.problem.counted].sum())

    @property
    def value(self) -> float:
        """The objective's value in bit/s/Hz: `least_se` or `sum_se`."""
        return self.sum_se if self.problem.objective == "sum" else self.least_se

    @property
    def power_mw(self) -> Floats:
        """Shape (K, L): the allocation."""
        return self.plan.power_mw

    @property
    def links(self) -> Bools:
        """Shape (K, L): the links that carry power."""
        return self.plan.links

    @property
    def sinr(self) -> Floats:
        """Shape (K,): 0 for a UE without power."""
        return self.plan.sinr

    @property
    def se(self) -> Floats:
        """Shape (K,): each UE's spectral efficiency in bit/s/Hz."""
        return self.plan.se
