"""What a user may name as a method, as plain data that another process can load."""

import collections
import dataclasses
import difflib
import os
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

import cloudpickle

from cfenv.text import printable

from ...kinds.snapshot import SOLVERS
from .fingerprint import of_object

AGENT = "agent"
_CHOICES = (
    f"{', '.join(SOLVERS)}, {AGENT}, module:function, file.py:function, or a trained run's folder"
)


@dataclass(frozen=True)
class Method:
    """A method, not yet loaded.

    Attributes:
        name: What tables call it.
        kind: A solver of ours, an agent's weights, code found by name, or a pickled object.
        target: The solver's name, the weights' path (empty for the shipped ones),
            "module:function", "file.py:function", or the object's qualified name.
        samples: The n of "agent@n".
        env: The environment that a policy plays, unless it names its own.
        folder: The caller's working directory.
        paths: The caller's `sys.path`.
        fingerprint: Changes with the method's code or weights; empty until that is known.
    """

    name: str
    kind: Literal["solver", "agent", "code", "object"]
    target: str
    samples: int | None = None
    env: str = ""
    folder: str = ""
    paths: tuple[str, ...] = field(default=(), repr=False)
    payload: bytes = field(default=b"", repr=False)
    fingerprint: str = ""

    def settings(self) -> dict[str, Any]:
        """What the record of a run says of it."""
        fields = ("kind", "target", "samples", "fingerprint")
        return {name: getattr(self, name) for name in fields if getattr(self, name)}


def _on_disk(text: str) -> bool:
    forms = (text, text.rpartition(":")[0], text.rpartition("@")[0])
    return any(form and os.path.lexists(Path(form).expanduser()) for form in forms)


def _split_name(text: str) -> tuple[str, str]:
    """The parts of "NAME=METHOD". Names and paths may hold an equals sign themselves."""
    if "=" not in text or _on_disk(text):
        return text, text
    cuts = [match.start() for match in re.finditer("=", text)]
    cut = next((each for each in cuts if _on_disk(text[each + 1 :])), cuts[-1])
    return text[:cut], text[cut + 1 :]


def _from_text(name: str, text: str) -> Method:
    if text in SOLVERS:
        return Method(name, "solver", text)
    samples = None
    if (match := re.fullmatch(r"(.+)@(\d+)", text)) and not os.path.lexists(text):
        text, samples = match[1], int(match[2])
        if samples < 1 or text in SOLVERS:
            raise ValueError(f"{match[0]}: @n is for agents, and takes the best of n ≥ 1 rollouts")
    if text == AGENT:
        return Method(name, "agent", "", samples)
    if text.endswith(".py"):
        raise ValueError(f"say which function of {text} to run, as in {text}:my_method")
    if text.lower().endswith((".mat", ".csv", ".xlsx")):
        raise ValueError(f"{text} is no method: pass a file of networks as networks (--networks)")
    if text and os.path.lexists(Path(text).expanduser()):
        return Method(name, "agent", str(Path(text)), samples)
    source, _, attribute = text.rpartition(":")
    if source and all(part.isidentifier() for part in attribute.split(".")):
        return Method(name, "code", text, samples)
    close = difflib.get_close_matches(text.lower(), [*SOLVERS, AGENT], n=1)
    advice = f"did you mean {close[0]!r}? The methods are" if close else "give one of"
    raise ValueError(f"unknown method {text!r}: {advice} {_CHOICES}")


def _importable(module: ModuleType) -> bool:
    """Whether a fresh process would find this very module by its name."""
    top, file = module.__name__.partition(".")[0], getattr(module, "__file__", None)
    spec = next(filter(None, (each.find_spec(top, None) for each in sys.meta_path)), None)
    if spec is None or file is None or top == "cfenv":
        return spec is not None
    return any(
        map(Path(file).is_relative_to, spec.submodule_search_locations or [f"{spec.origin}"])
    )


def _pickled(value: Any, home: ModuleType | None) -> bytes:
    """With its code, where another process could not import that, as from a notebook or a test."""
    by_value = cloudpickle.list_registry_pickle_by_value()
    if home is None or home.__name__ in by_value or _importable(home):
        return bytes(cloudpickle.dumps(value))
    cloudpickle.register_pickle_by_value(home)
    try:
        return bytes(cloudpickle.dumps(value))
    finally:
        cloudpickle.unregister_pickle_by_value(home)


def _from_object(name: str | None, value: Any) -> Method:
    if not (callable(value) or callable(getattr(value, "solve", None))):
        raise TypeError(
            f"a method must be a name, a function or an object with solve(problem), not {value!r}"
        )
    inner = getattr(value, "func", value)
    own = getattr(inner, "__name__", type(inner).__name__)
    name = own if name is None else name
    try:
        payload = _pickled(value, sys.modules.get(getattr(inner, "__module__", "")))
    except Exception as error:
        raise TypeError(
            f"{name} cannot be sent to a process of its own ({error}): put it in a file, and "
            "pass 'file.py:function'"
        ) from error
    return Method(name, "object", own, payload=payload, fingerprint=of_object(value))


def _one(name: str | None, value: Any) -> Method:
    if isinstance(value, os.PathLike):
        return _from_text(os.fspath(value) if name is None else name, os.fspath(value))
    if isinstance(value, str):
        return _from_text(*(_split_name(value) if name is None else (name, value)))
    return _from_object(name, value)


def _numbered(methods: list[Method]) -> list[Method]:
    """Lambdas, and closures from one factory, all bear the same name."""
    names = [method.name for method in methods]
    return [
        dataclasses.replace(method, name=f"{method.name} {names[: n + 1].count(method.name)}")
        if method.kind == "object" and names.count(method.name) > 1
        else method
        for n, method in enumerate(methods)
    ]


def resolve(methods: Any, env: str) -> list[Method]:
    """Methods from one, a sequence, or a mapping from the names to show."""
    if isinstance(methods, Mapping):
        found = [_one(str(name), value) for name, value in methods.items()]
    elif isinstance(methods, Iterable) and not isinstance(methods, str):
        found = _numbered([_one(None, value) for value in methods])
    else:
        found = [_one(None, methods)]
    if not found:
        raise ValueError(f"give at least one method: {_CHOICES}")
    names = [printable(method.name).strip() for method in found]
    for name, count in collections.Counter(names).items():
        if count > 1 or not name:
            raise ValueError(
                f"{f'two methods are called {name!r}' if name else 'a name is empty'}: name "
                "them as NAME=METHOD, or in Python with a dict from names to methods"
            )
    place: dict[str, Any] = {"folder": str(Path.cwd()), "paths": tuple(map(str, sys.path))}
    return [
        dataclasses.replace(method, name=name, env=env, **place)
        for name, method in zip(names, found, strict=True)
    ]
