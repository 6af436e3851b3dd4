"""A problem, which environments play and solvers solve, and its report on a plan."""

import functools
import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Floats, Ints, as_floats, as_switches, read_only, require
from cfenv.checks import one_of
from cfenv.model import violations
from cfenv.model.judge import MISSED, Findings, Rules, Verdict, blank_findings, judge
from cfenv.model.network import NO_OPERATOR, Network
from cfenv.model.objectives import OBJECTIVES, Objective
from cfenv.model.power import PARTS, Costs, capacity_for, cloud_load, costs_for, power_parts_w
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

DEFAULT_SE = 1.5
MIN_SE, MAX_SE = 1e-9, 100.0
SE_RULE = f"positive, from {MIN_SE:g} to {MAX_SE:g} bit/s/Hz, or 0 for an idle UE"

SINR_TOLERANCE = 1e-9
"""A target γ is met when SINR ≥ γ(1 − this). Everything else reads `Problem.min_sinr`."""


def checked_scenario(scenario: str) -> Scenario:
    """The scenario, or an error that lists the valid ones."""
    return one_of("scenario", scenario, SCENARIOS)


def checked_objective(objective: str) -> str:
    """The objective's name, or an error that lists the valid ones."""
    return one_of("objective", objective, OBJECTIVES)


def is_valid_se(se: ArrayLike) -> Bools:
    """Whether each target keeps to `SE_RULE`."""
    targets = np.asarray(se)
    valid: Bools = (targets == 0) | ((targets >= MIN_SE) & (targets <= MAX_SE))
    return valid


def checked_se(se: ArrayLike, ues: int) -> Floats:
    """(K,) from one target or one per UE."""
    targets = as_floats("se", se, finite=False)
    if targets.shape not in ((), (ues,)):
        raise ValueError(f"se must be one number or {ues}, one per UE, not shape {targets.shape}")
    require("se", targets, is_valid_se(targets), SE_RULE)
    return read_only(np.full(ues, np.abs(targets)))  # No −0


def own_se(network: Network) -> Floats:
    """(K,): the targets that came with a network, and the default where none did."""
    if network.se is None:
        return np.full(network.config.ues, DEFAULT_SE)
    return np.where(np.isnan(network.se), DEFAULT_SE, network.se)


class Problem:
    """Meet every UE's target with the least power. Immutable.

    Args:
        network: The network.
        se: The target in bit/s/Hz, one number or one per UE; 0 makes a UE idle. By default the
            targets that came with the network, and 1.5 where none did.
        scenario: "fixed" keeps each UE at its home operator; "flexible" lets any one take it.
        objective: "max" asks for the least power at the busiest operator, and "total" for the
            least of all operators together. The other of the two breaks ties.
    """

    PARAMETERS: ClassVar[tuple[Parameter, ...]] = (SCENARIO, OBJECTIVE)

    def __init__(
        self,
        network: Network,
        se: ArrayLike | None = None,
        scenario: str = "flexible",
        objective: str = "max",
    ) -> None:
        if not isinstance(network, Network):
            raise TypeError(
                f"network must come from cfenv.generate or cfenv.load, not be a "
                f"{type(network).__name__}"
            )
        config = network.config
        self._network, self._scenario = network, checked_scenario(scenario)
        self._objective = checked_objective(objective)
        targets = checked_se(own_se(network) if se is None else se, config.ues)
        if network.ue_present is not None:
            targets = read_only(targets * network.ue_present)
        bound_to = read_only(np.full(config.ues, NO_OPERATOR))
        if scenario == "fixed":
            bound_to = network.ue_operator
            if bound_to.min() == NO_OPERATOR:
                raise ValueError(
                    f"{network.ue_names[int(bound_to.argmin())]} has no home operator, which the "
                    "fixed scenario needs: give it one, or use the flexible scenario"
                )
        data_share = 1 - config.tau_p / config.tau_c
        gamma = np.expm1(np.minimum(targets * (math.log(2) / data_share), 230))  # 10¹⁰⁰ at most
        self._rules = Rules(
            se=targets,
            min_sinr=read_only(gamma * (1 - SINR_TOLERANCE)),
            data_share=data_share,
            ap_operator=network.ap_operator,
            bound_to=bound_to,
            capacity=capacity_for(config),
            costs=costs_for(config, targets),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.network, self.se, self.scenario, self.objective)

    def __repr__(self) -> str:
        low, high = self.se.min(), self.se.max()
        se = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        aim = "" if self.objective == "max" else f", least {self.criterion.words}"
        return f"<Problem: {self.scenario}, SE {se}{aim}, on {self.network!r}>"

    @property
    def parameters(self) -> dict[str, Any]:
        """The values of `PARAMETERS`, as keywords for the constructor. Internal."""
        return values_of(self, self.PARAMETERS)

    @property
    def network(self) -> Network:
        """The network."""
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
    def se(self) -> Floats:
        """(K,): the targets in bit/s/Hz."""
        return self._rules.se

    @functools.cached_property
    def idle(self) -> Bools:
        """(K,): the UEs with a target of 0, which get no link."""
        idle: Bools = self.se == 0
        return read_only(idle)

    @property
    def min_sinr(self) -> Floats:
        """(K,): the least SINR that meets each target; 0 for an idle UE."""
        return self._rules.min_sinr

    @property
    def costs(self) -> Costs:
        """The coefficients of the power model at these targets."""
        return self._rules.costs

    @property
    def criterion(self) -> Objective:
        """A plan's value, and the order of two plans. Internal."""
        return OBJECTIVES[self._objective]

    @property
    def rules(self) -> Rules:
        """All of the above as the compiled kernels take it. Internal."""
        return self._rules

    @property
    def start_operator(self) -> Ints:
        """(K,): each UE's home or, if it has none, the operator of its strongest AP."""
        return self._network.start_operator

    def evaluate(self, links: ArrayLike, active: ArrayLike | None = None) -> "Evaluation":
        """Judge a plan.

        Args:
            links: (K, L), whether AP l serves UE k.
            active: (L,), whether each AP is on. By default, the APs that have a link.
        """
        ues, aps, _ = self.network.size
        plan = as_switches("links", links, (ues, aps))
        on: Bools = as_switches("active", plan.any(axis=0) if active is None else active, (aps,))
        verdict, out = self._judged(plan, on)
        found = out.sinr, out.se, out.ue_operator, out.power_w, out.counts[:, 0], out.counts[:, 1]
        for array in found:
            read_only(array)
        return Evaluation(self, plan, on, *found, *verdict)

    def _judged(self, links: Bools, active: Bools) -> tuple[Verdict, Findings]:
        out = blank_findings(*self.network.size)
        return judge(self.network.terms, self._rules, links, active, out), out


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What `Problem.evaluate` finds.

    Attributes:
        problem: The problem that the plan answers.
        links: (K, L).
        active: (L,).
        sinr: (K,), 0 for an unserved UE.
        se: (K,), achieved, in bit/s/Hz.
        ue_operator: (K,), who serves each UE; −1 without a link, as an idle UE is.
        power_w: (M,).
        ap_count: (M,), active APs.
        link_count: (M,).
        violation: 0 exactly when feasible. The mean, over the UEs that are not idle, of the share
            of its target that a UE misses, with 1 for each other broken rule; plus the overload.
        max_power_w: The busiest operator's power.
        total_power_w: The sum over operators.
        se_shortfall: The bit/s/Hz missing, summed over UEs.
        overload: The shares by which clouds are over capacity, summed.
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

    def __repr__(self) -> str:
        state = "feasible" if self.feasible else counted(len(self.violations), "violation")
        return (
            f"<Evaluation: {state}, max {self.max_power_w:.2f} W, total {self.total_power_w:.2f} W>"
        )

    @property
    def feasible(self) -> bool:
        """Whether the plan breaks no rule."""
        return self.violation == 0

    @functools.cached_property
    def _findings(self) -> Findings:
        """Most reports are never asked what is wrong, so they do not carry it."""
        # Unpickled arrays are writable, and for those the judge would be compiled anew.
        plan = read_only(self.links), read_only(self.active)
        return self.problem._judged(*plan)[1]

    @property
    def misses_target(self) -> Bools:
        """(K,). An idle UE neither meets nor misses a target."""
        missed: Bools = (self._findings.faults & MISSED) != 0
        return missed

    @property
    def meets_target(self) -> Bools:
        """(K,)."""
        return ~(self.misses_target | self.problem.idle)

    @property
    def overloaded(self) -> Bools:
        """(M,): whether each operator's cloud is over capacity."""
        return self._findings.overload > 0

    @functools.cached_property
    def _counts(self) -> list[tuple[int, int]]:
        return list(zip(self.ap_count.tolist(), self.link_count.tolist(), strict=True))

    @property
    def breakdown_w(self) -> dict[str, Floats]:
        """(M,) for each of "dispatcher", "radio_units", "fronthaul" and "processors"."""
        parts = np.array([power_parts_w(self.problem.costs, *counts) for counts in self._counts])
        return dict(zip(PARTS, parts.T, strict=True))

    def _load(self, column: int) -> Floats:
        return np.array([cloud_load(self.problem.costs, *each)[column] for each in self._counts])

    @property
    def gops(self) -> Floats:
        """(M,)."""
        return self._load(0)

    @property
    def dus(self) -> Ints:
        """(M,): the DUs needed, which may be more than an operator has."""
        return self._load(1).astype(np.int64)

    @property
    def line_cards(self) -> Ints:
        """(M,): the line cards needed."""
        return self._load(2).astype(np.int64)

    @property
    def link_violations(self) -> tuple[str, ...]:
        """The `violations` by links that no plan may have, whatever the channels. Internal."""
        network, rules = self.problem.network, self.problem.rules
        return tuple(violations.of_links(network, rules, self.links, self._findings))

    @functools.cached_property
    def violations(self) -> tuple[str, ...]:
        """Each broken rule in words; empty exactly when the plan is feasible."""
        facts = self.problem.network, self.problem.rules, self._findings
        return (
            *self.link_violations,
            *violations.of_targets(*facts),
            *violations.of_clouds(*facts),
        )
