"""Find the method that a user names, and load it.

Finding runs none of the user's code, and gives a `Method` that can be sent to another process.
Loading may import the user's modules and unpickle their files.
"""

import dataclasses
import difflib
import functools
import importlib
import importlib.util
import io
import os
import pickle
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium

from ..problem_type import AnyProblemType
from ..registry import PROBLEM_TYPES
from .calling import LoadedMethod, adapt, adapt_model

_SHIPPED_AGENT = "agent"
_NO_STATISTICS = "none"
"""As `vec_normalize`, this says that the models were trained on raw observations."""
_NETWORK_FILES = (".mat", ".csv", ".xlsx")

# These are imported by name, like a user's method, because `agents` is built on `baselines`.
_LOAD_AGENT = "cfenv.agents:load"
_LOAD_SHIPPED_AGENT = "cfenv.agents.agent:ShippedAgents"
_LOAD_MODEL = "cfenv.agents.models:Model"


@dataclass(frozen=True)
class Method:
    """A method as plain data, which another process can load.

    Attributes:
        origin: "solver" (built in), "model" (Stable-Baselines3), "agent" (trained by cfenv),
            "code" ("module:function" or "file.py:function") or "object" (in memory).
        target: The name or path that it is loaded from.
        payload: The pickle of an object or a model that was given in memory.
        vec_normalize: The file of a model's `VecNormalize` statistics.
        name: Its name in tables.
        group: The name that it shares with other runs of one method, if any.
        problem_type: The name of the type of problem that it is to solve.
        samples: The n of "agent@n".
        options: A built-in solver's options, as "KEY=VALUE,KEY=VALUE,...".
        varied: The further options that it takes from each point of a sweep.
        env: The environment that a policy plays, unless it names its own.
        wrapper: The pickle of a function that wraps that environment.
        folder: The caller's working directory.
        paths: The caller's `sys.path`.
        fingerprint: A digest of its code or weights; empty until that is known.
        contents: A digest of everything in `payload`.
        wrapper_contents: A digest of everything in `wrapper`.
        uses_cfenv: Whether `fingerprint` covers some of cfenv's own code or objects.
        notes: Remarks and warnings to show with its scores; empty until it is loaded.
    """

    origin: str
    target: str
    payload: bytes = field(default=b"", repr=False)
    vec_normalize: str = ""
    name: str = ""
    group: str = ""
    problem_type: str = ""
    samples: int | None = None
    options: str = ""
    varied: tuple[str, ...] = ()
    env: str = ""
    wrapper: bytes = field(default=b"", repr=False)
    folder: str = ""
    paths: tuple[str, ...] = field(default=(), repr=False)
    fingerprint: str = ""
    contents: str = ""
    wrapper_contents: str = ""
    uses_cfenv: bool = False
    notes: tuple[str, ...] = ()


def name_of(value: Any) -> str:
    """Return the name of a function, of the function in a `partial`, or of an object's class."""
    inner = getattr(value, "func", value)
    return str(getattr(inner, "__name__", type(inner).__name__))


def method_choices(problem_type: AnyProblemType) -> str:
    """List the ways to name a method, for an error message."""
    return (
        f"{', '.join(problem_type.solvers)}, a Stable-Baselines3 .zip, {_SHIPPED_AGENT}, "
        "a trained run's folder, module:function, file.py:function"
    )


def find_method(value: Any, problem_type: AnyProblemType, noun: str = "method") -> Method:
    """Describe the method that a text, a path or an object stands for.

    An object is only named here. `experiments.methods` pickles it if it has to travel.
    `noun` is what error messages call the value.
    """
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if isinstance(value, str):
        method = dataclasses.replace(_from_text(value, problem_type, noun), name=value)
    elif hasattr(value, "get_vec_normalize_env") and not isinstance(value, type):
        archive, normaliser = io.BytesIO(), value.get_vec_normalize_env()
        value.save(archive)
        payload = archive.getvalue(), b"" if normaliser is None else pickle.dumps(normaliser)
        method = Method("model", name_of(value), pickle.dumps(payload))
    elif callable(value) or callable(getattr(value, "solve", None)):
        method = Method("object", name_of(value))
    else:
        raise TypeError(
            f"a {noun} must be a name, a function or an object with solve(problem), not {value!r}"
        )
    return dataclasses.replace(
        method,
        name=method.name or method.target,
        problem_type=problem_type.name,
        folder=str(Path.cwd()),
        paths=tuple(map(str, sys.path)),
    )


def has_options(text: str, problem_type: AnyProblemType) -> bool:
    """Return whether a text is meant as "SOLVER:KEY=VALUE,...", even if its solver is unknown."""
    match = re.fullmatch(r"([^=]+):[\w-]+=([^:]*)", text)
    is_meant = match and (match[1] in problem_type.solvers or re.fullmatch(r"[-.\d]+", match[2]))
    return bool(is_meant) and not os.path.lexists(text)


def _from_text(text: str, problem_type: AnyProblemType, noun: str) -> Method:
    samples = None
    if (match := re.fullmatch(r"(.+)@(\d+)", text)) and not os.path.lexists(text):
        text, samples = match[1], int(match[2])
        if samples < 1 or text in problem_type.solvers or text.lower().endswith(".zip"):
            raise ValueError(f"{match[0]}: @n is for agents, and takes the best of n ≥ 1 rollouts")
    if text in problem_type.solvers:
        return Method("solver", text)
    if has_options(text, problem_type):
        solver, _, options = text.rpartition(":")
        if solver not in problem_type.solvers:
            _from_text(solver, problem_type, noun)  # This explains a name that is unknown.
            raise ValueError(f"{text}: only a built-in solver takes options")
        return Method("solver", solver, options=options)
    if text.lower().endswith(".zip"):
        path = Path(text).expanduser()
        return Method("model", str(path), vec_normalize=_statistics_beside(path))
    if text == _SHIPPED_AGENT:
        return Method("agent", "", samples=samples)
    exists = text and os.path.lexists(Path(text).expanduser())
    if exists and not text.lower().endswith((".py", *_NETWORK_FILES)):
        return Method("agent", str(Path(text)), samples=samples)
    module, _, attribute = text.rpartition(":")
    if module and all(part.isidentifier() for part in attribute.split(".")):
        return Method("code", text, samples=samples, uses_cfenv=module.startswith("cfenv."))
    raise ValueError(_why_unknown(text, problem_type, noun))


def _why_unknown(text: str, problem_type: AnyProblemType, noun: str) -> str:
    if text.endswith(".py"):
        return f"say which function of {text} to run, as in {text}:my_method"
    if text.lower().endswith(_NETWORK_FILES):
        return f"{text} is no {noun}: pass a file of networks as networks (--networks)"
    hints = [
        f" It solves the kind {other.name!r}, and this is {problem_type.name!r}: see --kind."
        for other in PROBLEM_TYPES.values()
        if text in other.solvers
    ]
    close = difflib.get_close_matches(text.lower(), [*problem_type.solvers, _SHIPPED_AGENT], n=1)
    hints += [f" Or did you mean {name!r}?" for name in close]
    return f"unknown {noun} {text!r}: choose from {method_choices(problem_type)}.{''.join(hints)}"


def _statistics_beside(model: Path) -> str:
    """Look for a model's `VecNormalize` where `CheckpointCallback` and RL Zoo save it."""
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", model.stem)
    places = [model.with_name(f"{checkpoint}.pkl")] if checkpoint != model.stem else []
    places += [model.with_suffix("") / "vecnormalize.pkl"]
    of_run = list(model.parent.glob("*/vecnormalize.pkl"))
    if len(of_run) == 1 and re.fullmatch(r"best_model|rl_model_\d+_steps", model.stem):
        places += of_run
    return next((str(path) for path in places if path.is_file()), "")


def load(method: Method) -> LoadedMethod:
    """Load any method but a built-in solver. This may run the user's code."""
    problem_type = PROBLEM_TYPES[method.problem_type]
    if method.origin == "agent":
        if not method.target:
            return adapt(
                _import(_LOAD_SHIPPED_AGENT)[0](problem_type.name), problem_type, method.samples
            )
        path = Path(method.target).expanduser()
        agent = _import(_LOAD_AGENT)[0](path)
        return adapt(agent, problem_type, method.samples)._replace(file=str(path))
    if method.origin != "object":
        _put_first_on_path(method.folder)
    if method.origin == "model":
        model = _load_model(method)
        loaded = adapt_model(model, problem_type, *_environment_of(method))
        return loaded._replace(notes=model.notes(method.name, method.vec_normalize))
    value, file = (pickle.loads(method.payload), "") if method.payload else _import(method.target)
    return adapt(value, problem_type, method.samples, *_environment_of(method))._replace(file=file)


def _load_model(method: Method) -> Any:
    in_memory = pickle.loads(method.payload) if method.payload else None
    archive, statistics = in_memory or (Path(method.target).read_bytes(), b"")
    if method.vec_normalize == _NO_STATISTICS:
        statistics = None
    elif method.vec_normalize:
        statistics = Path(method.vec_normalize).expanduser().read_bytes()
    return _import(_LOAD_MODEL)[0](archive, statistics)


def _environment_of(method: Method) -> tuple[str, Any]:
    """Return the id of the environment that a policy plays, and its wrapper or None.

    `method.env` is an id, "module:id", or names a wrapper as "module:function".
    """
    source, _, name = method.env.rpartition(":")
    if source and name.isidentifier():
        _put_first_on_path(method.folder)
        if not source.endswith(".py"):
            importlib.import_module(source)  # This registers the module's environments.
        if source.endswith(".py") or name not in gymnasium.registry:
            wrapper = _import(method.env)[0]
            return getattr(wrapper, "env_id", ""), wrapper
    return method.env, pickle.loads(method.wrapper) if method.wrapper else None


def _put_first_on_path(folder: str) -> None:
    sys.path[:] = dict.fromkeys([folder, *sys.path])


def _import_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    _put_first_on_path(str(path.parent))
    name = path.stem if path.stem not in sys.modules else f"_method_{path.stem}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _import(target: str) -> tuple[Any, str]:
    """Return what "module:name" or "file.py:name" names, and the module's file if it has one."""
    source, _, attribute = target.rpartition(":")
    if source.endswith(".py"):
        module = _import_file(Path(source).expanduser().absolute())
    else:
        module = importlib.import_module(source)
    file = getattr(module, "__file__", None) or ""
    try:
        value = functools.reduce(getattr, attribute.split("."), module)
    except AttributeError:
        functions = ", ".join(
            name
            for name, each in vars(module).items()
            if callable(each) and getattr(each, "__module__", None) == module.__name__
        )
        raise ImportError(
            f"{file or source} has no {attribute!r}; it defines {functions or 'no function'}"
        ) from None
    return value, file if Path(file).is_file() else ""
