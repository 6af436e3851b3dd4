"""Configurations by name, as a mapping or from TOML."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from cfenv.io.decoding import read_text
from cfenv.io.reading import MAX_CONFIG_BYTES, existing, naming, suggestion
from cfenv.model.config import PRESETS, Config

ConfigLike = Config | str | os.PathLike[str] | Mapping[str, Any] | None

# What word processors and web pages put in place of TOML's own characters.
_PLAIN = str.maketrans("\u00a0\u202f\u2212“”‘’", "  -\"\"''", "\u200b")


def load_config(config: ConfigLike = None) -> Config:
    """A `Config` from itself, a preset's name, a mapping or a TOML file; None is the paper's."""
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
        return Config(**_read_toml(file))


def _read_toml(file: Path) -> dict[str, Any]:
    text = read_text(file, MAX_CONFIG_BYTES).content.translate(_PLAIN)
    try:
        pairs = list(_flattened(tomllib.loads(text)))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"not valid TOML: {error}{_culprit(text, str(error))}") from None
    except RecursionError:
        raise ValueError("not a configuration: it is nested too deeply") from None
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            raise ValueError(f"the key {key!r} is given twice")
        values[key] = value
    return values


def _flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Keys and words in lower case. Headings such as [power] only group keys for the eye."""
    for written, value in table.items():
        key = written.strip().lower()
        if isinstance(value, dict) and key not in Config.model_fields:
            yield from _flattened(value)
        else:
            yield key, value.strip().lower() if isinstance(value, str) else value


def _culprit(text: str, message: str) -> str:
    where = re.search(r"at line (\d+)", message)
    if where is None:
        return "; the file may be cut off"
    line = text.split("\n")[int(where[1]) - 1].strip()
    comma = "; TOML needs a decimal point" if re.search(r"=\s*-?\d+,\d", line) else ""
    return f" in {line[:60]!r}{comma}"
