"""The list of problem types, and ways to look one up."""

import functools
import warnings
from typing import Any

from cfenv.checks import InputWarning, one_of, suggestion
from cfenv.model.config import Config

from .problem_type import AnyProblemType
from .rates.problem_type import RateType
from .snapshot.problem_type import SnapshotType
from .timeline.problem_type import TimelineType

_ALL: list[AnyProblemType] = [
    SnapshotType(),
    TimelineType(),
    RateType(),
]
PROBLEM_TYPES = {each.name: each for each in _ALL}
DEFAULT_TYPE = PROBLEM_TYPES["snapshot"]
"""The paper's problem."""


def type_named(name: str | None) -> AnyProblemType:
    """Return the type that `kind=name` selects, or the default for None."""
    return DEFAULT_TYPE if name is None else PROBLEM_TYPES[one_of("kind", name, PROBLEM_TYPES)]


def type_of(problem: object) -> AnyProblemType:
    """Return a problem's type."""
    for each in PROBLEM_TYPES.values():
        if isinstance(problem, each.problem_class):
            return each
    known = " or ".join(f"cfenv.{each.problem_class.__name__}" for each in PROBLEM_TYPES.values())
    raise TypeError(f"problem must be a {known}, not a {type(problem).__name__}")


def type_of_env(env_id: str) -> AnyProblemType:
    """Return the type that one of our environments plays, or the default for any other id."""
    full_id = env_id if "/" in env_id else f"cfenv/{env_id}"
    for each in PROBLEM_TYPES.values():
        if full_id in each.episodes.env_ids or env_id in each.episodes.teams:
            return each
    return DEFAULT_TYPE


@functools.cache
def tiny_instance(problem_type: AnyProblemType) -> Any:
    """Draw an instance so small that any solver finishes it at once."""
    return problem_type.instances.draw(Config(aps=4, ues=2, side_m=200, realisations=20), 0)


def changed_parameters(problem_type: AnyProblemType, **given: Any) -> dict[str, Any]:
    """Check a user's parameters, and return those that matter, in their declared order.

    None means that a parameter was not given. One that is given at its default is dropped, so
    that equal problems get equal settings. It stays if another parameter is a preset that moves
    defaults, since a given value wins over a preset.

    Raises:
        ValueError: If a value is invalid, or a parameter belongs to another type of problem.
        TypeError: If no type of problem has such a parameter.
    """
    declared = problem_type.parameters
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() - declared.keys():
        if owners := [each.name for each in PROBLEM_TYPES.values() if name in each.parameters]:
            raise ValueError(
                f"{name} is for a {owners[0]}, and does not apply to problems of the kind "
                f"{problem_type.name!r}"
            )
        raise TypeError(f"unexpected keyword argument {name!r}: {suggestion(name, declared)}")
    checked = {name: each.checked(given[name]) for name, each in declared.items() if name in given}
    changed = {name: value for name, value in checked.items() if value != declared[name].default}
    if changed and changed != checked:
        instance = tiny_instance(problem_type)
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            try:
                found = problem_type.problem(instance, **changed).parameters
            except ValueError:  # A value such as a long lead may still suit the user's instances.
                return checked
        if found != problem_type.problem(instance).parameters | changed:
            return checked
    return changed
