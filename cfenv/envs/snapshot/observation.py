"""What an observation holds, and the way back from its flat arrays to named tables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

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

_SIGNED = {"target", "gain", "signal", "self_interference", "exposure", "leakage", "room"}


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

    def table(name: str, flat: Any, *rows: int) -> Table:
        return Table(flat.reshape(*flat.shape[:-1], *rows, len(FEATURES[name])), FEATURES[name])

    def by_row(name: str, flat: Any) -> Table:
        return table(name, flat, flat.shape[-1] // len(FEATURES[name]))

    aps, ues = by_row("aps", observation["aps"]), by_row("ues", observation["ues"])
    whole = len(FEATURES["network"])
    return Tables(
        aps,
        ues,
        table("links", observation["links"], ues.values.shape[-2], aps.values.shape[-2]),
        by_row("operators", observation["network"][..., whole:]),
        table("network", observation["network"][..., :whole]),
    )


def observation_space(ues: int, aps: int, operators: int) -> spaces.Space[Any]:
    """Every feature lies in [0, 1] or, if it has a sign, in [−1, 1]."""

    def lows(table: str, rows: int) -> list[int]:
        return [-1 if name in _SIGNED or "margin" in name else 0 for name in FEATURES[table]] * rows

    bounds = {
        "aps": lows("aps", aps),
        "links": lows("links", ues * aps),
        "network": lows("network", 1) + lows("operators", operators),
        "ues": lows("ues", ues),
    }
    return spaces.Dict(
        {key: spaces.Box(np.array(low, dtype=np.float32), 1.0) for key, low in bounds.items()}
    )
