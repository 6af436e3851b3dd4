"""The layout of observations: their features, their spaces, and views of them as named tables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from cfenv.arrays import Floats32

Observation = dict[str, Floats32]
Info = dict[str, Any]
Features = Mapping[str, tuple[str, ...]]

LEVEL_DB = 40.0
"""A gain or a power of this many dB over the noise is observed as 1."""
MARGIN_DB = 20.0
"""A SINR of this many dB over its target is observed as 1."""

FEATURES: Features = {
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
"""The columns of each table in a snapshot's observation, in order.

docs/environments/snapshots.md defines them.
"""

TIMELINE_FEATURES: Features = {
    "aps": ("active", "operator", "load", "last_active"),
    "ues": ("target", "idle", "unserved", "link_count", "operator", "last_operator", "moved"),
    "links": (*FEATURES["links"], "mean_gain", "last_together"),
    "operators": ("power", "ap_count", "ue_share", "unserved", "next_ap_cost", "room"),
    "network": ("slots_left", "progress", "edits_left", "flexible", "wake", "handover", "outage"),
}
"""The columns of each table in a timeline's observation, in order.

docs/environments/timelines.md defines them.
"""

SLEEP_FEATURES: Features = {
    "aps": ("active", "decided", "pending", "operator", "load", "coverage", "demand"),
    "ues": ("target", "idle", "unserved", "operator", "best_gain"),
    "links": ("gain", "trend", "closeness"),
    "operators": ("ap_share", "ue_share"),
    "network": (
        *("slots_left", "progress", "lead", "flexible", "wake", "handover", "outage", "sleep"),
        *("hour_sin", "hour_cos"),
    ),
}
"""The columns of each table in the observation of `CellFreeSleep-v0`, in order.

docs/environments/sleep.md defines them.
"""

RATE_FEATURES: Features = {
    "aps": ("operator", "load"),
    "ues": ("counted", "operator", "fractional_sinr"),
    "links": ("gain", "signal", "allowed", "fractional_action"),
    "operators": ("ue_share",),
    "network": ("sum",),
}
"""The columns of each table in the observation of `CellFreePower-v0`, in order.

docs/environments/power.md defines them.
"""

_LEVELS = {"gain", "mean_gain", "signal", "self_interference", "exposure", "leakage"}
_SIGNED = {*_LEVELS, "target", "room", "fractional_sinr", "fractional_action"}
_SIGNED |= {"best_gain", "trend", "hour_sin", "hour_cos"}


class FeatureTable:
    """One table of an observation. `table["margin"]` gives a feature of every row.

    Attributes:
        values: The array or tensor, with the features on its last axis.
        names: The features' names, in order.
    """

    def __init__(self, values: Any, names: tuple[str, ...]) -> None:
        self.values, self.names = values, names

    def __getitem__(self, name: str) -> Any:
        if name not in self.names:
            raise KeyError(f"no feature {name!r}: choose from {', '.join(self.names)}")
        return self.values[..., self.names.index(name)]

    def __repr__(self) -> str:
        return f"<FeatureTable {tuple(self.values.shape[:-1])} of {', '.join(self.names)}>"


class ObservationTables(NamedTuple):
    """The tables of an observation. The comments give the shape of one feature."""

    aps: FeatureTable  # (L,)
    ues: FeatureTable  # (K,)
    links: FeatureTable  # (K, L)
    operators: FeatureTable  # (M,)
    network: FeatureTable  # ()


def observation_tables(observation: Mapping[str, Any]) -> ObservationTables:
    """View an observation's flat arrays as tables with named features.

    Args:
        observation: An observation of any of the environments, or a batch of them, as NumPy
            arrays or torch tensors. Leading batch axes are kept.

    Returns:
        The tables `aps` (L,), `ues` (K,), `links` (K, L), `operators` (M,) and `network` ().
        Indexing a table by a feature's name gives an array of that shape, and its `values` has
        all features on a further, last axis. They share the observation's memory.

    Example:
        >>> import gymnasium
        >>> from cfenv import observation_tables
        >>> env = gymnasium.make("cfenv/CellFree-v0", config={"aps": 6, "ues": 3})
        >>> tables = observation_tables(env.reset(seed=0)[0])
        >>> tables.links["gain"].shape
        (3, 6)
        >>> tables.aps["active"].tolist()
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    """
    network = observation["network"]
    if "operators" in observation:
        layouts = RATE_FEATURES, TIMELINE_FEATURES, SLEEP_FEATURES
        by_width = {len(each["network"]): each for each in layouts}
        features = by_width[network.shape[-1]]
        operators = observation["operators"]
    else:
        features, width = FEATURES, len(FEATURES["network"])
        network, operators = network[..., :width], network[..., width:]

    def table(name: str, flat: Any, *rows: int) -> FeatureTable:
        names = features[name]
        return FeatureTable(flat.reshape(*flat.shape[:-1], *rows, len(names)), names)

    def by_row(name: str, flat: Any) -> FeatureTable:
        return table(name, flat, flat.shape[-1] // len(features[name]))

    aps, ues = by_row("aps", observation["aps"]), by_row("ues", observation["ues"])
    links = table("links", observation["links"], ues.values.shape[-2], aps.values.shape[-2])
    return ObservationTables(
        aps, ues, links, by_row("operators", operators), table("network", network)
    )


class FeatureRecords(NamedTuple):
    """The tables as structured arrays, so that a kernel can write `out.ues[k].margin`."""

    aps: Any
    links: Any
    network: Any
    operators: Any
    ues: Any


def feature_records(observation: Observation) -> FeatureRecords:
    """View an observation, or a batch of them, as structured arrays."""

    def as_records(table: FeatureTable) -> Any:
        return table.values.view((np.record, [(name, np.float32) for name in table.names]))[..., 0]

    tables = observation_tables(observation)
    return FeatureRecords._make(as_records(getattr(tables, key)) for key in FeatureRecords._fields)


def snapshot_observation_space(ues: int, aps: int, operators: int) -> spaces.Space[Any]:
    """Return a snapshot's space of four boxes. The operators' rows are at the end of "network"."""
    lows = _lower_bounds(FEATURES, ues, aps, operators)
    lows["network"] += lows.pop("operators")
    return _boxes(lows)


def table_space(features: Features, ues: int, aps: int, operators: int) -> spaces.Space[Any]:
    """Return the space of a timeline or a rate problem, which has a box for each of five tables."""
    return _boxes(_lower_bounds(features, ues, aps, operators))


def zero_observation(space: Any, *batch: int) -> Observation:
    """Allocate an observation, or a batch of them."""
    return {key: np.zeros((*batch, spaces.flatdim(box)), np.float32) for key, box in space.items()}


def _lower_bounds(features: Features, ues: int, aps: int, operators: int) -> dict[str, list[int]]:
    """Every feature lies in [0, 1] or, if it has a sign, in [−1, 1]."""

    def low(name: str) -> int:
        return -1 if name in _SIGNED or "margin" in name else 0

    rows = {"aps": aps, "links": ues * aps, "network": 1, "operators": operators, "ues": ues}
    return {table: [*map(low, features[table])] * count for table, count in rows.items()}


def _boxes(lows: dict[str, list[int]]) -> spaces.Space[Any]:
    return spaces.Dict(
        {key: spaces.Box(np.array(low, dtype=np.float32), 1.0) for key, low in lows.items()}
    )
