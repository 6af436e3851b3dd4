"""run.json: what a run was asked to do, and with which software."""

import contextlib
import datetime
import importlib.metadata
import json
import os
import platform
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cfenv

FORMAT = 1
_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "gymnasium",
    "highspy",
    "gurobipy",
    "joblib",
    "distributed",
    "torch",
    "stable-baselines3",
)


def versions() -> dict[str, str]:
    """Of Python, cfenv and those installed libraries that could change a result."""
    found = {"python": platform.python_version(), "cfenv": cfenv.__version__}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    return found


def new_record(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The record of a run that starts now. `settings` is all that its results depend on."""
    return {
        "format": FORMAT,
        "settings": json.loads(json.dumps({**settings, "cfenv": cfenv.__version__})),
        "versions": versions(),
        "machine": {"platform": platform.platform(), "cores": os.cpu_count()},
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
    }


def read_document(path: Path, newest: int, key: str) -> dict[str, Any]:
    """A JSON file of ours, which has `key` and a format version up to `newest`."""
    try:
        document: dict[str, Any] = json.loads(path.read_bytes())
        newer = document["format"] > newest
        known = newer or key in document
    except (ValueError, KeyError, TypeError):
        known = False
    if not known:
        raise ValueError(f"{path} is damaged, or cfenv did not write it for this purpose")
    if newer:
        raise ValueError(
            f"{path} has format {document['format']}, and this cfenv reads up to {newest}: "
            "upgrade cfenv"
        )
    return document


def _release(version: Any) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", str(version))[:3]]


def is_older(settings: Mapping[str, Any]) -> bool:
    """Whether they are those of an earlier version of cfenv."""
    return "cfenv" in settings and _release(settings["cfenv"]) < _release(cfenv.__version__)


def in_terms_of(old: Mapping[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """The new settings as an earlier version would have recorded them, if `old` are its."""
    if not is_older(old):
        return new
    new = new | {"cfenv": old["cfenv"]}
    if isinstance(old.get("config"), dict) and isinstance(new.get("config"), dict):
        defaults = json.loads(cfenv.Config().model_dump_json())
        kept = [k for k, v in new["config"].items() if k in old["config"] or v != defaults.get(k)]
        new["config"] = {key: new["config"][key] for key in kept}
    return new


def differences(old: Any, new: Any, name: str = "") -> Iterator[str]:
    """Each setting that has changed, in words."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from differences(old.get(key), new.get(key), f"{name}.{key}" if name else key)
    elif old != new:
        yield f"{name or 'settings'} was {_brief(old)} and is now {_brief(new)}"


def _brief(value: Any) -> str:
    text = "unset" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 80 else text[:77] + "..."
