"""An operator's processing load (25)–(27) and power consumption (17), as compiled kernels."""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats, Ints, read_only
from cfenv.compiled import kernel
from cfenv.model import equations
from cfenv.model.config import Config

PARTS = ("dispatcher", "radio_units", "fronthaul", "processors")
"""The parts of an operator's power, as in Fig. 2."""


class Costs(NamedTuple):
    """The coefficients of the power model. All operators have the same, and none is negative."""

    dispatcher_w: float  # C1
    radio_w: float  # P_AP,0 + Δtr pmax: an active AP's radio unit at its full transmit power
    onu_w: float  # an active AP's optical network unit
    line_card_w: float  # C4
    du_w: float  # C5
    w_per_gops: float  # Δproc / (Cmax σ_cool)
    ap_gops: float  # Z, for each active AP
    link_gops: float  # X, for each link
    fixed_gops: float  # F
    du_gops: float  # Cmax, the capacity of one DU
    aps_per_line_card: float  # Wmax
    radio_idle_w: float  # P_AP,0: an active AP's radio unit while it radiates nothing
    transmit_slope: float  # Δtr: the watts drawn for each watt radiated

    @property
    def ap_w(self) -> float:
        """C2 + C3: the power of one active AP, without the line card and DU that it may need."""
        return self.radio_w + self.onu_w + self.w_per_gops * self.ap_gops

    @property
    def ap_share_w(self) -> float:
        """(C4 + C5) / Wmax: an AP's share of a full line card and of the DU that comes with it."""
        return (self.line_card_w + self.du_w) / self.aps_per_line_card

    @property
    def link_w(self) -> float:
        """C6: the power of one link's processing, which is the least that a link adds."""
        return self.w_per_gops * self.link_gops

    @property
    def fixed_w(self) -> float:
        """C1 + C7: the power that does not depend on the plan."""
        return self.dispatcher_w + self.w_per_gops * self.fixed_gops


def costs_for(config: Config, se: Floats) -> Costs:
    """Compute the coefficients for the targets `se` (K,), in bit/s/Hz."""
    cooling, radio_idle_w = config.cooling_efficiency, config.antenna_idle_w * config.antennas
    return Costs(
        dispatcher_w=config.dispatcher_w / cooling,
        radio_w=radio_idle_w + config.transmit_slope * config.ap_power_mw / 1000,
        onu_w=config.onu_w,
        line_card_w=config.olt_w / cooling,
        du_w=config.du_idle_w / cooling,
        w_per_gops=config.du_load_w / (config.du_capacity_gops * cooling),
        ap_gops=equations.ap_gops(config),
        link_gops=equations.link_gops(config),
        fixed_gops=equations.fixed_gops(config, se),
        du_gops=config.du_capacity_gops,
        aps_per_line_card=float(config.aps_per_line_card),
        radio_idle_w=radio_idle_w,
        transmit_slope=config.transmit_slope,
    )


def capacity_for(config: Config) -> Ints:
    """Return the DUs and the line cards that each operator owns, with shape (M, 2)."""
    capacity = np.empty((config.operators, 2), dtype=np.int64)
    capacity[:, 0] = config.dus
    capacity[:, 1] = config.dus if config.line_cards is None else config.line_cards
    return read_only(capacity)


@kernel
def cloud_load(costs: Costs, aps: int, links: int) -> tuple[float, float, float]:
    """Return the GOPS, DUs and line cards that an operator needs for its active APs and links.

    GOPS = Z aps + X links + F, line cards = ⌈aps / Wmax⌉, DUs = max(line cards, ⌈GOPS / Cmax⌉).
    """
    gops = costs.ap_gops * aps + costs.link_gops * links + costs.fixed_gops
    line_cards = np.ceil(aps / costs.aps_per_line_card)
    return gops, max(line_cards, np.ceil(gops / costs.du_gops)), line_cards


@kernel
def power_parts_w(
    costs: Costs, aps: int, links: int, radiated_w: float | None
) -> tuple[float, float, float, float]:
    """Split `operator_power_w` into the four `PARTS`, in watts."""
    gops, dus, line_cards = cloud_load(costs, aps, links)
    if radiated_w is None:
        radio_units_w = costs.radio_w * aps
    else:
        radio_units_w = costs.radio_idle_w * aps + costs.transmit_slope * radiated_w
    return (
        costs.dispatcher_w,
        radio_units_w,
        costs.onu_w * aps + costs.line_card_w * line_cards,
        costs.du_w * dus + costs.w_per_gops * gops,
    )


@kernel
def operator_power_w(costs: Costs, aps: int, links: int, radiated_w: float | None = None) -> float:
    """Compute one operator's power consumption (17). It never falls when an argument grows.

    Args:
        costs: The coefficients, such as `problem.costs`.
        aps: The number of the operator's active APs.
        links: The number of its links.
        radiated_w: The transmit power of all its APs together, in watts. By default each active
            AP is charged for its full transmit power pmax, as in the paper.

    Returns:
        The power in watts.

    Example:
        >>> costs = costs_for(Config(), se=np.ones(8))
        >>> round(operator_power_w(costs, 3, 4), 2)
        335.06
        >>> round(operator_power_w(costs, 3, 4, 0.5), 2)
        325.06
    """
    dispatcher, radio_units, fronthaul, processors = power_parts_w(costs, aps, links, radiated_w)
    return dispatcher + radio_units + fronthaul + processors


@kernel
def cloud_overload(costs: Costs, own_dus: int, own_line_cards: int, aps: int, links: int) -> float:
    """Return the fraction by which an operator's APs or GOPS exceed the capacity of its cloud.

    The result is 0 exactly when the operator owns all the DUs and line cards that it needs.
    """
    gops, dus, line_cards = cloud_load(costs, aps, links)
    if dus <= own_dus and line_cards <= own_line_cards:
        return 0.0
    fronthaul = aps / (costs.aps_per_line_card * min(own_dus, own_line_cards))
    return max(fronthaul - 1, gops / (costs.du_gops * own_dus) - 1, 1e-12)
