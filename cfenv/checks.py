"""Validation of scalar arguments, and the warning for input that is valid but implausible.

Each check takes the argument's name and its value. It returns the value as a plain Python type, or
raises a `ValueError` that names the argument.
"""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Collection
from typing import Any, TypeVar

_Name = TypeVar("_Name", bound=str)


class InputWarning(UserWarning):
    """A file or a setting was accepted, but probably does not mean what its author intended.

    Example:
        Python's warning filters can turn it into an error.

        >>> import warnings
        >>> import cfenv
        >>> with warnings.catch_warnings(action="error", category=cfenv.InputWarning):
        ...     cfenv.Config(bandwidth_hz=40e6)  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        cfenv.checks.InputWarning: bandwidth_hz = 4e+07 changes only the noise power...
    """


def callers_level() -> int:
    """Return the `stacklevel` with which a warning points at the first line outside cfenv."""
    level, frame = 1, sys._getframe(1)
    ours = ("cfenv", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        level, frame = level + 1, frame.f_back
    return level


def warn(text: str) -> None:
    """Issue an `InputWarning`, attributed to the user's line that called cfenv."""
    warnings.warn(text, InputWarning, stacklevel=callers_level())


def whole(name: str, value: Any, least: int, also: str = "") -> int:
    """Check for an integer of at least `least`. `also` adds other valid values to the message."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number from {least} up{also}, not {value!r}")
    return int(value)


def seconds(name: str, value: Any) -> float:
    """Check for a positive and finite duration in seconds."""
    if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise ValueError(f"{name} must be a positive, finite number of seconds, not {value!r}")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[_Name]) -> _Name:
    """Check for a string that is one of the `choices`."""
    for choice in choices:
        if isinstance(value, str) and value == choice:
            return choice
    *others, last = map(repr, choices)
    listed = f"{', '.join(others)} or {last}" if others else last
    raise ValueError(f"{name} must be {listed}, not {value!r}")


def suggestion(word: str, choices: Collection[str]) -> str:
    """Return a hint for a misspelt word: the closest of the choices, or else all of them."""
    close = difflib.get_close_matches(word.lower(), list(choices), n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"
