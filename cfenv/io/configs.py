"""Load a configuration, and reconcile it with the values that a file of networks brings."""

import dataclasses
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cfenv.arrays import Ints
from cfenv.io.decoding import read_text
from cfenv.io.reading import MAX_CONFIG_BYTES, existing, naming, suggestion
from cfenv.maps.files import SHIPPED
from cfenv.model.config import PRESETS, Config, Group, keys_of
from cfenv.model.network import Network
from cfenv.model.power import cloud_load, costs_for
from cfenv.text import counted

ConfigLike = Config | str | os.PathLike[str] | Mapping[str, Any] | None

# Word processors and web pages put these in place of TOML's own characters.
_PLAIN = str.maketrans("\u00a0\u202f\u2212“”‘’", "  -\"\"''", "\u200b")
_ADJUSTABLE = {*keys_of(Group.RATES, Group.POWER), "slot_s"}
"""The parameters that neither the gains nor the statistics depend on."""
_AMPLE_SE = 10.0
"""The targets are not known yet when DUs are counted, so the count allows for this one."""


def load_config(config: ConfigLike = None) -> Config:
    """Return the `Config` for any of the forms that a `config` argument takes.

    Args:
        config: A `Config`, a preset's name, a mapping of keys to values, or the path of a TOML
            file. Keys that are left out keep the paper's values, and None gives the paper's.

    Returns:
        The checked configuration.

    Raises:
        ValueError: If a key is unknown, a value is invalid, or there is no such preset or file.

    Example:
        >>> import cfenv
        >>> config = cfenv.load_config({"aps": 9})
        >>> config.aps, config.ues
        (9, 8)
    """
    if config is None:
        return PRESETS["paper"]
    if isinstance(config, Config):
        return config
    if isinstance(config, Mapping):
        return Config(**config)
    if not isinstance(config, str | os.PathLike):
        raise TypeError(
            "config must be a Config, a preset's name, a mapping or a TOML file, "
            f"not {repr(config)[:60]}"
        )
    if isinstance(config, str) and config.strip().lower() in PRESETS:
        return PRESETS[config.strip().lower()]
    try:
        file = existing(config)
    except FileNotFoundError:
        raise ValueError(
            f"config {str(config)!r} is neither a preset ({', '.join(PRESETS)}) nor a file"
            f"{suggestion(str(config), PRESETS)}"
        ) from None
    with naming(config):
        values = _read_toml(file)
        if isinstance(name := values.get("radio_map"), str) and name.lower() not in SHIPPED:
            values["radio_map"] = str(file.parent / os.path.expanduser(name))  # noqa: PTH111
        return Config(**values)


def _read_toml(file: Path) -> dict[str, Any]:
    text = read_text(file, MAX_CONFIG_BYTES).content.translate(_PLAIN)
    try:
        pairs = list(_flattened(tomllib.loads(text)))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"not valid TOML: {error}{_faulty_line(text, str(error))}") from None
    except RecursionError:
        raise ValueError("not a configuration: it is nested too deeply") from None
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            raise ValueError(f"the key {key!r} is given twice")
        values[key] = value
    return values


def _flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield keys and values in lower case. Headings such as [power] are ignored."""
    for written, value in table.items():
        key = written.strip().lower()
        if isinstance(value, dict) and key not in Config.model_fields:
            yield from _flattened(value)
        else:
            is_word = isinstance(value, str) and key != "radio_map"  # A path keeps its case.
            yield key, value.strip().lower() if is_word else value


def _faulty_line(text: str, message: str) -> str:
    """Return the end of an error message, which quotes the line that TOML's parser refused."""
    where = re.search(r"at line (\d+)", message)
    if where is None:
        return "; the file may be cut off"
    line = text.split("\n")[int(where[1]) - 1].strip()
    comma = "; TOML needs a decimal point" if re.search(r"=\s*-?\d+,\d", line) else ""
    return f" in {line[:60]!r}{comma}"


def excluding_idle_ues(config: Config) -> Config:
    """Return the configuration of the sleep task: idle UEs are excluded unless the user chose."""
    return config if "idle_ues" in config.model_fields_set else config.replace(idle_ues="excluded")


def _assignments(values: dict[str, Any], keys: Iterable[str]) -> str:
    return ", ".join(f"{key} = {str(values[key])[:40]}" for key in keys)


def with_file_values(config: Config, values: dict[str, Any], notes: list[str]) -> Config:
    """Return the configuration with a file's values, and note each override."""
    chosen = config.model_dump(exclude_unset=True)
    if lost := [key for key in values if chosen.get(key) not in (None, values[key])]:
        notes.append(f"The file overrides the configuration's {_assignments(chosen, lost)}.")
    return config.replace(**values)


def with_enough_dus(config: Config, ap_operator: Ints, notes: list[str]) -> Config:
    """Return the configuration with enough DUs for all APs, unless the user set `dus`.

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


def with_user_costs(network: Network, config: Config) -> Network:
    """Apply the user's costs and capacities to a stored network, but keep its channels.

    The network's radio map takes the user's path, if the same map is found there.
    """
    given, stored = config.radio_map, network.config.radio_map
    if given and stored and given.digest and given.digest == stored.digest:
        moved = network.config.model_copy(update={"radio_map": given})
        network = dataclasses.replace(network, config=moved)
    chosen = config.model_dump(exclude_unset=True)
    changed = [key for key, value in chosen.items() if getattr(network.config, key) != value]
    if not changed:
        return network
    applied = [key for key in changed if key in _ADJUSTABLE]
    notes = list(network.notes)
    if applied:
        notes.append(f"Took {_assignments(chosen, applied)} from the configuration.")
    if ignored := [key for key in changed if key not in _ADJUSTABLE]:
        notes.append(
            f"Ignored the configuration's {_assignments(chosen, ignored)}: "
            "the file's channels are already drawn."
        )
    settings = network.config.replace(**{key: chosen[key] for key in applied})
    return dataclasses.replace(network, config=settings, notes=notes)
