"""The checks that all environments make of their arguments and of a reset's options."""

from collections.abc import Callable, Mapping
from typing import Any

Size = tuple[int, int, int]


def refuse_unknown(unknown: Mapping[str, Any], function: Callable[..., Any]) -> None:
    """Name the first argument that a constructor does not take, and those that it does."""
    if unknown:
        valid = ", ".join(function.__kwdefaults__ or ())
        # Python's own words, by which TorchRL finds out what an environment takes.
        raise TypeError(
            f"got an unexpected keyword argument {next(iter(unknown))!r}: choose from {valid}"
        )


def checked_flag(name: str, value: Any) -> bool:
    """True or False."""
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def checked_options(options: Mapping[str, Any] | None, *valid: str) -> Mapping[str, Any]:
    """The options of a reset, with no key but the valid ones."""
    for key in options or ():
        if key not in valid:
            raise ValueError(
                f"unknown option {key!r}: reset takes {' and '.join(map(repr, valid))}"
            )
    return options or {}


def check_size(found: Size, wanted: Size, argument: str) -> None:
    """Refuse a problem that the spaces cannot hold, and give the argument that would."""
    if found != wanted:
        size = "{} UEs, {} APs and {} operators".format
        raise ValueError(
            f"the problem has {size(*found)}, but this environment's spaces are for "
            f"{size(*wanted)}: make one with {argument}"
        )


def check_scenario(found: str, wanted: str) -> None:
    """Refuse a problem whose scenario needs other actions."""
    if found != wanted:
        raise ValueError(
            f"the problem's scenario is {found}, but this environment's actions are for the "
            f"{wanted} one: make one with scenario={found!r}"
        )
