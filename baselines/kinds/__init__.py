"""The kinds of problem. All that is not one of them finds here what it must know of a problem."""

from typing import Any

from cfenv.checks import one_of

from .kind import Kind
from .snapshot import Snapshots
from .timeline import Timelines

_ALL: list[Kind] = [
    Snapshots(),
    Timelines(),
]
KINDS = {kind.name: kind for kind in _ALL}
DEFAULT = KINDS["snapshot"]


def kind_named(name: str | None) -> Kind:
    """By default the paper's."""
    return DEFAULT if name is None else KINDS[one_of("kind", name, KINDS)]


def kind_of(problem: Any) -> Kind:
    """A problem's kind."""
    for kind in KINDS.values():
        if isinstance(problem, kind.problem_type):
            return kind
    types = " or ".join(f"cfenv.{kind.problem_type.__name__}" for kind in KINDS.values())
    raise TypeError(f"problem must be a {types}, not a {type(problem).__name__}")


def kind_played_in(env_id: str) -> Kind:
    """The kind that one of our environments plays; for any other, the default."""
    full = env_id if "/" in env_id else f"cfenv/{env_id}"
    return next((kind for kind in KINDS.values() if full in kind.environments), DEFAULT)
