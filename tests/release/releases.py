"""The releases that later versions must stay compatible with, and where their records are."""

import json
from pathlib import Path

_HERE = Path(__file__).resolve().parent
FOLDERS = {"0.1.0": _HERE / "data", "0.2.0": _HERE / "data-0.2.0"}


def recorded(release, name):
    """One of the JSON files that a release wrote."""
    return json.loads((FOLDERS[release] / f"{name}.json").read_text())


def pairs(table):
    """The (release, name) pairs of a table that lists names by release, as test parameters."""
    return [(release, name) for release, names in table.items() for name in names]
