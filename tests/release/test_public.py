"""Programs written against a release can still make every call that they could then."""

import ast
import functools
import inspect
import pkgutil

import pytest

import cfenv
from tests.release import effects, surface
from tests.release.releases import FOLDERS, pairs, recorded

FLAGS = {release: recorded(release, "flags") for release in FOLDERS}
OPAQUE = (surface.REQUIRED, "an object")


def broken_calls(then, now, same_effect=lambda name, value: False):
    """What could be passed to a function with the arguments `then`, and no longer can.

    A default may have become None, and a keyword may have moved into `**keywords`, if
    `same_effect(name, old_default)`.
    """
    named = {name: (kind, default) for name, kind, default in now if "VAR" not in kind}
    positions = [name for name, kind, _ in now if kind.startswith("POSITIONAL")]
    kinds = {kind for _, kind, _ in now}
    for position, (name, kind, default) in enumerate(then):
        if "VAR" in kind:
            if kind not in kinds and len(now) <= len(then):  # Else they are spelt out now.
                yield f"*{name} is gone"
        elif name not in named:
            absorbed = kind == "KEYWORD_ONLY" and "VAR_KEYWORD" in kinds and default not in OPAQUE
            if not (absorbed and same_effect(name, ast.literal_eval(default))):
                yield f"{name} is gone"
        elif kind.startswith("POSITIONAL") and positions[position : position + 1] != [name]:
            yield f"{name} has moved"
        elif default in (surface.REQUIRED, named[name][1]):
            continue
        elif named[name][1] != "None" or default == "an object":
            yield f"{name} was {default} by default"
        elif not same_effect(name, ast.literal_eval(default)):
            yield f"{name} is now None, and effects.py does not show that this means {default}"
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


@pytest.mark.parametrize(
    ("now", "allowed"),
    [
        (lambda seed=None: seed or 1, True),
        (lambda seed=None: seed or 2, False),
        (lambda seed=None: 1, False),  # A call that ignores the argument shows nothing.
    ],
)
def test_a_default_may_become_none_only_if_its_effect_is_unchanged(now, allowed):
    then, now.__module__ = [["seed", "POSITIONAL_OR_KEYWORD", "1"]], "cfenv"
    same_effect = functools.partial(effects.is_default, now)
    assert (not list(broken_calls(then, surface.arguments(now), same_effect))) == allowed
    assert list(broken_calls(then, surface.arguments(now)))


@pytest.mark.parametrize(
    ("now", "allowed"),
    [
        (lambda **given: given.get("seed", 1), True),
        (lambda **given: given.get("seed", 2), False),
        (lambda **given: 1, False),
    ],
)
def test_a_keyword_may_move_into_a_mapping_only_if_it_is_still_heeded(now, allowed):
    then, now.__module__ = [["seed", "KEYWORD_ONLY", "1"]], "cfenv"
    same_effect = functools.partial(effects.is_default, now)
    assert (not list(broken_calls(then, surface.arguments(now), same_effect))) == allowed


@pytest.mark.parametrize(
    ("path", "name", "default"),
    [
        ("cfenv.Problem", "objective", "max"),
        ("cfenv.TimelineProblem", "wake_j", 2000.0),
        ("cfenv.envs.CellFreeTimelineEnv", "outage_j", 10000.0),
        ("cfenv.envs.CellFreeVectorEnv", "scenario", "flexible"),
        ("cfenv.multi_agent.parallel_env", "handover_j", 200.0),
        pytest.param("cfenv.baselines.bench", "env", "cfenv/CellFree-v0", marks=pytest.mark.slow),
        pytest.param("cfenv.baselines.bench", "wake_j", None, marks=pytest.mark.slow),
        ("cfenv.agents.train", "outage_j", None),
        ("solve", "--scenario", "flexible"),
    ],
)
def test_a_probe_tells_the_default_from_another_value(path, name, default):
    assert effects.same_effect(path, name, default)


@pytest.mark.parametrize("release", FOLDERS)
def test_every_name_takes_its_arguments(release):
    then, now = recorded(release, "names"), surface.names(release)
    assert not then.keys() - now.keys()
    broken = {
        path: list(
            broken_calls(then[path], now[path], functools.partial(effects.same_effect, path))
        )
        for path in then
        if then[path] is not None
    }
    assert not {path: calls for path, calls in broken.items() if calls}


def test_what_functions_return_keeps_the_attributes_that_the_manual_showed():
    objects = surface.returned_objects()
    for path, then in recorded("0.2.0", "attributes").items():
        label, name = path.split(": ")
        attribute = getattr(objects[label], name)
        now = surface.arguments(attribute) if inspect.ismethod(attribute) else []
        assert not list(broken_calls(then, now)), path


@pytest.mark.parametrize(("release", "command"), pairs(FLAGS))
def test_every_flag_keeps_its_default(release, command):
    then, now = FLAGS[release][command], surface.flags(command)
    assert not then.keys() - now.keys()
    for flag, default in then.items():
        if default not in (now[flag], surface.REQUIRED):
            assert now[flag] == "None", f"{flag} was {default} by default"
            assert effects.same_effect(command, flag, default), f"{flag} no longer means {default}"
    assert surface.REQUIRED not in [now[flag] for flag in now.keys() - then.keys()]


@pytest.mark.parametrize("release", FOLDERS)
def test_every_parameter_keeps_its_default(release):
    defaults = recorded(release, "defaults")
    assert cfenv.Config().model_dump(mode="json", include=set(defaults)) == defaults


@pytest.mark.parametrize("release", FOLDERS)
def test_every_environment_is_registered(release):
    assert set(recorded(release, "ids")) <= set(surface.environment_ids())


@pytest.mark.parametrize(
    "path",
    [
        # An environment's spec, and so a Minari data set, names each wrapper by its own module.
        "cfenv.baselines.optimum:WithOptimum",
        "cfenv.envs.masks:MaskInObservation",
        # A model's zip names its policy, and a policy that is saved alone its features extractor.
        "cfenv.agents.policies:SetPolicy",
        "cfenv.agents.policies:UnmaskedSetPolicy",
        "cfenv.agents.policies:_Scores",
        "cfenv.agents.policies:_TimelineScores",
        "cfenv.agents.timeline.sac:SetSACPolicy",
    ],
)
def test_a_class_is_still_where_saved_files_name_it(path):
    assert inspect.isclass(pkgutil.resolve_name(path))


def test_the_observations_columns_keep_their_names():
    for name, tables in recorded("0.2.0", "features").items():
        assert {key: list(names) for key, names in getattr(cfenv.envs, name).items()} == tables
