"""The points of a sweep: each combination of the values that it varies."""

import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cfenv.checks import suggestion
from cfenv.model.config import Config

from ... import selection
from ...kinds.kind import Kind, Parameters
from ...registry import tiny_instance
from ..runs.rows import Field

MAX_POINTS = 10_000
_VALUE = re.compile(r"\[[^\]]*\]|[^,;\s]+")


def _parsed(text: str) -> Any:
    try:
        return json.loads(text.lower().replace("none", "null"))
    except ValueError:
        try:
            return float(text)  # Such as ".5", which JSON lacks.
        except ValueError:
            return text


def read_axes(vary: Any) -> dict[str, list[Any]]:
    """From a mapping of keys to values, or from texts such as "ues=4,6,8"."""
    if isinstance(vary, Mapping):
        several = (list, tuple, range, np.ndarray)
        return {k: list(v) if isinstance(v, several) else [v] for k, v in vary.items()}
    axes: dict[str, list[Any]] = {}
    for text in vary if isinstance(vary, list | tuple) else [vary] * (vary is not None):
        if not isinstance(text, str) or "=" not in text:
            raise ValueError(f"vary takes KEY=VALUE,VALUE,..., such as ues=4,6,8, not {text!r}")
        key, _, values = text.partition("=")
        if (key := key.strip().replace("-", "_")) in axes:
            raise ValueError(f"{key} is varied twice: give all its values at once")
        axes[key] = [_parsed(each) for each in _VALUE.findall(values)]
    return axes


def shown(value: Any) -> str:
    """A key's value in a label."""
    return f"{value:.10g}" if is_number(value) else json.dumps(value).strip('"')


def is_number(value: Any) -> bool:
    """Whether it has a place on an axis."""
    return isinstance(value, int | float) and not isinstance(value, bool)


class Grid:
    """Checked points, in the order of nested loops over the keys.

    Args:
        kind: Of the problems.
        axes: The values of each key: the configuration's, or a parameter of the problems.
        config: What the varied keys change.
        fixed: The parameters that all points share.
    """

    def __init__(
        self, kind: Kind, axes: Mapping[str, Sequence[Any]], config: Config, fixed: Parameters
    ) -> None:
        self.kind, self._config, self._fixed = kind, config, fixed
        if not axes:
            raise ValueError("say what to vary, as in --vary ues=4,6,8")
        for key, values in axes.items():
            if key not in (known := [*kind.parameters, "se", *kind.config_keys]):
                raise ValueError(
                    f"a sweep of {kind.name}s cannot vary {key!r}: {suggestion(str(key), known)}"
                )
            if not values:
                raise ValueError(f"{key} has no values to take")
        if (size := math.prod(map(len, axes.values()))) > MAX_POINTS:
            raise ValueError(
                f"the grid has {size:,} points, and at most {MAX_POINTS:,} are allowed"
            )
        combinations = itertools.product(*axes.values())
        self.points = [self._checked(dict(zip(axes, each, strict=True))) for each in combinations]
        self.axes = {key: list(dict.fromkeys(at[key] for at in self.points)) for key in axes}
        for key, values in self.axes.items():
            if len(values) < len(axes[key]):
                raise ValueError(f"{key} takes one of its values twice")

    def _checked(self, at: dict[str, Any]) -> dict[str, Any]:
        at = {k: v.tolist() if isinstance(v, np.generic | np.ndarray) else v for k, v in at.items()}
        try:
            config = self.config(at)
            if "se" in at and not is_number(at["se"]):
                raise ValueError("se must be a number")
            problem = self.kind.problem(tiny_instance(self.kind), **self.parameters(at))
        except (ValueError, TypeError) as error:
            raise ValueError(f"at {self.words(at)}: {error}") from None
        checked = dict(config) | self.kind.parameters_of(problem)
        return {key: float(at[key]) if key == "se" else checked[key] for key in at}

    def changes(self, at: Parameters) -> dict[str, Any]:
        """What a point sets in the configuration."""
        return {key: value for key, value in at.items() if key not in (*self.kind.parameters, "se")}

    def config(self, at: Parameters) -> Config:
        """A point's configuration."""
        return self._config.replace(**self.changes(at))

    def parameters(self, at: Parameters) -> dict[str, Any]:
        """Those of a point's problems."""
        return {
            **self._fixed,
            **{k: v for k, v in at.items() if k in (*self.kind.parameters, "se")},
        }

    def words(self, at: Parameters, keys: Iterable[str] | None = None) -> str:
        """Such as "ues = 4, scenario = fixed"."""
        return ", ".join(f"{key} = {shown(at[key])}" for key in (at if keys is None else keys))

    def column(self, key: str) -> str:
        """A key's name in a table, where a price and the term that it gives could share one."""
        return f"given_{key}" if key in self.kind.columns else key

    def fields(self) -> list[Field]:
        """The columns that say which point a row is of."""
        found: list[Field] = []
        for key, values in self.axes.items():
            whole, numbers = all(type(each) is int for each in values), all(map(is_number, values))
            found.append((self.column(key), int if whole else float if numbers else str))
        return found

    def cells(self, at: Parameters) -> dict[str, Any]:
        """A point under `fields`."""
        pairs = zip(self.fields(), at.values(), strict=True)
        return {name: shown(value) if type_ is str else value for (name, type_), value in pairs}

    def partners(self, against: str) -> list[int]:
        """For "KEY=VALUE", each point's number with that value in place of its own."""
        ((key, values),) = read_axes(against).items()
        if len(values) != 1 or values[0] not in self.axes.get(key, ()):
            raise ValueError(f"against names {against!r}, which is no value that the sweep takes")
        numbers = {tuple(at.values()): n for n, at in enumerate(self.points)}
        return [numbers[tuple((at | {key: values[0]}).values())] for at in self.points]


def with_lists(
    axes: dict[str, list[Any]], scenario: selection.Scenarios, se: selection.Targets
) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """The axes and the fixed values, where several scenarios or targets make an axis too."""
    axes, fixed = dict(axes), {}
    given: dict[str, Sequence[Any]] = {
        "scenario": () if scenario is None else selection.scenarios(scenario),
        "se": () if se is None else selection.targets(se),
    }
    for key, values in given.items():
        if values and key in axes:
            raise ValueError(f"{key} is varied, and so cannot be given as well")
        if values[1:]:
            axes[key] = list(values)
        elif values:
            fixed[key] = values[0]
    return axes, fixed
