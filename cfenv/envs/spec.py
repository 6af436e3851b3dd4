"""An environment's `spec`, which Minari and others store as JSON to make the environment again."""

import dataclasses
import enum
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from cfenv.model.config import Config


class _Spec(EnvSpec):
    """Keeps the arguments as given, and writes each in a plain form that means the same."""

    def to_json(self) -> str:
        kwargs = {name: _plain(name, value) for name, value in self.kwargs.items()}
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=kwargs))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and vars(self) == vars(other)


def _plain(name: str, value: Any) -> Any:
    match value:
        case None | str() | int() | float():
            return value
        case Config():
            return value.model_dump(mode="json")
        case enum.Enum():
            return value.value
        case os.PathLike():
            return os.fspath(value)
        case np.ndarray() | np.generic():
            return _plain(name, value.tolist())
        case Mapping():
            return {key: _plain(name, each) for key, each in value.items()}
        case list() | tuple():
            return [_plain(name, each) for each in value]
    hint = ": save them to a file, and give its path" if name in ("networks", "timelines") else ""
    raise TypeError(f"{name} holds a {type(value).__name__}, which JSON cannot hold{hint}")


class WithSpec:
    """Takes the spec that `gymnasium.make` or `make_vec` sets, and makes it one of ours."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """How the environment was made."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if type(spec) is EnvSpec:
            names = [field.name for field in dataclasses.fields(spec) if field.init]
            spec = _Spec(**{name: getattr(spec, name) for name in names})
        self._spec = spec
