"""The judge's report on one plan."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.model.power import PARTS, cloud_load, cloud_overload, power_parts_w
from cfenv.text import counted

if TYPE_CHECKING:
    from cfenv.model.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What `Problem.evaluate` finds.

    Attributes:
        problem: The problem that the plan answers.
        links: (K, L).
        active: (L,).
        sinr: (K,), 0 for an unserved UE.
        se: (K,), achieved, in bit/s/Hz.
        ue_operator: (K,), who serves each UE, or −1.
        power_w: (M,).
        ap_count: (M,), active APs.
        link_count: (M,).
        violation: 0 exactly when feasible. The mean over UEs of the share of its target that a
            UE misses, plus the overload, plus 1/K for each other broken rule.
        max_power_w: The objective.
        total_power_w: The sum over operators, which breaks ties.
        se_shortfall: The bit/s/Hz missing, summed over UEs.
        overload: The shares by which clouds are over capacity, summed.
    """

    problem: "Problem"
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

    @property
    def meets_target(self) -> Bools:
        """(K,)."""
        return self.sinr >= self.problem.min_sinr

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

    @functools.cached_property
    def violations(self) -> tuple[str, ...]:
        """Each broken rule in words; empty exactly when the plan is feasible."""
        network = self.problem.network
        found = [text for k in range(len(self.se)) for text in self._ue_violations(k)]
        for ap in np.flatnonzero(self.links.any(axis=0) & ~self.active).tolist():
            found.append(f"{network.ap_names[ap]} has a link but is switched off")
        for m, (dus, line_cards) in enumerate(self.problem.rules.capacity.tolist()):
            if cloud_overload(self.problem.costs, dus, line_cards, *self._counts[m]) > 0:
                found.append(
                    f"the cloud of {network.operator_names[m]} is over capacity: it needs "
                    f"{self.dus[m]} DUs and {self.line_cards[m]} line cards, and has "
                    f"{dus} and {line_cards}"
                )
        return tuple(found)

    def _ue_violations(self, k: int) -> list[str]:
        network = self.problem.network
        name, home = network.ue_names[k], self.problem.rules.bound_to[k]
        operators = np.unique(network.ap_operator[self.links[k]])
        if operators.size == 0:
            return [f"{name} is unserved"]
        found = []
        servers = " and ".join(network.operator_names[m] for m in operators)
        if operators.size > 1:
            found.append(f"{name} is on more than one operator: {servers}")
        if home >= 0 and (operators != home).any():
            found.append(
                f"{name} is away from its home, {network.operator_names[home]}: on {servers}"
            )
        if not self.meets_target[k]:
            found.append(
                f"{name} misses its target: {self.se[k]:.6g} of {self.problem.se[k]:.6g} bit/s/Hz"
            )
        return found
