"""Where a method can come from. Each origin claims what a user names, and later fetches it."""

import functools
import importlib
import importlib.util
import io
import os
import pickle
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import gymnasium

from ..dispatch import solve, warm_up
from ..kinds import KINDS
from ..kinds.kind import Kind
from .fingerprint import of_files, of_object
from .pickling import name_of, pickled

AGENT = "agent"
NO_STATISTICS = "none"
"""As `vec_normalize`, it says that the models were trained on raw observations."""
_AGENT_LOADER, _SHIPPED_LOADER = "cfenv.agents:load", "cfenv.agents.agent:shipped"
_MODEL_LOADER = "cfenv.agents.models:Model"
"""Found by name, like a user's method, because agents depend on baselines and not the reverse."""


@dataclass(frozen=True)
class Method:
    """A method as plain data, which another process can load.

    Attributes:
        origin: Its key in `ORIGINS`.
        target: What that origin finds it by, such as a name or a path.
        payload: The pickle of an object.
        fingerprint: Changes with the method's code or weights; empty until that is known.
        contents: Changes with anything else in the pickle.
        name: What tables call it.
        kind: The kind of problem that it is to solve.
        samples: The n of "agent@n".
        env: The environment that a policy plays, unless it names its own.
        wrapper: The pickle of a function that wraps that environment.
        wrapper_contents: Changes with that function.
        vec_normalize: The file of a Stable-Baselines3 model's statistics.
        folder: The caller's working directory.
        paths: The caller's `sys.path`.
        notes: What a reader of its scores must know; empty until it is loaded.
    """

    origin: str
    target: str
    payload: bytes = field(default=b"", repr=False)
    fingerprint: str = ""
    contents: str = ""
    name: str = ""
    kind: str = ""
    samples: int | None = None
    env: str = ""
    wrapper: bytes = field(default=b"", repr=False)
    wrapper_contents: str = ""
    vec_normalize: str = ""
    folder: str = ""
    paths: tuple[str, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = ()

    def settings(self) -> dict[str, Any]:
        """What the record of a run says of it."""
        said = {"kind": self.origin, "target": self.target, "samples": self.samples}
        said |= {"fingerprint": self.fingerprint, "wrapper": self.wrapper_contents}
        return {key: value for key, value in said.items() if value}


class Origin(NamedTuple):
    """One source of methods.

    Attributes:
        words: How a user names one, for messages.
        claim: From a user's text or object to the method, or None if it is not this origin's.
        fetch: From the method to a function, or an object with `solve`, and its fingerprint.
            It may run users' code.
    """

    words: str
    claim: Callable[[Any, Kind], Method | None]
    fetch: Callable[[Method], tuple[Any, str]]


def _claim_solver(value: Any, kind: Kind) -> Method | None:
    return Method("solver", value) if isinstance(value, str) and value in kind.solvers else None


def _fetch_solver(method: Method) -> tuple[Any, str]:
    warm_up(KINDS[method.kind], method.target)
    return functools.partial(solve, solver=method.target), ""


def _statistics_beside(model: Path) -> str:
    """Where `CheckpointCallback` and RL Zoo keep a model's `VecNormalize`."""
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", model.stem)
    places = [model.with_name(f"{checkpoint}.pkl")] if checkpoint != model.stem else []
    places += [model.with_suffix("") / "vecnormalize.pkl"]
    of_run = list(model.parent.glob("*/vecnormalize.pkl"))
    if len(of_run) == 1 and re.fullmatch(r"best_model|rl_model_\d+_steps", model.stem):
        places += of_run
    return next((str(each) for each in places if each.is_file()), "")


def _claim_model(value: Any, kind: Kind) -> Method | None:
    if isinstance(value, str) and value.lower().endswith(".zip"):
        path = Path(value).expanduser()
        return Method("model", str(path), vec_normalize=_statistics_beside(path))
    if not hasattr(value, "get_vec_normalize_env") or isinstance(value, type):
        return None
    archive, normaliser = io.BytesIO(), value.get_vec_normalize_env()
    value.save(archive)
    held = archive.getvalue(), b"" if normaliser is None else pickle.dumps(normaliser)
    return Method("model", type(value).__name__, pickle.dumps(held))


def _fetch_model(method: Method) -> tuple[Any, str]:
    _search_first(method.folder)
    held = pickle.loads(method.payload) if method.payload else None
    archive, statistics = held or (Path(method.target).read_bytes(), b"")
    if method.vec_normalize == NO_STATISTICS:
        statistics = None
    elif method.vec_normalize:
        statistics = Path(method.vec_normalize).expanduser().read_bytes()
    model = _find(_MODEL_LOADER)[0](archive, statistics)
    return model, model.fingerprint


def _claim_agent(value: Any, kind: Kind) -> Method | None:
    if not isinstance(value, str) or value.lower().endswith((".py", ".mat", ".csv", ".xlsx")):
        return None
    if value == AGENT:
        return Method("agent", "")
    found = value and os.path.lexists(Path(value).expanduser())
    return Method("agent", str(Path(value))) if found else None


def _fetch_agent(method: Method) -> tuple[Any, str]:
    if not method.target:
        return _find(_SHIPPED_LOADER)[0](method.kind), ""
    path = Path(method.target).expanduser()
    return _find(_AGENT_LOADER)[0](path), of_files(path)


def _claim_code(value: Any, kind: Kind) -> Method | None:
    source, _, attribute = value.rpartition(":") if isinstance(value, str) else ("", "", "")
    found = source and all(part.isidentifier() for part in attribute.split("."))
    return Method("code", value) if found else None


def _fetch_code(method: Method) -> tuple[Any, str]:
    _search_first(method.folder)
    return _find(method.target)


def _claim_object(value: Any, kind: Kind) -> Method | None:
    if not (callable(value) or callable(getattr(value, "solve", None))):
        return None
    payload, contents = pickled(value)
    return Method("object", name_of(value), payload, of_object(value), contents)


def _fetch_object(method: Method) -> tuple[Any, str]:
    return pickle.loads(method.payload), method.fingerprint


ORIGINS = {
    "solver": Origin("", _claim_solver, _fetch_solver),
    "model": Origin("a Stable-Baselines3 .zip", _claim_model, _fetch_model),
    "agent": Origin(f"{AGENT}, a trained run's folder", _claim_agent, _fetch_agent),
    "code": Origin("module:function, file.py:function", _claim_code, _fetch_code),
    "object": Origin("", _claim_object, _fetch_object),
}
"""The first that claims a value has it."""


def wrapper_named(env: str, folder: str) -> Any:
    """What "module:function" or "file.py:function" names; None for an environment's id."""
    source, _, name = env.rpartition(":")
    if not (source and name.isidentifier()):
        return None
    _search_first(folder)
    if (
        not source.endswith(".py")
        and importlib.import_module(source)
        and name in gymnasium.registry
    ):
        return None
    return _find(env)[0]


def _search_first(folder: str) -> None:
    sys.path[:] = dict.fromkeys([folder, *sys.path])


def _module_at(path: Path) -> ModuleType:
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    _search_first(str(path.parent))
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
