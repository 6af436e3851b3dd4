"""A network with targets and a scenario: what environments play and solvers solve."""

import functools
import math
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Floats, Ints, as_floats, as_switches, read_only, require
from cfenv.checks import one_of
from cfenv.model.evaluation import Evaluation
from cfenv.model.judge import Rules, blank_findings, judge
from cfenv.model.network import NO_OPERATOR, Network
from cfenv.model.objectives import OBJECTIVES, Objective
from cfenv.model.power import Costs, capacity_for, costs_for

Scenario = Literal["fixed", "flexible"]
SCENARIOS: tuple[Scenario, ...] = get_args(Scenario)

DEFAULT_SE = 1.5
MIN_SE, MAX_SE = 1e-9, 100.0

SINR_TOLERANCE = 1e-9
"""A target γ is met when SINR ≥ γ(1 − this). Everything else reads `Problem.min_sinr`."""


def checked_scenario(scenario: str) -> Scenario:
    """The scenario, or an error that lists the valid ones."""
    return one_of("scenario", scenario, SCENARIOS)


def checked_se(se: ArrayLike, ues: int) -> Floats:
    """(K,) from one target or one per UE."""
    targets = as_floats("se", se, finite=False)
    if targets.shape not in ((), (ues,)):
        raise ValueError(f"se must be one number or {ues}, one per UE, not shape {targets.shape}")
    valid = (targets >= MIN_SE) & (targets <= MAX_SE)
    require("se", targets, valid, f"positive, from {MIN_SE:g} to {MAX_SE:g} bit/s/Hz")
    return read_only(np.full(ues, targets))


class Problem:
    """Meet every UE's target with the least power at the busiest operator. Immutable.

    Args:
        network: The network.
        se: The target in bit/s/Hz, one number or one per UE. By default the targets that came
            with the network, and 1.5 where none did.
        scenario: "fixed" keeps each UE at its home operator; "flexible" lets any one take it.
    """

    def __init__(
        self, network: Network, se: ArrayLike | None = None, scenario: str = "flexible"
    ) -> None:
        if not isinstance(network, Network):
            raise TypeError(
                f"network must come from cfenv.generate or cfenv.load, not be a "
                f"{type(network).__name__}"
            )
        config = network.config
        self._network, self._scenario = network, checked_scenario(scenario)
        if se is None:
            given = network.se
            se = DEFAULT_SE if given is None else np.where(np.isnan(given), DEFAULT_SE, given)
        targets = checked_se(se, config.ues)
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
        return type(self), (self.network, self.se, self.scenario)

    def __repr__(self) -> str:
        low, high = self.se.min(), self.se.max()
        se = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        return f"<Problem: {self.scenario}, SE {se}, on {self.network!r}>"

    @property
    def network(self) -> Network:
        """The network."""
        return self._network

    @property
    def scenario(self) -> Scenario:
        """Either "fixed" or "flexible"."""
        return self._scenario

    @property
    def se(self) -> Floats:
        """(K,): the targets in bit/s/Hz."""
        return self._rules.se

    @property
    def min_sinr(self) -> Floats:
        """(K,): the least SINR that meets each target."""
        return self._rules.min_sinr

    @property
    def costs(self) -> Costs:
        """The coefficients of the power model at these targets."""
        return self._rules.costs

    @property
    def criterion(self) -> Objective:
        """A plan's value, and the order of two plans. Internal."""
        return OBJECTIVES["max"]

    @property
    def rules(self) -> Rules:
        """All of the above as the compiled kernels take it. Internal."""
        return self._rules

    @functools.cached_property
    def start_operator(self) -> Ints:
        """(K,): each UE's home or, if it has none, the operator of its strongest AP."""
        network = self.network
        strongest = network.ap_operator[network.gain_over_noise_db.argmax(axis=1)]
        return read_only(np.where(network.ue_operator < 0, strongest, network.ue_operator))

    def evaluate(self, links: ArrayLike, active: ArrayLike | None = None) -> Evaluation:
        """Judge a plan.

        Args:
            links: (K, L), whether AP l serves UE k.
            active: (L,), whether each AP is on. By default, the APs that have a link.
        """
        ues, aps, operators = self.network.size
        plan = as_switches("links", links, (ues, aps))
        on: Bools = as_switches("active", plan.any(axis=0) if active is None else active, (aps,))
        out = blank_findings(ues, aps, operators)
        verdict = judge(self.network.terms, self._rules, plan, on, out)
        found = out.sinr, out.se, out.ue_operator, out.power_w, out.counts[:, 0], out.counts[:, 1]
        for array in found:
            read_only(array)
        return Evaluation(self, plan, on, *found, *verdict)
