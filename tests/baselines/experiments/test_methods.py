import functools
import pickle
import sys
import threading
import types

import numpy as np
import pytest

import cfenv
from cfenv.baselines import load_suite, solve
from cfenv.baselines.experiments.fingerprints import object_fingerprint
from cfenv.baselines.experiments.methods import definitions, load_method, resolve_methods
from cfenv.baselines.registry import DEFAULT_TYPE


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    """Loading changes the path and the modules, which a child process may and a test may not."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "lr=0.1").mkdir()
    yield tmp_path
    for name in ("own_code", "_method_own_code", "_method_random"):
        sys.modules.pop(name, None)


def one(method, env="cfenv/CellFree-v0"):
    return resolve_methods([method], DEFAULT_TYPE, env)[0]


def answer(method, **options):
    prepare = load_method(one(method, **options)).prepare
    return prepare(load_suite("paper", scenario="flexible")[0].problem, 7, 3.0)()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("greedy", ("greedy", "solver", "greedy", None)),
        ("ours=greedy", ("ours", "solver", "greedy", None)),
        ("agent@16", ("agent@16", "agent", "", 16)),
        ("lr=0.1", ("lr=0.1", "agent", "lr=0.1", None)),
        ("a=b=lr=0.1@4", ("a=b", "agent", "lr=0.1", 4)),
        ("=1+1=pkg.mod:Cls.f", ("=1+1", "code", "pkg.mod:Cls.f", None)),
        (r"C:\me\m.py:f", (r"C:\me\m.py:f", "code", r"C:\me\m.py:f", None)),
    ],
)
def test_a_methods_text_gives_its_name_and_origin(text, expected):
    method = one(text)
    assert (method.name, method.origin, method.target, method.samples) == expected


@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ("gredy", "did you mean 'greedy'"),
        ("mine.py", "say which function"),
        ("sites.csv", "--networks"),
        ("greedy@4", "is for agents"),
        ("agent@0", "n ≥ 1"),
        (["greedy", "greedy"], "two methods are called 'greedy'"),
        ("=greedy", "a name is empty"),
        ([], "at least one method"),
        ([3], "must be a name, a function or an object"),
        (functools.partial(print, threading.Lock()), "put it in a file"),
    ],
)
def test_a_wrong_method_is_refused_with_the_cause(methods, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        resolve_methods(methods, DEFAULT_TYPE, "")


def test_a_function_whose_module_cannot_be_imported_travels_with_its_code(monkeypatch):
    module = types.ModuleType("made_up")
    exec("def f(problem, n): return n + 1", vars(module))
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "made_up", module)
        method = one(functools.partial(module.f, n=2))
    assert pickle.loads(method.payload)(None) == 3


def test_lambdas_are_numbered():
    methods = resolve_methods([lambda p: 1, "greedy", lambda p: 2], DEFAULT_TYPE, "")
    assert [method.name for method in methods] == ["<lambda> 1", "greedy", "<lambda> 2"]


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("def g(problem): pass", "has no 'f'; it defines g"),
        ("f = 3", "not a function"),
        ("def f(): pass", r"a method takes \(problem\)"),
        ("def f(problem, alpha): pass", r"it takes \(problem, alpha\)"),
        ("def f(obs, info): pass\nf.env_id = 'Chess'", "unknown environment 'Chess'"),
    ],
)
def test_code_that_is_no_method_is_refused_with_the_cause(project, code, cause):
    (project / "own_code.py").write_text(code)
    with pytest.raises((ImportError, TypeError, ValueError), match=cause):
        answer("own_code.py:f")


def test_a_method_gets_the_seed_and_limit_if_it_asks():
    assert answer(lambda problem, seed, *, time_limit: (seed, time_limit)) == (7, 3.0)
    assert answer(lambda problem, other=1, **rest: (other, rest)) == (1, {})


def test_a_file_named_like_a_library_does_not_replace_it(project):
    (project / "random.py").write_text("import random\ndef f(problem): return random.Random")
    assert answer("random.py:f") is sys.modules["random"].Random


def test_a_policy_plays_the_environment_that_is_named():
    plan = answer(lambda obs, info: np.ones(24, int), env="CellFreeOneShot-v0")
    assert plan.active.all()
    assert plan.links.any()


def test_agents_are_loaded_by_name_and_get_samples_and_seed(project, monkeypatch):
    def load(path=None):
        return types.SimpleNamespace(solve=lambda problem, samples=1, seed=0: (path, samples, seed))

    monkeypatch.setitem(sys.modules, "cfenv.agents", types.SimpleNamespace(load=load))
    monkeypatch.setitem(
        sys.modules, "cfenv.agents.agent", types.SimpleNamespace(ShippedAgents=load)
    )
    assert answer("agent") == ("snapshot", 1, 7)
    assert answer("lr=0.1@16") == (project.joinpath("lr=0.1").relative_to(project), 16, 7)
    before = load_method(one("lr=0.1")).fingerprint
    (project / "lr=0.1" / "weights.safetensors").write_bytes(b"trained further")
    assert load_method(one("lr=0.1")).fingerprint != before


def test_the_fingerprint_follows_code_and_values_but_not_line_numbers():
    def of(source):
        space = {"__name__": "script", "np": np, "functools": functools}
        exec(source, space)
        return object_fingerprint(space["f"])

    sources = [
        "f = lambda p: p + 1",
        "f = lambda p: p + 2",
        "f = lambda p: p - 1",
        *(f"A = np.full(3, {n})\nf = lambda p: [A for _ in p]" for n in (1, 2)),
        *(f"def g(): return {n}\nf = lambda p: g()" for n in (1, 2)),
        *(f"f = (lambda a: lambda p: a)({n})" for n in (1, 2)),
        *(f"f = functools.partial(max, key={n})" for n in (1, 2)),
        *(f"class C:\n def solve(self, p): pass\nf = C()\nf._a = {n}" for n in (1, 2)),
    ]
    assert len({of(source) for source in sources}) == len(sources)
    assert all(of(source) == of(f"\nunused = 1\n{source}") for source in sources)


def _with_config(config):
    return lambda problem: config


@pytest.mark.parametrize(
    ("value", "kept"),
    [
        (solve, True),
        (functools.partial(solve, solver="greedy"), True),
        (_with_config(cfenv.Config()), True),
        ("cfenv.baselines:solve", True),
        (_with_config(3), False),
        (lambda problem: solve(problem, "greedy"), False),  # Here `solve` counts by name alone.
        ("own_code.py:f", False),
    ],
)
def test_a_new_version_of_cfenv_does_not_count_as_a_change_of_the_users_method(value, kept):
    methods = resolve_methods({"mine": value}, DEFAULT_TYPE, "")

    def fingerprint(version):
        stored = {"cfenv": version, "definitions": {"mine": {"fingerprint": "stored"}}}
        return definitions(methods, stored)["mine"].get("fingerprint")

    assert (fingerprint("0.1.0") == "stored") == kept
    assert fingerprint(cfenv.__version__) != "stored"
