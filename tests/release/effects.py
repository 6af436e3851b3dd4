"""Show that an argument still has its effect, where its signature no longer says so.

A probe makes a small call and returns what can be seen of it. Leaving the argument out must give
the same as passing its old default, and passing the value in `OTHER` must give something else.
To let a default become None, or a keyword move into `**keywords`, add a probe for its function or
a value for its name.
"""

import contextlib
import functools
import io
import json
import pkgutil
import tempfile
from pathlib import Path
from unittest import mock

import cfenv
from cfenv.cli import main
from tests.release.recording import PENALTIES
from tests.release.releases import FOLDERS

OTHER = {
    "scenario": "fixed",
    "objective": "total",
    "wake_j": 7.0,
    "handover_j": 7.0,
    "outage_j": 7000.0,
    "seed": 7,
    "env": "cfenv/CellFreeLinks-v0",
}
_TINY = {"aps": 4, "ues": 2, "side_m": 300, "realisations": 10, "slots": 2}
_ONE_UPDATE = {"width": 4, "depth": 1, "n_envs": 1, "n_steps": 2, "batch_size": 2}
_NETWORK = FOLDERS["0.1.0"] / "network.npz"
_TIMELINE = FOLDERS["0.2.0"] / "timeline.npz"


def _terms(problem):
    if isinstance(problem, cfenv.Problem):
        return problem.scenario, problem.objective, problem.se.tolist()
    slots = []
    problem.play(lambda slot: slots.append(slot) or slot.last)
    return problem.scenario, [getattr(slots[0].prices, name) for name in PENALTIES]


def _of_environment(make, **given):
    env = make(config=_TINY, **given)
    env.reset(seed=0)
    return _terms(env.get_attr("problem")[0] if hasattr(env, "num_envs") else env.problem)


def _touch(figure, target, **options):
    if not hasattr(target, "write"):
        Path(target).touch()


@contextlib.contextmanager
def no_figures():
    """Leave the files of figures empty: drawing them takes most of a small run's time."""
    with mock.patch("matplotlib.figure.Figure.savefig", _touch):
        yield


def _of_run(folder):
    """A run's recorded settings, which are all that its results depend on."""
    return json.loads(Path(folder, "run.json").read_text())["settings"]


def _of_function(function, *positional, **given):
    with tempfile.TemporaryDirectory() as out:
        function(*positional, out=out, progress=False, **given)
        return _of_run(out)


def _of_command(*words, **given):
    flags = [
        each for name, value in given.items() for each in (f"--{name.replace('_', '-')}", value)
    ]
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()) as printed:
        if words[0] == "solve":
            assert main([*words, *flags, "--json"]) == 0
            return json.loads(printed.getvalue()) | {"seconds": None}
        assert main([*words, *flags, "--out", out]) == 0
        return _of_run(out)


def _probe(path, name):
    """The probe for an argument of a public name or of a command; None if there is none."""
    on_file = ("--networks", _NETWORK)
    commands = {
        "solve": [_NETWORK, "--se", 1],
        "bench": ["auto", *on_file, "--se", 1],
        "sweep": ["auto", *on_file, "--vary", "se=1"],
        "train": [*on_file, "--steps", 1, "--validation", 1, "--set", "n_envs=4"],
    }
    if path in commands:
        return functools.partial(_of_command, path, *commands[path])
    thing = pkgutil.resolve_name(path) if path.startswith("cfenv.") else None
    if path.endswith(("Env", "parallel_env")):
        return functools.partial(_of_environment, thing)
    over_time = name in PENALTIES
    cases = {"timelines": _TIMELINE} if over_time else {"networks": _NETWORK}
    run = functools.partial(_of_function, thing, **cases)
    training = {"env": "CellFreeTimeline-v0" if over_time else None, "steps": 1, "validation": 1}
    return {
        "cfenv.Problem": lambda **given: _terms(thing(cfenv.load(_NETWORK), 1.0, **given)),
        "cfenv.TimelineProblem": lambda **given: _terms(
            thing(cfenv.generate_timeline(_TINY, 0), **given)
        ),
        "cfenv.baselines.bench": functools.partial(run, "auto", se=1.0),
        "cfenv.baselines.sweep": functools.partial(run, "auto", {"se": [1.0]}),
        "cfenv.agents.train": functools.partial(run, **training, options=_ONE_UPDATE),
    }.get(path)


def is_default(probe, name, value):
    """Whether leaving out `name` is the same as passing `value`, in a probe that heeds it."""
    if probe is None or name not in OTHER:
        return False
    return probe() == probe(**{name: value}) != probe(**{name: OTHER[name]})


@functools.cache
def same_effect(path, name, value):
    """`is_default` for an argument of a public name, or for a command's flag."""
    name = name.lstrip("-").replace("-", "_")
    with no_figures():
        return is_default(_probe(path, name), name, value)
