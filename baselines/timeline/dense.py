"""The step of `frontier.py` over an array of all states, whose time does not depend on prices."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfenv.arrays import Floats, records
from cfenv.compiled import kernel

from .frontier import Reached, Switching
from .stage import Stage, lower_to_sharings, sharings

MAX_DENSE_STATES = 2**24


def dense_step(
    stage: Stage,
    last: Any,
    ues: int,
    prices: tuple[Switching, Switching],
    margin_j: float,
    pause: Callable[[], None],
) -> Any:
    """The frontier after `last`, at the prices into the slot and out of it."""
    operators, bits = len(stage.cost_j), int(stage.first_bit[-1])
    places = sharings(np.arange(ues if operators > 1 else 0), operators)  # They rise.
    value_j = np.full(len(places) << bits, np.inf)
    parent = np.zeros(len(value_j), np.int32)

    def spread(values: Floats, labels: NDArray[np.int32], at: Switching, margin_j: float) -> None:
        for bit in range(bits):
            pause()
            _spread_ap(values, labels, 1 << bit, at.wake_j, margin_j)
        for k in range(ues if operators > 1 else 0):
            pause()
            _spread_ue(values, labels, operators**k << bits, operators, at.handover_j, margin_j)

    index = np.searchsorted(places, last["places"]) << bits | last["aps"]
    np.minimum.at(value_j, index, last["value_j"])  # After a restart, states may coincide.
    cheapest = np.flatnonzero(last["value_j"] == value_j[index])
    parent[index[cheapest]] = cheapest
    spread(value_j, parent, prices[0], 0.0)
    for row_j, s in zip(
        value_j.reshape(len(places), -1),
        np.searchsorted(stage.places, places & stage.moving),
        strict=True,
    ):
        pause()
        cost_j = np.full(len(row_j), np.inf)
        lower_to_sharings(stage.cost_j, stage.first_bit, stage.rows[s : s + 1], cost_j)
        row_j += cost_j
    origin = np.arange(len(value_j), dtype=np.int32)
    spread(value_j, origin, prices[1], margin_j)  # A useful state keeps its own value.
    index = np.flatnonzero(origin == np.arange(len(origin), dtype=np.int32))
    frontier: Any = records(Reached, len(index))
    frontier["value_j"], frontier["parent"] = value_j[index], parent[index]
    frontier["aps"], frontier["places"] = index % (1 << bits), places[index >> bits]
    return frontier


@kernel
def _spread_ap(
    value_j: Floats, label: NDArray[np.int32], stride: int, wake_j: float, margin_j: float
) -> None:
    """Let each state take its value and label from the one with that AP switched."""
    for start in range(0, len(value_j), 2 * stride):
        for off in range(start, start + stride):
            on = off + stride
            if value_j[on] <= value_j[off] + margin_j:
                value_j[off], label[off] = value_j[on], label[on]
            elif value_j[off] + wake_j <= value_j[on] + margin_j:
                value_j[on], label[on] = value_j[off] + wake_j, label[off]


@kernel
def _spread_ue(
    value_j: Floats,
    label: NDArray[np.int32],
    stride: int,
    operators: int,
    handover_j: float,
    margin_j: float,
) -> None:
    """Likewise from those with that UE elsewhere."""
    for start in range(0, len(value_j), operators * stride):
        for first in range(start, start + stride):
            best = first
            for other in range(first, first + operators * stride, stride):
                best = other if value_j[other] < value_j[best] - margin_j else best
            for other in range(first, first + operators * stride, stride):
                if value_j[best] + handover_j <= value_j[other] + margin_j and other != best:
                    value_j[other], label[other] = value_j[best] + handover_j, label[best]
