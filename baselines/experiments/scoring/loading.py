"""Turn a `Method` into something to call. This runs users' code, so only in a child process."""

import contextlib
import functools
import importlib
import importlib.util
import inspect
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium

from cfenv.model.problem import Problem

from ...dispatch import solve
from ...suites.reference import warm_up
from .fingerprint import of_files
from .methods import Method

_AGENT_LOADER = "cfenv.agents:load"
"""Found by name, like a user's method, because agents depend on baselines and not the reverse."""
_OFFERED = ("seed", "time_limit", "samples")
"""What a method gets, by keyword, if it has a parameter of that name."""

Prepare = Callable[[Problem, int, float], Callable[[], Any]]
"""From a problem, a seed and a time limit to the call that is timed."""


def load(method: Method) -> tuple[Prepare, str, bool]:
    """The method, its fingerprint, and whether it is told the time limit."""
    value, fingerprint = _fetch(method)
    if isinstance(value, type):
        value = value()
    function = getattr(value, "solve", value)
    if not callable(function):
        raise TypeError(f"it is a {type(value).__name__}, not a function")
    prepare = _prepare_call(function, method.samples, getattr(value, "env_id", method.env))
    return prepare, fingerprint, "time_limit" in inspect.signature(function).parameters


def _fetch(method: Method) -> tuple[Any, str]:
    if method.kind == "solver":
        warm_up(method.target)
        return functools.partial(solve, solver=method.target), ""
    with contextlib.suppress(OSError):  # A cluster's worker may lack the caller's folder.
        os.chdir(method.folder)
    sys.path[:] = dict.fromkeys([*sys.path, *method.paths])
    if method.kind == "object":
        return pickle.loads(method.payload), method.fingerprint
    if method.kind == "code":
        sys.path.insert(0, method.folder)
        return _find(method.target)
    load_agent, _ = _find(_AGENT_LOADER)
    path = Path(method.target).expanduser()
    return (load_agent(path), of_files(path)) if method.target else (load_agent(), "")


def _module_at(path: Path) -> ModuleType:
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    sys.path.insert(0, str(path.parent))
    name = path.stem if path.stem not in sys.modules else f"_method_{path.stem}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _find(target: str) -> tuple[Any, str]:
    source, _, attribute = target.rpartition(":")
    if source.endswith(".py"):
        module = _module_at(Path(source).expanduser().absolute())
    else:
        module = importlib.import_module(source)
    file = getattr(module, "__file__", None)
    try:
        value = functools.reduce(getattr, attribute.split("."), module)
    except AttributeError:
        own = [
            name
            for name, each in vars(module).items()
            if callable(each) and getattr(each, "__module__", None) == module.__name__
        ]
        raise ImportError(
            f"{file or source} has no {attribute!r}; it defines {', '.join(own) or 'no function'}"
        ) from None
    return value, of_files(Path(file)) if file and Path(file).is_file() else ""


def _prepare_call(function: Callable[..., Any], samples: int | None, env_name: str) -> Prepare:
    parameters = inspect.signature(function).parameters
    needed = [
        name
        for name, each in parameters.items()
        if each.default is each.empty
        and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        and name not in _OFFERED
    ]
    is_policy = len(needed) == 2 or list(parameters)[:2] == ["obs", "info"]
    if len(needed) > 2 or not parameters or (is_policy and needed[:1] == ["problem"]):
        raise TypeError(
            f"it takes ({', '.join(parameters)}), but a method takes (problem), "
            "perhaps with seed and time_limit, and a policy takes (obs, info)"
        )
    if samples is not None and "samples" not in parameters:
        raise TypeError(f"it has no parameter 'samples' for the {samples} after the @")
    env_id = _env_id(env_name) if is_policy else ""

    def prepare(problem: Problem, seed: int, time_limit: float) -> Callable[[], Any]:
        offer = dict(zip(_OFFERED, (seed, time_limit, samples), strict=True))
        given = {name: offer[name] for name in offer if name in parameters}
        call = functools.partial(function, **{k: v for k, v in given.items() if v is not None})
        if not is_policy:
            return functools.partial(call, problem)
        env = gymnasium.make(
            env_id, networks=[problem.network], scenario=problem.scenario, disable_env_checker=True
        )
        return functools.partial(_play, call, env, problem, seed)

    return prepare


def _env_id(text: str) -> str:
    module, _, name = text.rpartition(":")
    if module:
        importlib.import_module(module)
    for candidate in (name, f"cfenv/{name}"):
        if candidate in gymnasium.registry:
            return candidate
    ours = ", ".join(each for each in gymnasium.registry if each.startswith("cfenv/"))
    raise ValueError(f"unknown environment {text!r}: choose from {ours}, or give module:id")


def _play(
    policy: Callable[..., Any], env: gymnasium.Env[Any, Any], problem: Problem, seed: int
) -> tuple[Any, Any]:
    with env:
        obs, info = env.reset(seed=seed, options={"problem": problem})
        terminated = truncated = False
        while not (terminated or truncated):
            obs, _, terminated, truncated, info = env.step(policy(obs, info))
    return info["links"], info["active"]
