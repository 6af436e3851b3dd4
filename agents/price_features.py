"""The price network's input features, from a slot and the state before it. They are all causal.

Each link between a UE and an AP has these columns. The shipped weights depend on their order.

    0-4    the gain in dB: now, its running mean, and the path gain 0, 3 and 8 slots ahead
    5, 6   the SINR from this AP alone, and the AP's share of the UE's predicted amplitudes
    7-9    whether the AP is on, whether the UE is at its operator, and whether it may go there
    10-11  whether the UE has a target, and the target
    12-14  the amplitude that the UE receives from the operator's other active APs, now and
           3 slots ahead, and that from the best other operator
    15-16  the operator's numbers of active APs and of UEs with a target
    17-19  the cost of one more AP, of one radio, and of a handover, each relative to a wake
    20-21  the number of slots left
    22-23  whether positions are unknown, and whether the operators are fixed
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Floats32, Ints
from cfenv.compiled import inline_kernel, kernel
from cfenv.model.evaluator import Constraints
from cfenv.model.network import Network, Terms
from cfenv.model.power import operator_power_w
from cfenv.model.propagation import path_gain_db
from cfenv.timeline.costs import Penalties, State
from cfenv.timeline.slot import Slot

FEATURES = 24
_AHEAD = np.array([0.0, 3.0, 8.0])
"""The numbers of slots ahead for which path gains are predicted, at each UE's last velocity."""
_MAX_RESIDUAL_DB = 8.0
"""Positions count as unknown if the gains differ from the path-loss model by more than this (RMS).
Predictions would then mislead, as with measured gains. It is twice the default shadowing."""


class PriceInputs(NamedTuple):
    """The features of a batch of B, each from a slot and a previous state."""

    links: Floats32  # (B, K, L, FEATURES)
    near: Floats32  # (B, K, L): each AP's share of a UE's predicted amplitudes
    owner: Floats32  # (B, M, L): 1 at each AP's operator


def path_gains_ahead_db(network: Network, before: Network, slots: Floats) -> Floats | None:
    """Predict the path gains over noise (n, K, L) some `slots` (n,) ahead, of which the first is 0.

    Each UE goes on as it moved since the network `before`. The result is None without positions.
    """
    config, sites = network.config, network.ap_position_m
    here, last = network.ue_position_m, before.ue_position_m
    if sites is None or here is None or last is None:
        return None
    # With wrap-around, whole steps and their images end at the same place.
    last = np.where(before.absent[:, None], here, last)
    ahead = (here + slots[:, None, None] * (here - last)).reshape(-1, 2)
    path_db = path_gain_db(config, sites, ahead) - config.noise_dbm
    path_db = path_db.reshape(len(slots), config.ues, -1)
    residual_db = (path_db[0] - network.gain_over_noise_db)[~network.absent].ravel()
    fits = residual_db @ residual_db <= _MAX_RESIDUAL_DB**2 * residual_db.size
    return path_db if fits else None


class SlotFeatures:
    """Computes the features of one slot, for any number of previous states.

    Args:
        slot: The slot.
        before: The network of the previous slot. In the first slot, that slot's own.
    """

    def __init__(self, slot: Slot, before: Network) -> None:
        self._slot, path_db = slot, path_gains_ahead_db(slot.network, before, _AHEAD)
        self._has_positions = path_db is not None
        self._gain_db = np.empty((2 + len(_AHEAD), *slot.mean_gain_db.shape))
        self._gain_db[0], self._gain_db[1:] = slot.network.gain_over_noise_db, slot.mean_gain_db
        if path_db is not None:
            self._gain_db[2:] = path_db

    def after(self, states: State) -> PriceInputs:
        """Return the features after B previous states, whose arrays are (B, L) and (B, K)."""
        slot, batch = self._slot, len(states.active)
        ues, aps, operators = slot.network.size
        inputs = PriceInputs(
            np.empty((batch, ues, aps, FEATURES), np.float32),
            np.empty((batch, ues, aps), np.float32),
            np.zeros((batch, operators, aps), np.float32),
        )
        arrays = slot.network.terms, slot.costs.snapshot.constraints, slot.penalties
        flags = slot.scenario == "flexible", self._has_positions, slot.slots_left
        amplitude, workspace = np.exp(self._gain_db * (np.log(10) / 20)), np.empty((4, operators))
        _write_features(*arrays, self._gain_db, amplitude, *flags, *states, workspace, inputs)
        return inputs


@inline_kernel
def _share(part: float, other: float) -> float:
    return part / (part + other + 1e-30)


@inline_kernel
def _level(amplitude: float) -> float:
    """Squash an amplitude into [−1, 1], with 0 at a gain over noise of −14 dB."""
    return 2 * _share(amplitude, 0.2) - 1


@kernel
def _write_features(
    terms: Terms,
    constraints: Constraints,
    penalties: Penalties,
    gain_db: Floats,
    amplitude: Floats,
    flexible: bool,
    has_positions: bool,
    slots_left: int,
    active: Bools,
    ue_operator: Ints,
    workspace: Floats,
    out: PriceInputs,
) -> None:
    (batch, ues, aps), owner, costs = out.near.shape, constraints.ap_operator, constraints.costs
    on, busy, now, soon = workspace[0], workspace[1], workspace[2], workspace[3]
    for b in range(batch):
        for m in range(len(on)):
            on[m] = busy[m] = 0
        for ap in range(aps):
            on[owner[ap]], out.owner[b, owner[ap], ap] = on[owner[ap]] + active[b, ap], 1
        for k in range(ues):
            busy[ue_operator[b, k]] += constraints.se[k] > 0
        for k in range(ues):
            total = 1e-30
            for m in range(len(on)):
                now[m] = soon[m] = 0
            for ap in range(aps):
                total += amplitude[3, k, ap]
                now[owner[ap]] += amplitude[0, k, ap] * active[b, ap]
                soon[owner[ap]] += amplitude[3, k, ap] * active[b, ap]
            for ap in range(aps):
                m, link, is_on = owner[ap], out.links[b, k, ap], active[b, ap]
                others, elsewhere = int(on[m]) - is_on, 0.0
                for other in range(len(on)):
                    if other != m and (flexible or other == ue_operator[b, k]):
                        elsewhere = max(elsewhere, soon[other])
                ap_w = operator_power_w(costs, others + 1, 0) - operator_power_w(costs, others, 0)
                sinr = terms.amplitude[k, ap] ** 2 / (1 + terms.variance[k, k, ap])
                out.near[b, k, ap] = amplitude[3, k, ap] / total
                for each in range(5):
                    link[each] = min(max(gain_db[each, k, ap] / 10 + 2, -2.0), 3.0)
                link[5], link[6] = 2 * _share(sinr, 1.0), 2 * out.near[b, k, ap]
                link[7], link[8] = is_on, ue_operator[b, k] == m
                link[9] = flexible or ue_operator[b, k] == m
                link[10], link[11] = constraints.se[k] > 0, min(constraints.se[k] / 2, 3.0)
                # What the UE hears from the APs that are on, without this one.
                link[12] = _level(max(now[m] - is_on * amplitude[0, k, ap], 0.0))
                link[13] = _level(max(soon[m] - is_on * amplitude[3, k, ap], 0.0))
                link[14] = _level(elsewhere)
                link[15] = 2 * _share(on[m], 4.0) - 1
                link[16] = 2 * _share(busy[m], 4.0) - 1
                link[17] = 4 * _share(penalties.slot_s * ap_w, penalties.wake_j) - 1
                link[18] = 4 * _share(penalties.slot_s * costs.radio_w, penalties.wake_j) - 1
                link[19] = 4 * _share(penalties.handover_j, penalties.wake_j) - 0.4
                link[20], link[21] = 1 / slots_left, min(slots_left / 16, 1.0) - 1
                link[22], link[23] = not has_positions, not flexible
