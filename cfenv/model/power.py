"""What an operator's equipment computes and draws: (17) and (25)–(27), compiled."""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats, Ints, read_only
from cfenv.compiled import kernel
from cfenv.model import equations
from cfenv.model.config import Config

PARTS = ("dispatcher", "radio_units", "fronthaul", "processors")
"""The parts of an operator's power, as in Fig. 2."""


class Costs(NamedTuple):
    """The coefficients of the power model, the same at every operator. None is negative."""

    dispatcher_w: float  # C1
    radio_w: float  # P_AP,0 + C3, per active AP
    onu_w: float  # per active AP
    line_card_w: float  # C4
    du_w: float  # C5
    w_per_gops: float
    ap_gops: float  # Z
    link_gops: float  # X
    fixed_gops: float  # F
    du_gops: float  # Cmax
    aps_per_line_card: float  # Wmax

    @property
    def ap_w(self) -> float:
        """C2 + C3."""
        return self.radio_w + self.onu_w + self.w_per_gops * self.ap_gops

    @property
    def link_w(self) -> float:
        """C6, the least that one more link adds."""
        return self.w_per_gops * self.link_gops

    @property
    def fixed_w(self) -> float:
        """C1 + C7."""
        return self.dispatcher_w + self.w_per_gops * self.fixed_gops


def costs_for(config: Config, se: Floats) -> Costs:
    """The coefficients for targets `se` (K,)."""
    n = config.antennas
    cooling = config.cooling_efficiency
    return Costs(
        dispatcher_w=config.dispatcher_w / cooling,
        radio_w=config.antenna_idle_w * n + config.transmit_slope * config.ap_power_mw / 1000,
        onu_w=config.onu_w,
        line_card_w=config.olt_w / cooling,
        du_w=config.du_idle_w / cooling,
        w_per_gops=config.du_load_w / (config.du_capacity_gops * cooling),
        ap_gops=equations.ap_gops(config),
        link_gops=equations.link_gops(config),
        fixed_gops=equations.fixed_gops(config, se),
        du_gops=config.du_capacity_gops,
        aps_per_line_card=float(config.aps_per_line_card),
    )


def capacity_for(config: Config) -> Ints:
    """(M, 2): the DUs and the line cards that each operator owns."""
    capacity = np.empty((config.operators, 2), dtype=np.int64)
    capacity[:, 0] = config.dus
    capacity[:, 1] = config.dus if config.line_cards is None else config.line_cards
    return read_only(capacity)


@kernel
def cloud_load(costs: Costs, aps: int, links: int) -> tuple[float, float, float]:
    """The GOPS, DUs and line cards that so many active APs and links need."""
    gops = costs.ap_gops * aps + costs.link_gops * links + costs.fixed_gops
    line_cards = np.ceil(aps / costs.aps_per_line_card)
    return gops, max(line_cards, np.ceil(gops / costs.du_gops)), line_cards


@kernel
def power_parts_w(costs: Costs, aps: int, links: int) -> tuple[float, float, float, float]:
    """One operator's power by `PARTS`."""
    gops, dus, line_cards = cloud_load(costs, aps, links)
    return (
        costs.dispatcher_w,
        costs.radio_w * aps,
        costs.onu_w * aps + costs.line_card_w * line_cards,
        costs.du_w * dus + costs.w_per_gops * gops,
    )


@kernel
def operator_power_w(costs: Costs, aps: int, links: int) -> float:
    """(17). It never falls when APs or links are added."""
    dispatcher, radio_units, fronthaul, processors = power_parts_w(costs, aps, links)
    return dispatcher + radio_units + fronthaul + processors


@kernel
def cloud_overload(costs: Costs, own_dus: int, own_line_cards: int, aps: int, links: int) -> float:
    """The share by which an operator's APs or GOPS exceed its cloud; 0 exactly when they fit."""
    gops, dus, line_cards = cloud_load(costs, aps, links)
    if dus <= own_dus and line_cards <= own_line_cards:
        return 0.0
    fronthaul = aps / (costs.aps_per_line_card * min(own_dus, own_line_cards))
    return max(fronthaul - 1, gops / (costs.du_gops * own_dus) - 1, 1e-12)
