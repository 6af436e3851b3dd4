"""Configurations by name, as a mapping or from TOML."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cfenv.model.config import PRESETS, Config

ConfigLike = Config | str | os.PathLike[str] | Mapping[str, Any] | None


def load_config(config: ConfigLike = None) -> Config:
    """A `Config` from itself, a preset's name, a mapping or a TOML file; None is the paper's."""
    if config is None:
        return PRESETS["paper"]
    if isinstance(config, Config):
        return config
    if isinstance(config, Mapping):
        return Config(**config)
    if isinstance(config, str) and config in PRESETS:
        return PRESETS[config]
    if not Path(config).is_file():
        raise ValueError(
            f"config {str(config)!r} is neither a preset ({', '.join(PRESETS)}) nor a file"
        )
    try:
        return Config(**tomllib.loads(Path(config).read_text(encoding="utf-8-sig")))
    except ValueError as error:
        raise ValueError(f"{config}: {error}") from None
