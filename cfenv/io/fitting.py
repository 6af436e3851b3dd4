"""Reconcile a configuration with what a file brings, and say what was assumed."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from cfenv.arrays import Ints
from cfenv.model.config import Config, Group, keys_of
from cfenv.model.network import Network
from cfenv.model.power import cloud_load, costs_for
from cfenv.text import counted

_ADJUSTABLE = {*keys_of(Group.RATES, Group.POWER), "slot_s"}
"""The parameters that neither the gains nor the statistics depend on."""
_AMPLE_SE = 10.0
"""The targets are not known yet when DUs are counted, so the count allows for this one."""


def given(config: Config) -> dict[str, Any]:
    """The parameters that the user chose, as against the defaults."""
    return config.model_dump(exclude_unset=True)


def _listed(values: dict[str, Any], keys: Iterable[str]) -> str:
    return ", ".join(f"{key} = {str(values[key])[:40]}" for key in keys)


def with_facts(config: Config, facts: dict[str, Any], notes: list[str]) -> Config:
    """The configuration with a file's own values, which win over the user's."""
    chosen = given(config)
    if lost := [key for key in facts if chosen.get(key) not in (None, facts[key])]:
        notes.append(f"The file overrides the configuration's {_listed(chosen, lost)}.")
    return config.replace(**facts)


def with_enough_dus(config: Config, ap_operator: Ints, notes: list[str]) -> Config:
    """Unless the user chose a number of DUs, as many as every AP needs, and at least the default.

    Only the DUs in use draw power, so spare ones cannot change the cost of any plan, whereas too
    few would make a large network infeasible for a reason that is not in the user's file.
    """
    if "dus" in config.model_fields_set:
        return config
    aps = int(np.bincount(ap_operator).max())
    costs = costs_for(config, np.full(config.ues, _AMPLE_SE))
    needed = min(cloud_load(costs, aps, aps * config.ues)[1], 1e6)
    dus = max(int(needed), int(np.max(config.dus)))
    notes.append(
        f"Assumed {counted(dus, 'DU')} per operator, enough for every AP; "
        "set dus in a configuration to limit them."
    )
    return config.replace(dus=dus)


def adjusted(network: Network, config: Config) -> Network:
    """A stored network with the user's costs and capacities. Its channels stay as drawn."""
    chosen = given(config)
    changed = [key for key, value in chosen.items() if getattr(network.config, key) != value]
    if not changed:
        return network
    applied = [key for key in changed if key in _ADJUSTABLE]
    notes = list(network.notes)
    if applied:
        notes.append(f"Took {_listed(chosen, applied)} from the configuration.")
    if ignored := [key for key in changed if key not in _ADJUSTABLE]:
        notes.append(
            f"Ignored the configuration's {_listed(chosen, ignored)}: "
            "the file's channels are already drawn."
        )
    settings = network.config.replace(**{key: chosen[key] for key in applied})
    return dataclasses.replace(network, config=settings, notes=notes)
