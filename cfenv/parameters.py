"""A problem's parameters, declared once. Flags, sweep keys and stored settings follow from them.

A problem class lists its parameters in `PARAMETERS`, and its constructor takes each as a keyword.
Targets are not among them: they belong to the network or the timeline.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

from cfenv.checks import one_of


@dataclass(frozen=True)
class Parameter:
    """One keyword of a problem's constructor.

    Attributes:
        name: The keyword. On the command line `wake_j` is `--wake-j`.
        type: The plain type of its values: `str`, `int` or `float`.
        default: Its value if it is not given.
        help: One sentence for the command's help.
        check: A function of the name and a value, which returns the value or raises `ValueError`.
        choices: The valid words, if there is a list of them.
    """

    name: str
    type: type
    default: Any
    help: str
    check: Callable[[str, Any], Any]
    choices: Collection[str] = ()

    def checked(self, value: Any) -> Any:
        """Return a valid value as the parameter's type, or raise an error that names it."""
        return self.check(self.name, value)


def choice(name: str, choices: Collection[str], default: str, help: str) -> Parameter:
    """Declare a parameter whose value is one of a few words."""
    return Parameter(name, str, default, help, lambda n, value: one_of(n, value, choices), choices)


def values_of(problem: object, parameters: Iterable[Parameter]) -> dict[str, Any]:
    """Read each parameter from the problem's attribute of the same name."""
    return {parameter.name: getattr(problem, parameter.name) for parameter in parameters}
