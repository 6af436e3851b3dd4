"""`Problem`, which environments play and solvers solve, and `Evaluation`, its report on a plan."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Floats, Ints, as_floats, as_switches, read_only, require
from cfenv.model.duality import POWER_TOLERANCE
from cfenv.model.evaluator import (
    MISSED_TARGET,
    Constraints,
    EvaluationBuffers,
    Summary,
    describe_forbidden_links,
    describe_shortages,
    evaluate,
    new_evaluation_buffers,
)
from cfenv.model.network import NO_OPERATOR, Network, checked_network
from cfenv.model.objectives import OBJECTIVES, Objective
from cfenv.model.power import (
    PARTS,
    Costs,
    capacity_for,
    cloud_load,
    costs_for,
    operator_power_w,
    power_parts_w,
)
from cfenv.model.power_control import least_powers_mw
from cfenv.parameters import Parameter, choice, values_of
from cfenv.text import counted

Scenario = Literal["fixed", "flexible"]
SCENARIOS: tuple[Scenario, ...] = get_args(Scenario)
SCENARIO = choice(
    "scenario", SCENARIOS, "flexible", "Whether UEs keep their home operator, or any may take them."
)
OBJECTIVE = choice(
    "objective", OBJECTIVES, "max", "The power to minimise: the busiest operator's, or the total."
)
POWER = choice(
    "power",
    ("fixed", "controlled"),
    "fixed",
    "Whether each link has the paper's fixed share of its AP's power, or the plan chooses it.",
)

DEFAULT_SE = 1.5
MIN_SE, MAX_SE = 1e-9, 100.0
SE_RULE = f"positive, from {MIN_SE:g} to {MAX_SE:g} bit/s/Hz, or 0 for an idle UE"

SINR_TOLERANCE = 1e-9
"""A target γ is met if SINR ≥ γ (1 − SINR_TOLERANCE). That threshold is `Problem.min_sinr`."""
_SHARE_TOLERANCE = 1e-6
"""A power that is this close to its fixed share, relatively, is that share in single precision."""


def is_valid_se(se: ArrayLike) -> Bools:
    """Return whether each target is within the range that `SE_RULE` states."""
    targets = np.asarray(se)
    valid: Bools = (targets == 0) | ((targets >= MIN_SE) & (targets <= MAX_SE))
    return valid


def checked_se(se: ArrayLike, ues: int) -> Floats:
    """Validate one target, or one for each UE, and return them with shape (K,)."""
    targets = as_floats("se", se, finite=False)
    if targets.shape not in ((), (ues,)):
        raise ValueError(f"se must be one number or {ues}, one per UE, not shape {targets.shape}")
    require("se", targets, is_valid_se(targets), SE_RULE)
    return read_only(np.full(ues, np.abs(targets)))  # `abs` turns −0 into 0.


def own_se(network: Network) -> Floats:
    """Return the targets (K,) that are stored with a network, with the default for missing ones."""
    se = np.full(network.config.ues, np.nan) if network.se is None else network.se
    return np.where(np.isnan(se), DEFAULT_SE, se) * (network.counted | network.absent)


class Problem:
    """The problem of meeting every UE's target in one network with the least power.

    A plan chooses the active APs, and the links by which they serve the UEs. It is feasible if each
    UE reaches its spectral efficiency (SE) at a single operator, and each operator's cloud can
    carry its load. A problem is immutable.

    Args:
        network: A network of K UEs, L APs and M operators, from `cfenv.generate` or `cfenv.load`.
        se: The target in bit/s/Hz, as one number or with shape (K,). A target of 0 makes a UE idle.
            The default is the targets that are stored with the network, and 1.5 for missing ones.
        scenario: "fixed" keeps each UE at its home operator. "flexible" lets any operator serve it.
        objective: "max" minimises the power of the busiest operator, and "total" that of all
            operators together. The other of the two breaks ties.
        power: "fixed" gives each link the paper's share of its AP's power, and charges an active AP
            for its full power. With "controlled" the plan also chooses each link's power, and an AP
            is charged for what it radiates.

    Raises:
        ValueError: If a target is out of range, or a UE has no home in the fixed scenario.

    Example:
        >>> import cfenv
        >>> problem = cfenv.Problem(cfenv.generate(seed=0), se=1.0, scenario="fixed")
        >>> problem.se.shape, problem.objective
        ((8,), 'max')
    """

    PARAMETERS: ClassVar[tuple[Parameter, ...]] = (SCENARIO, OBJECTIVE, POWER)

    def __init__(
        self,
        network: Network,
        se: ArrayLike | None = None,
        scenario: str = "flexible",
        objective: str = "max",
        power: str = "fixed",
    ) -> None:
        self._network, config = network, checked_network(network).config
        self._power: str = POWER.checked(power)
        self._scenario: Scenario = SCENARIO.checked(scenario)
        self._objective: str = OBJECTIVE.checked(objective)
        targets = checked_se(own_se(network) if se is None else se, config.ues)
        if network.ue_present is not None:
            targets = read_only(targets * network.ue_present)
        if config.idle_ues == "excluded" and (left_out := (targets > 0) > network.counted).any():
            raise ValueError(
                f"{network.ue_names[int(left_out.argmax())]} is idle in this slot, so with "
                'idle_ues = "excluded" it has no precoder and can have no target: take the network '
                "from timeline.with_se(se)"
            )
        fixed_operator = read_only(np.full(config.ues, NO_OPERATOR))
        if scenario == "fixed":
            fixed_operator = network.ue_operator
            if fixed_operator.min() == NO_OPERATOR:
                raise ValueError(
                    f"{network.ue_names[int(fixed_operator.argmin())]} has no home operator, which "
                    "the fixed scenario needs: give it one, or use the flexible scenario"
                )
        data_share = 1 - config.tau_p / config.tau_c
        # This inverts (1). The cap of e²³⁰ ≈ 10¹⁰⁰ keeps products of γ from overflowing.
        gamma = np.expm1(np.minimum(targets * (math.log(2) / data_share), 230))
        self._constraints = Constraints(
            se=targets,
            min_sinr=read_only(gamma * (1 - SINR_TOLERANCE)),
            data_share=data_share,
            ap_operator=network.ap_operator,
            fixed_operator=fixed_operator,
            capacity=capacity_for(config),
            costs=costs_for(config, targets),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.network, self.se, self.scenario, self.objective, self.power)

    def __repr__(self) -> str:
        low, high = self.se.min(), self.se.max()
        se = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        objective = "" if self.objective == "max" else f", least {self.criterion.label}"
        power = "" if self.power == "fixed" else ", power control"
        return f"<Problem: {self.scenario}, SE {se}{objective}{power}, on {self.network!r}>"

    @property
    def parameters(self) -> dict[str, Any]:
        """The values of `PARAMETERS`, as keywords for the constructor. Internal."""
        return values_of(self, self.PARAMETERS)

    @property
    def network(self) -> Network:
        """The network, with its channel statistics and its configuration."""
        return self._network

    @property
    def scenario(self) -> Scenario:
        """Either "fixed" or "flexible"."""
        return self._scenario

    @property
    def objective(self) -> str:
        """Either "max" or "total"."""
        return self._objective

    @property
    def power(self) -> str:
        """Either "fixed" or "controlled"."""
        return self._power

    def replace(self, **changes: Any) -> "Problem":
        """Return a problem that differs in some of the constructor's arguments. Internal."""
        return Problem(**{"network": self.network, "se": self.se, **self.parameters, **changes})

    @property
    def se(self) -> Floats:
        """The targets in bit/s/Hz, with shape (K,)."""
        return self._constraints.se

    @functools.cached_property
    def idle(self) -> Bools:
        """Whether each UE has a target of 0, and so gets no link, with shape (K,)."""
        idle: Bools = self.se == 0
        return read_only(idle)

    @property
    def min_sinr(self) -> Floats:
        """The least linear SINR that meets each target, with shape (K,). It is 0 for an idle UE."""
        return self._constraints.min_sinr

    @property
    def costs(self) -> Costs:
        """The coefficients of the power model at these targets."""
        return self._constraints.costs

    @property
    def criterion(self) -> Objective:
        """The objective as an object that values plans and compares them. Internal."""
        return OBJECTIVES[self._objective]

    @property
    def constraints(self) -> Constraints:
        """The targets, capacities and costs, in the form that compiled kernels take. Internal."""
        return self._constraints

    @property
    def start_operator(self) -> Ints:
        """Each UE's home or, if it has none, the operator of its strongest AP, with shape (K,)."""
        return self._network.start_operator

    def evaluate(
        self,
        links: ArrayLike | None = None,
        active: ArrayLike | None = None,
        power_mw: ArrayLike | None = None,
    ) -> "Evaluation":
        """Compute a plan's SINRs and power, and check it against every constraint.

        Args:
            links: Whether AP l serves UE k, with shape (K, L). Under power control, links alone get
                the least powers that meet all targets or, if there are none, the fixed shares.
                A link that gets no power is left out of the report.
            active: Whether each AP is on, with shape (L,). The default is the APs that have a link.
            power_mw: The power in mW that AP l radiates for UE k, with shape (K, L). Each positive
                entry is a link. Without power control, anything but the fixed shares is infeasible.

        Returns:
            The report on the plan, whether or not it is feasible.

        Raises:
            ValueError: If an array has the wrong shape, or if `links` or `active` holds anything
                other than 0 and 1, or if a power is negative or not finite.

        Example:
            >>> import numpy as np
            >>> import cfenv
            >>> problem = cfenv.Problem(cfenv.generate(seed=0), se=1.0)
            >>> report = problem.evaluate(np.zeros((8, 16), dtype=bool))
            >>> report.feasible, report.violations[0]
            (False, 'UE 0 is unserved')
        """
        aps = self.network.config.aps
        plan, powers = self.checked_plan(links, power_mw)
        on: Bools = as_switches("active", plan.any(axis=0) if active is None else active, (aps,))
        summary, out = self._run_evaluator(plan, on, powers)
        found = out.sinr, out.se, out.ue_operator, out.power_w, out.counts[:, 0], out.counts[:, 1]
        for array in found:
            read_only(array)
        return Evaluation(self, plan, on, *found, *summary, powers)

    def checked_plan(
        self, links: ArrayLike | None, power_mw: ArrayLike | None
    ) -> tuple[Bools, Floats | None]:
        """Validate a plan's links and powers. The powers are None for fixed shares. Internal."""
        network, shape = self._network, self._network.size[:2]
        if power_mw is not None:
            powers = as_floats("power_mw", power_mw, shape)
            require("power_mw", powers, powers >= 0, "at least 0")
            if links is not None:
                is_allowed = as_switches("links", links, shape) | (powers == 0)
                require("power_mw", powers, is_allowed, "0 where there is no link")
            are_shares = self._power == "fixed" and not _differs_from_share(network, powers).any()
            return read_only(powers > 0), None if are_shares else powers
        if links is None:
            raise TypeError("evaluate needs links or power_mw")
        plan = as_switches("links", links, shape)
        if self._power == "fixed":
            return plan, None
        out = self._run_evaluator(plan, read_only(np.ones(shape[1], np.bool_)), None)[1]
        is_valid = (out.violated | MISSED_TARGET == MISSED_TARGET) & (plan.any(axis=1) | self.idle)
        least_mw = least_powers_mw(network, plan, self.min_sinr) if is_valid.all() else None
        if least_mw is None:
            return plan, read_only(network.power_mw * plan)
        return read_only(least_mw > 0), read_only(least_mw)

    def _run_evaluator(
        self, links: Bools, active: Bools, power_mw: Floats | None
    ) -> tuple[Summary, EvaluationBuffers]:
        network, out = self._network, new_evaluation_buffers(*self._network.size)
        if power_mw is None:
            return evaluate(network.terms, self._constraints, links, active, out), out
        with np.errstate(over="ignore"):
            summary = evaluate(network.terms_at(power_mw), self._constraints, links, active, out)
            faults = len(list(self._describe_powers(power_mw))) / max(int((~self.idle).sum()), 1)
            for m, radiated_w in enumerate(self._radiated_w(power_mw)):
                ap_count, link_count = out.counts[m].tolist()
                out.power_w[m] = operator_power_w(self.costs, ap_count, link_count, radiated_w)
        powers_w = out.power_w.tolist()
        return summary._replace(
            violation=summary.violation + faults,
            max_power_w=max(powers_w),
            total_power_w=sum(powers_w),
        ), out

    def _radiated_w(self, power_mw: Floats | None) -> Sequence[float | None]:
        """Return the radiated power that each operator pays for, or None for its full power."""
        owner, operators = self._network.ap_operator, self._network.config.operators
        if power_mw is None or self._power == "fixed":
            return [None] * operators
        return [float(w) for w in np.bincount(owner, _loads_mw(power_mw) / 1000, operators)]

    def _describe_powers(self, power_mw: Floats) -> Iterator[str]:
        """Describe each AP that passes its power limit, and powers that may not be chosen."""
        network, limit_mw = self._network, self._network.config.ap_power_mw
        load_mw = _loads_mw(power_mw)
        for ap in np.flatnonzero(load_mw > limit_mw * (1 + POWER_TOLERANCE)).tolist():
            yield (
                f"{network.ap_names[ap]} radiates {load_mw[ap]:.10g} mW, over its limit of "
                f"{limit_mw:g} mW"
            )
        if self._power == "fixed":
            k, ap = np.argwhere(_differs_from_share(network, power_mw))[0].tolist()
            yield (
                f"{network.ap_names[ap]} gives {network.ue_names[k]} {power_mw[k, ap]:.6g} mW and "
                f"not its fixed share of {network.power_mw[k, ap]:.6g} mW; to choose powers, use "
                "power='controlled'"
            )


@np.errstate(over="ignore")
def _loads_mw(power_mw: Floats) -> Floats:
    """Return what each AP radiates. Absurd powers add up to infinity, without a warning."""
    return np.asarray(power_mw.sum(axis=0))


def _differs_from_share(network: Network, power_mw: Floats) -> Bools:
    """Return the links (K, L) whose power is not their fixed share."""
    is_share = np.isclose(power_mw, network.power_mw, rtol=_SHARE_TOLERANCE, atol=0)
    return np.asarray((power_mw > 0) & ~is_share)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The report on a plan that `Problem.evaluate` returns. Its arrays are read-only.

    Attributes:
        problem: The problem on which the plan was evaluated.
        links: Whether AP l serves UE k, with shape (K, L).
        active: Whether each AP is on, with shape (L,).
        sinr: Each UE's linear SINR (2), with shape (K,). It is 0 for a UE without a link.
        se: Each UE's spectral efficiency (1) in bit/s/Hz, with shape (K,).
        ue_operator: The operator that serves each UE, with shape (K,). It is −1 without a link.
        power_w: Each operator's power consumption (17) in watts, with shape (M,).
        ap_count: Each operator's number of active APs, with shape (M,).
        link_count: Each operator's number of links, with shape (M,).
        violation: How far the plan is from feasible, which is 0 exactly when it is feasible. It is
            (Σ_k missed fraction of UE k's target + number of other violations by links) / (number
            of UEs that are not idle) + `overload`.
        max_power_w: The power of the busiest operator, in watts.
        total_power_w: The power of all operators together, in watts.
        se_shortfall: The spectral efficiency that is missing, summed over UEs, in bit/s/Hz.
        overload: The fractions by which clouds exceed their capacity, summed over operators.
        chosen_mw: The powers, unless they are the fixed shares of the paper's problem. Internal.

    Example:
        >>> import numpy as np
        >>> import cfenv
        >>> problem = cfenv.Problem(cfenv.generate(seed=0), se=1.0)
        >>> links = np.zeros((8, 16), dtype=bool)
        >>> links[0, 0] = True
        >>> report = problem.evaluate(links)
        >>> report.link_count.tolist(), list(report.breakdown_w)
        ([1, 0], ['dispatcher', 'radio_units', 'fronthaul', 'processors'])
    """

    problem: Problem
    links: Bools
    active: Bools
    sinr: Floats
    se: Floats
    ue_operator: Ints
    power_w: Floats
    ap_count: Ints
    link_count: Ints
    violation: float
    max_power_w: float
    total_power_w: float
    se_shortfall: float
    overload: float
    chosen_mw: Floats | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave cached properties out of a pickle, which would otherwise name internal classes."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        state = "feasible" if self.feasible else counted(len(self.violations), "violation")
        return (
            f"<Evaluation: {state}, max {self.max_power_w:.2f} W, total {self.total_power_w:.2f} W>"
        )

    @property
    def feasible(self) -> bool:
        """Whether the plan meets every constraint."""
        return self.violation == 0

    @property
    def power_mw(self) -> Floats:
        """The power in mW that AP l radiates for UE k, with shape (K, L); 0 without a link."""
        if self.chosen_mw is not None:
            return self.chosen_mw
        return read_only(self.problem.network.power_mw * self.links)

    @functools.cached_property
    def _details(self) -> EvaluationBuffers:
        """Evaluate the plan again for its violations, which few reports are asked for."""
        # Unpickled arrays are writable, and for those the evaluator would be compiled anew.
        plan = read_only(self.links), read_only(self.active)
        return self.problem._run_evaluator(*plan, self.chosen_mw)[1]

    @property
    def misses_target(self) -> Bools:
        """Whether each UE misses its target, with shape (K,). It is False for an idle UE."""
        missed: Bools = (self._details.violated & MISSED_TARGET) != 0
        return missed

    @property
    def meets_target(self) -> Bools:
        """Whether each UE meets its target, with shape (K,). It is False for an idle UE."""
        return ~(self.misses_target | self.problem.idle)

    @property
    def overloaded(self) -> Bools:
        """Whether each operator's cloud is over capacity, with shape (M,)."""
        return self._details.overload > 0

    @functools.cached_property
    def _counts(self) -> list[tuple[int, int]]:
        return list(zip(self.ap_count.tolist(), self.link_count.tolist(), strict=True))

    @property
    def breakdown_w(self) -> dict[str, Floats]:
        """The parts of `power_w` in watts, each with shape (M,).

        The keys are "dispatcher", "radio_units", "fronthaul" and "processors".
        """
        loads = zip(self._counts, self.problem._radiated_w(self.chosen_mw), strict=True)
        parts = np.array([power_parts_w(self.problem.costs, *counts, w) for counts, w in loads])
        return dict(zip(PARTS, parts.T, strict=True))

    def _load(self, column: int) -> Floats:
        return np.array([cloud_load(self.problem.costs, *each)[column] for each in self._counts])

    @property
    def gops(self) -> Floats:
        """Each operator's processing load in giga-operations per second, with shape (M,)."""
        return self._load(0)

    @property
    def dus(self) -> Ints:
        """The DUs that each operator needs, with shape (M,). They may be more than it owns."""
        return self._load(1).astype(np.int64)

    @property
    def line_cards(self) -> Ints:
        """The line cards that each operator needs, with shape (M,)."""
        return self._load(2).astype(np.int64)

    @property
    def link_violations(self) -> tuple[str, ...]:
        """The `violations` by links that no plan may have, whatever the channels. Internal."""
        network, rules = self.problem.network, self.problem.constraints
        return tuple(describe_forbidden_links(network, rules, self.links, self._details))

    @property
    def power_violations(self) -> tuple[str, ...]:
        """The `violations` by transmit powers. Internal."""
        return (
            () if self.chosen_mw is None else tuple(self.problem._describe_powers(self.chosen_mw))
        )

    @functools.cached_property
    def violations(self) -> tuple[str, ...]:
        """A sentence for each violated constraint; empty exactly when the plan is feasible."""
        facts = self.problem.network, self.problem.constraints, self._details
        return (
            *self.link_violations,
            *self.power_violations,
            *describe_shortages(*facts),
        )
