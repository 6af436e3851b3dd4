"""Two plain policies for `CellFree-v0`, each a function `(obs, info) -> action`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cfenv.envs import observation_tables

Policy = Callable[[Mapping[str, Any], Mapping[str, Any]], int]


def random_policy(seed: int) -> Policy:
    """Any allowed action, all equally likely."""
    rng = np.random.default_rng(seed)
    return lambda obs, info: int(rng.choice(np.flatnonzero(info["action_mask"])))


def greedy_policy(obs: Mapping[str, Any], info: Mapping[str, Any]) -> int:
    """Move each UE to its strongest AP's operator, then add APs for whoever lacks the most."""
    aps, ues, links, operators, _ = observation_tables(obs)
    allowed, count = info["action_mask"] > 0, len(operators.values)
    stop, first_move = len(allowed) - 1, len(aps.values)
    if info["feasible"]:
        return stop
    owner = np.rint(aps["operator"] * count).astype(int)
    moves = first_move + count * np.arange(len(ues.values)) + owner[links["gain"].argmax(axis=1)]
    if allowed[moves].any():
        return int(moves[allowed[moves]][0])
    neediest = ues["shortfall"].argmax()
    off = np.flatnonzero((aps["active"] == 0) & (aps["operator"] == ues["operator"][neediest]))
    return int(off[links["gain"][neediest, off].argmax()]) if off.size else stop
