"""Programs written against release 0.1.0 can still make every call that they could then."""

import json
from pathlib import Path

import pytest

import cfenv
from tests.release import surface

DATA = Path(__file__).parent / "data"
NAMES, FLAGS, DEFAULTS, IDS = (
    json.loads((DATA / f"{name}.json").read_text())
    for name in ("names", "flags", "defaults", "ids")
)


def broken_calls(then, now):
    """What could be passed to a function with the arguments `then`, and no longer can."""
    named = {name: (kind, default) for name, kind, default in now if "VAR" not in kind}
    positions = [name for name, kind, _ in now if kind.startswith("POSITIONAL")]
    kinds = {kind for _, kind, _ in now}
    for position, (name, kind, default) in enumerate(then):
        if "VAR" in kind:
            if kind not in kinds and len(now) <= len(then):  # Else they are spelt out now.
                yield f"*{name} is gone"
        elif name not in named:
            yield f"{name} is gone"
        elif kind.startswith("POSITIONAL") and positions[position : position + 1] != [name]:
            yield f"{name} has moved"
        elif default not in (surface.REQUIRED, named[name][1]):
            yield f"{name} was {default} by default"
    for name in named.keys() - {name for name, _, _ in then}:
        if named[name][1] == surface.REQUIRED:
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (lambda a, b=1, c=2, *, d=3: None, []),
        (lambda a: None, ["b is gone"]),
        (lambda a, c=2, b=1: None, ["b has moved"]),
        (lambda a, *, b=1: None, ["b has moved"]),
        (lambda a, b=2: None, ["b was 1 by default"]),
        (lambda a, b=1, *, c: None, ["c is new and required"]),
    ],
)
def test_a_broken_call_is_noticed(now, broken):
    def then(a, b=1): ...

    then.__module__ = now.__module__ = "cfenv"
    assert list(broken_calls(surface.arguments(then), surface.arguments(now))) == broken


def test_every_name_takes_its_arguments():
    now = surface.names()
    assert not NAMES.keys() - now.keys()
    broken = {name: list(broken_calls(NAMES[name], now[name])) for name in NAMES}
    assert not {name: calls for name, calls in broken.items() if calls}


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_keeps_its_default(command):
    then, now = FLAGS[command], surface.flags(command)
    assert {flag: now.get(flag, "gone") for flag in then} == then
    assert surface.REQUIRED not in [now[flag] for flag in now.keys() - then.keys()]


def test_every_parameter_keeps_its_default():
    assert cfenv.Config().model_dump(mode="json", include=set(DEFAULTS)) == DEFAULTS


def test_every_environment_is_registered():
    assert set(IDS) <= set(surface.environment_ids())
