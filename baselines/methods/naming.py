"""From what a user gives as methods to `Method`s with names of their own."""

import collections
import dataclasses
import difflib
import os
import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cfenv.io.atomic import PathLike
from cfenv.text import printable

from ..kinds import KINDS
from ..kinds.kind import Kind
from .origins import AGENT, ORIGINS, Method
from .pickling import pickled


def _choices(kind: Kind) -> str:
    return ", ".join([*kind.solvers, *(each.words for each in ORIGINS.values() if each.words)])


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


def _refusal(value: Any, kind: Kind, noun: str) -> Exception:
    if not isinstance(value, str):
        return TypeError(
            f"a {noun} must be a name, a function or an object with solve(problem), not {value!r}"
        )
    if value.endswith(".py"):
        return ValueError(f"say which function of {value} to run, as in {value}:my_method")
    if value.lower().endswith((".mat", ".csv", ".xlsx")):
        return ValueError(f"{value} is no {noun}: pass a file of networks as networks (--networks)")
    hints = [
        f" It solves a {each.name}, and this is a {kind.name}: see --timeline."
        for each in KINDS.values()
        if value in each.solvers
    ]
    close = difflib.get_close_matches(value.lower(), [*kind.solvers, AGENT], n=1)
    hints += [f" Or did you mean {each!r}?" for each in close]
    return ValueError(f"unknown {noun} {value!r}: choose from {_choices(kind)}.{''.join(hints)}")


def find(value: Any, kind: Kind, env: str = "", noun: str = "method") -> Method:
    """One method, from the first origin that claims it."""
    value, samples = os.fspath(value) if isinstance(value, os.PathLike) else value, None
    text = value if isinstance(value, str) else ""
    if (match := re.fullmatch(r"(.+)@(\d+)", text)) and not os.path.lexists(text):
        value, samples = match[1], int(match[2])
        if samples < 1 or value in kind.solvers or value.lower().endswith(".zip"):
            raise ValueError(f"{text}: @n is for agents, and takes the best of n ≥ 1 rollouts")
    for origin in ORIGINS.values():
        if method := origin.claim(value, kind):
            return dataclasses.replace(
                method,
                name=text or method.target,
                kind=kind.name,
                samples=samples,
                env=env,
                folder=str(Path.cwd()),
                paths=tuple(map(str, sys.path)),
            )
    raise _refusal(value, kind, noun)


def _equipped(methods: list[Method], wrap: Any, vec_normalize: PathLike | None) -> list[Method]:
    """With the wrapper for those that may be policies, and the statistics for the models."""
    if vec_normalize is not None and all(each.origin != "model" for each in methods):
        raise ValueError("vec_normalize is for a Stable-Baselines3 model, and no method is one")
    wrapper, contents = (b"", "") if wrap is None else pickled(wrap)
    for n, each in enumerate(methods):
        if each.origin not in ("solver", "agent"):
            methods[n] = dataclasses.replace(each, wrapper=wrapper, wrapper_contents=contents)
        if each.origin == "model" and vec_normalize is not None:
            methods[n] = dataclasses.replace(methods[n], vec_normalize=os.fspath(vec_normalize))
    return methods


def resolve(
    methods: Any, kind: Kind, env: str, wrap: Any = None, vec_normalize: PathLike | None = None
) -> list[Method]:
    """Methods from one, a sequence, or a mapping from the names to show."""
    pairs: list[tuple[str | None, Any]]
    if methods is None:
        methods = [name for name, solver in kind.solvers.items() if not solver.exact]
    if isinstance(methods, Mapping):
        pairs = [(str(name), value) for name, value in methods.items()]
    else:
        several = isinstance(methods, Iterable) and not isinstance(methods, str)
        values = methods if several else [methods]
        pairs = [_split_name(each) if isinstance(each, str) else (None, each) for each in values]
    if not pairs:
        raise ValueError(f"give at least one method: {_choices(kind)}")
    found = _equipped([find(value, kind, env) for _, value in pairs], wrap, vec_normalize)
    own = [m.name if name is None else name for (name, _), m in zip(pairs, found, strict=True)]
    names = [  # Lambdas, and closures from one factory, all bear the same name.
        f"{name} {own[: n + 1].count(name)}" if found[n].payload and own.count(name) > 1 else name
        for n, name in enumerate(own)
    ]
    names = [printable(name).strip() for name in names]
    for name, count in collections.Counter(names).items():
        if count > 1 or not name:
            raise ValueError(
                f"{f'two methods are called {name!r}' if name else 'a name is empty'}: name "
                "them as NAME=METHOD, or in Python with a dict from names to methods"
            )
    return [dataclasses.replace(m, name=name) for name, m in zip(names, found, strict=True)]
