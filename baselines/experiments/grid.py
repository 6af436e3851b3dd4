"""The points of a sweep: every combination of the values that it varies."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cfenv.checks import suggestion
from cfenv.model.config import REPLACED_BY_MAP, Config

from ..methods.options import parse_value
from ..problem_type import AnyProblemType, Parameters
from ..registry import changed_parameters
from .methods import solver_options
from .runs.rows import Field
from .selection import is_number, shown, targets

MAX_POINTS = 10_000
_VALUE = re.compile(r"\[[^\]]*\]|[^,;\s]+")


def read_axes(vary: Any) -> dict[str, list[Any]]:
    """Read the values of each key from a mapping, or from texts such as "ues=4,6,8"."""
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
        axes[key] = [parse_value(each) for each in _VALUE.findall(values)]
    return axes


class Grid:
    """The checked points of a sweep, in the order of nested loops over the keys.

    Args:
        problem_type: The type of the problems.
        axes: The values of each key. A key is "se", a problem parameter, a key of `Config`, or
            else an option of a built-in solver.
        config: The configuration that the varied keys change.
        values: The scenario and the target wherever they are not varied.
        parameters: The other problem parameters that the user gave.

    Attributes:
        points: For each point, the value of each key.
        axes: The checked values of each key.
        options: The keys that are options of solvers.
        fixed: The problem parameters that all points share, and `values`.
    """

    def __init__(
        self,
        problem_type: AnyProblemType,
        axes: Mapping[str, Sequence[Any]],
        config: Config,
        values: Parameters,
        parameters: Parameters,
    ) -> None:
        self.problem_type, self._config = problem_type, config
        self._problem_keys = [*problem_type.parameters, *(["se"] if problem_type.targets else [])]
        self._check_keys(axes)
        combinations = itertools.product(*axes.values())
        self.points = [self._checked(dict(zip(axes, each, strict=True))) for each in combinations]
        self.axes = {key: list(dict.fromkeys(point[key] for point in self.points)) for key in axes}
        self.fixed = {**values, **changed_parameters(problem_type, **parameters)}
        for key, found in self.axes.items():
            if len(found) < len(axes[key]):
                raise ValueError(f"{key} takes one of its values twice")
            # A value that is given at its default still matters if a varied preset moves that.
            for value in found if key in problem_type.parameters else ():
                kept = changed_parameters(problem_type, **{**parameters, key: value})
                self.fixed |= {name: kept[name] for name in kept if name != key}

    def _check_keys(self, axes: Mapping[str, Sequence[Any]]) -> None:
        if not axes:
            raise ValueError("say what to vary, as in --vary ues=4,6,8")
        known = [*self._problem_keys, *self.problem_type.instances.config_keys]
        self.options = [key for key in axes if key not in known]
        for name in self.problem_type.solvers if self.options else ():
            known += [each for each in solver_options(self.problem_type, name) if each not in known]
        for key, values in axes.items():
            if key not in known:
                name, advice = self.problem_type.name, suggestion(str(key), known)
                raise ValueError(f"a sweep of the kind {name!r} cannot vary {key!r}: {advice}")
            if not values:
                raise ValueError(f"{key} has no values to take")
            if key in REPLACED_BY_MAP and self._config.radio_map and "radio_map" not in axes:
                raise ValueError(f"{key} cannot be varied on a radio map, where it has no effect")
        if (size := math.prod(map(len, axes.values()))) > MAX_POINTS:
            raise ValueError(
                f"the grid has {size:,} points, and at most {MAX_POINTS:,} are allowed"
            )

    def _checked(self, point: dict[str, Any]) -> dict[str, Any]:
        arrays = np.generic | np.ndarray
        point = {k: v.tolist() if isinstance(v, arrays) else v for k, v in point.items()}
        try:
            checked = dict(self.config(point))
            for key, value in point.items():
                if key == "se" and not is_number(value):
                    raise ValueError("se must be a number")
                if key == "se":
                    (checked[key],) = targets(value)
                elif key in self._problem_keys:
                    checked[key] = self.problem_type.parameters[key].checked(value)
                elif key in self.options:  # The solvers check the rest.
                    if not isinstance(value, str | int | float | None):
                        raise ValueError(f"{key} must be a number or a word")
                    checked[key] = value
        except (ValueError, TypeError) as error:
            where = ", ".join(f"{key} = {shown(value)}" for key, value in point.items())
            raise ValueError(f"at {where}: {error}") from None
        return {key: checked[key] for key in point}

    def config_changes(self, point: Parameters) -> dict[str, Any]:
        """Return what a point sets in the configuration."""
        others = *self._problem_keys, *self.options
        return {key: value for key, value in point.items() if key not in others}

    def config(self, point: Parameters) -> Config:
        """Return a point's configuration."""
        return self._config.replace(**self.config_changes(point))

    def parameters(self, point: Parameters) -> dict[str, Any]:
        """Return the keywords of a point's problems."""
        return self.fixed | {key: point[key] for key in point if key in self._problem_keys}

    def fields(self) -> list[Field]:
        """List the CSV columns that identify a point."""
        found: list[Field] = []
        for key, values in self.axes.items():
            # A price may have the same name as the term of the cost that it causes.
            name = f"given_{key}" if key in self.problem_type.reporting.columns else key
            whole, numbers = all(type(each) is int for each in values), all(map(is_number, values))
            found.append((name, int if whole else float if numbers else str))
        return found

    def cells(self, point: Parameters) -> dict[str, Any]:
        """Return a point's values in those columns."""
        pairs = zip(self.fields(), point.values(), strict=True)
        return {name: shown(value) if type_ is str else value for (name, type_), value in pairs}

    def partners(self, against: str) -> list[int]:
        """For "KEY=VALUE", map each point to the point that has this value of the key instead."""
        ((key, values),) = read_axes(against).items()
        if key == "radio_map" and key in self.axes:  # The axis holds references, and not paths.
            values = [self.config({key: value}).radio_map for value in values]
        if len(values) != 1 or values[0] not in self.axes.get(key, ()):
            raise ValueError(f"against names {against!r}, which is no value that the sweep takes")
        numbers = {tuple(point.values()): n for n, point in enumerate(self.points)}
        return [numbers[tuple((point | {key: values[0]}).values())] for point in self.points]
