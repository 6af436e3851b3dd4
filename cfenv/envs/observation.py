"""What an observation holds, and the way back from its flat arrays to named tables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from cfenv.arrays import Floats32

Observation = dict[str, Floats32]
Info = dict[str, Any]

FEATURES: Mapping[str, tuple[str, ...]] = {
    "aps": ("active", "operator", "load"),
    "ues": ("target", "margin", "meets_target", "shortfall", "link_count", "operator"),
    "links": (
        "gain",
        "signal",
        "self_interference",
        "exposure",
        "leakage",
        "linked",
        "together",
        "margin",
        "margin_switched",
        "solo_margin",
        "solo_margin_switched",
    ),
    "operators": ("power", "slack", "ap_count", "ue_share", "satisfied", "next_ap_cost", "room"),
    "network": ("steps_left", "feasible", "violation", "power", "flexible"),
}
"""The columns of each table, in order. docs/environments.md defines them."""

TIMELINE_FEATURES: Mapping[str, tuple[str, ...]] = {
    "aps": ("active", "operator", "load", "last_active"),
    "ues": ("target", "idle", "unserved", "link_count", "operator", "last_operator", "moved"),
    "links": (*FEATURES["links"], "mean_gain", "last_together"),
    "operators": ("power", "ap_count", "ue_share", "unserved", "next_ap_cost", "room"),
    "network": ("slots_left", "progress", "edits_left", "flexible", "wake", "handover", "outage"),
}
"""The same for a timeline, whose operators have a key of their own. See docs/timelines.md."""

_SIGNED = {
    "target",
    "gain",
    "mean_gain",
    "signal",
    "self_interference",
    "exposure",
    "leakage",
    "room",
}


class Table:
    """Features by name: `table["margin"]`. `values` has them all, on its last axis."""

    def __init__(self, values: Any, names: tuple[str, ...]) -> None:
        self.values, self.names = values, names

    def __getitem__(self, name: str) -> Any:
        if name not in self.names:
            raise KeyError(f"no feature {name!r}: choose from {', '.join(self.names)}")
        return self.values[..., self.names.index(name)]

    def __repr__(self) -> str:
        return f"<Table {tuple(self.values.shape[:-1])} of {', '.join(self.names)}>"


class Tables(NamedTuple):
    """An observation by AP (L,), UE (K,), link (K, L) and operator (M,), and for the whole ()."""

    aps: Table
    ues: Table
    links: Table
    operators: Table
    network: Table


def observation_tables(observation: Mapping[str, Any]) -> Tables:
    """Views of an observation as tables. Batches and torch tensors keep their leading axes."""
    network = observation["network"]
    if "operators" in observation:
        features, operators = TIMELINE_FEATURES, observation["operators"]
    else:
        features, whole = FEATURES, len(FEATURES["network"])
        network, operators = network[..., :whole], network[..., whole:]

    def table(name: str, flat: Any, *rows: int) -> Table:
        return Table(flat.reshape(*flat.shape[:-1], *rows, len(features[name])), features[name])

    def by_row(name: str, flat: Any) -> Table:
        return table(name, flat, flat.shape[-1] // len(features[name]))

    aps, ues = by_row("aps", observation["aps"]), by_row("ues", observation["ues"])
    links = table("links", observation["links"], ues.values.shape[-2], aps.values.shape[-2])
    return Tables(aps, ues, links, by_row("operators", operators), table("network", network))


def as_fields(values: Any, names: tuple[str, ...]) -> Any:
    """A view of a table as records, so that a kernel writes its features by name."""
    return values.view((np.record, [(name, np.float32) for name in names]))[..., 0]


def observation_space(ues: int, aps: int, operators: int) -> spaces.Space[Any]:
    """A snapshot's. The operators' rows follow the network's."""
    lows = _lows(FEATURES, ues, aps, operators)
    lows["network"] += lows.pop("operators")
    return _boxes(lows)


def timeline_observation_space(ues: int, aps: int, operators: int) -> spaces.Space[Any]:
    """A timeline's."""
    return _boxes(_lows(TIMELINE_FEATURES, ues, aps, operators))


def _lows(
    features: Mapping[str, tuple[str, ...]], ues: int, aps: int, operators: int
) -> dict[str, list[int]]:
    """Every feature lies in [0, 1] or, if it has a sign, in [−1, 1]."""
    rows = {"aps": aps, "links": ues * aps, "network": 1, "operators": operators, "ues": ues}
    return {
        table: [-1 if name in _SIGNED or "margin" in name else 0 for name in features[table]]
        * count
        for table, count in rows.items()
    }


def _boxes(lows: dict[str, list[int]]) -> spaces.Space[Any]:
    return spaces.Dict(
        {key: spaces.Box(np.array(low, dtype=np.float32), 1.0) for key, low in lows.items()}
    )
