"""A built-in solver's options as text, as in "margin:margin_se=1,reserve_se=2"."""

import inspect
import json
from collections.abc import Callable
from typing import Any


def parse_value(text: str) -> Any:
    """Read a number, a boolean, a list or None. Any other text stays text."""
    try:
        return json.loads(text.lower().replace("none", "null"))
    except ValueError:
        try:
            return float(text)  # Such as ".5", which JSON lacks.
        except ValueError:
            return text


def parse_options(text: str) -> dict[str, Any]:
    """Read "KEY=VALUE,KEY=VALUE,...", which may be empty."""
    options: dict[str, Any] = {}
    for pair in text.split(",") if text else ():
        key, _, value = map(str.strip, pair.partition("="))
        if not (key := key.replace("-", "_")).isidentifier() or not value:
            raise ValueError(f"a solver's options are KEY=VALUE,KEY=VALUE,..., not {text!r}")
        if key in options:
            raise ValueError(f"the option {key} is given twice in {text!r}")
        if key in ("time_limit", "seed"):
            raise ValueError(f"{key} is no option of one solver, but an argument of its own")
        options[key] = parse_value(value)
    return options


def options_of(function: Callable[..., Any]) -> list[str]:
    """List the options in a solver's signature."""
    _, *parameters = inspect.signature(function).parameters.values()
    named = [each.name for each in parameters if each.kind is not each.VAR_KEYWORD]
    return [name for name in named if name not in ("time_limit", "seed")]
