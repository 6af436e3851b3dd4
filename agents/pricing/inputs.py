"""What the price network reads of a slot and of the state before it. Nothing of it is later."""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Floats32, Ints
from cfenv.compiled import inline_kernel, kernel
from cfenv.model.judge import Rules
from cfenv.model.network import Network, Terms
from cfenv.model.power import operator_power_w
from cfenv.model.propagation import path_gain_db
from cfenv.timeline.prices import Prices, State
from cfenv.timeline.slot import Slot

FEATURES = 24
_AHEAD = np.array([0.0, 3.0, 8.0])[:, None, None]
"""The path gains are given here and now, and so many of a UE's last steps further on."""
_MOST_MISFIT_DB = 8.0
"""Twice the default shadowing. Gains that lie further from the path loss, such as measured ones,
would make it mislead, so the positions then count as unknown."""


class Inputs(NamedTuple):
    """For B pairs of a slot and a last state."""

    links: Floats32  # (B, K, L, FEATURES)
    near: Floats32  # (B, K, L): each UE spreads 1 over the APs, by their amplitudes
    owner: Floats32  # (B, M, L): 1 at each AP's operator


class View:
    """A slot's gains, and where they are heading.

    Args:
        slot: The slot.
        before: The network of the slot before it, or its own.
    """

    def __init__(self, slot: Slot, before: Network) -> None:
        self._slot, network, config = slot, slot.network, slot.network.config
        sites, here, last = network.ap_position_m, network.ue_position_m, before.ue_position_m
        self._gain_db = np.empty((2 + len(_AHEAD), *slot.mean_gain_db.shape))
        self._gain_db[0], self._gain_db[1:] = network.gain_over_noise_db, slot.mean_gain_db
        self._placed = False
        if sites is not None and here is not None and last is not None:
            # With wrap-around, whole steps and their images end at the same place.
            last = np.where(before.absent[:, None], here, last)
            ahead = (here + _AHEAD * (here - last)).reshape(-1, 2)
            path_db = path_gain_db(config, sites, ahead) - config.noise_dbm
            path_db = path_db.reshape(len(_AHEAD), config.ues, -1)
            misfit_db = (path_db[0] - self._gain_db[0])[~network.absent].ravel()
            if misfit_db @ misfit_db <= _MOST_MISFIT_DB**2 * misfit_db.size:
                self._gain_db[2:], self._placed = path_db, True

    def after(self, states: State) -> Inputs:
        """The inputs after each of B last states, whose arrays have a row for each."""
        slot, batch = self._slot, len(states.active)
        ues, aps, operators = slot.network.size
        inputs = Inputs(
            np.empty((batch, ues, aps, FEATURES), np.float32),
            np.empty((batch, ues, aps), np.float32),
            np.zeros((batch, operators, aps), np.float32),
        )
        facts = slot.network.terms, slot.costs.snapshot.rules, slot.prices
        flags = slot.scenario == "flexible", self._placed, slot.slots_left
        amplitude, room = np.exp(self._gain_db * (np.log(10) / 20)), np.empty((4, operators))
        _write(*facts, self._gain_db, amplitude, *flags, *states, room, inputs)
        return inputs


@inline_kernel
def _share(part: float, other: float) -> float:
    return part / (part + other + 1e-30)


@inline_kernel
def _level(amplitude: float) -> float:
    """From −1 to 1, and 0 at a gain over noise of −14 dB."""
    return 2 * _share(amplitude, 0.2) - 1


@kernel
def _write(
    terms: Terms,
    rules: Rules,
    prices: Prices,
    gain_db: Floats,
    amplitude: Floats,
    flexible: bool,
    placed: bool,
    slots_left: int,
    active: Bools,
    ue_operator: Ints,
    room: Floats,
    out: Inputs,
) -> None:
    (batch, ues, aps), owner, costs = out.near.shape, rules.ap_operator, rules.costs
    on, busy, now, soon = room[0], room[1], room[2], room[3]
    for b in range(batch):
        for m in range(len(on)):
            on[m] = busy[m] = 0
        for ap in range(aps):
            on[owner[ap]], out.owner[b, owner[ap], ap] = on[owner[ap]] + active[b, ap], 1
        for k in range(ues):
            busy[ue_operator[b, k]] += rules.se[k] > 0
        for k in range(ues):
            total = 1e-30
            for m in range(len(on)):
                now[m] = soon[m] = 0
            for ap in range(aps):
                total += amplitude[3, k, ap]
                now[owner[ap]] += amplitude[0, k, ap] * active[b, ap]
                soon[owner[ap]] += amplitude[3, k, ap] * active[b, ap]
            for ap in range(aps):
                m, link, lit = owner[ap], out.links[b, k, ap], active[b, ap]
                others, elsewhere = int(on[m]) - lit, 0.0
                for other in range(len(on)):
                    if other != m and (flexible or other == ue_operator[b, k]):
                        elsewhere = max(elsewhere, soon[other])
                ap_w = operator_power_w(costs, others + 1, 0) - operator_power_w(costs, others, 0)
                sinr = terms.amplitude[k, ap] ** 2 / (1 + terms.variance[k, k, ap])
                out.near[b, k, ap] = amplitude[3, k, ap] / total
                for each in range(5):
                    link[each] = min(max(gain_db[each, k, ap] / 10 + 2, -2.0), 3.0)
                link[5], link[6] = 2 * _share(sinr, 1.0), 2 * out.near[b, k, ap]
                link[7], link[8] = lit, ue_operator[b, k] == m
                link[9] = flexible or ue_operator[b, k] == m
                link[10], link[11] = rules.se[k] > 0, min(rules.se[k] / 2, 3.0)
                # What the UE hears from the APs that are on, without this one.
                link[12] = _level(max(now[m] - lit * amplitude[0, k, ap], 0.0))
                link[13] = _level(max(soon[m] - lit * amplitude[3, k, ap], 0.0))
                link[14] = _level(elsewhere)
                link[15] = 2 * _share(on[m], 4.0) - 1
                link[16] = 2 * _share(busy[m], 4.0) - 1
                link[17] = 4 * _share(prices.slot_s * ap_w, prices.wake_j) - 1
                link[18] = 4 * _share(prices.slot_s * costs.radio_w, prices.wake_j) - 1
                link[19] = 4 * _share(prices.handover_j, prices.wake_j) - 0.4
                link[20], link[21] = 1 / slots_left, min(slots_left / 16, 1.0) - 1
                link[22], link[23] = not placed, not flexible
