"""An environment's `spec`, which Minari and others store as JSON to make the environment again."""

import dataclasses
import enum
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from cfenv.checks import warn
from cfenv.io.configs import ConfigLike
from cfenv.model.config import Config
from cfenv.model.network import Network
from cfenv.timeline.timeline import Timeline

_Read = TypeVar("_Read", Network, Timeline)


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
        case Config():  # A key that is written out would override the value in a user's file.
            return value.model_dump(mode="json", exclude_unset=True)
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
        self._spec = _serialisable(spec) if type(spec) is EnvSpec else spec


def _serialisable(spec: EnvSpec) -> _Spec:
    names = [field.name for field in dataclasses.fields(spec) if field.init]
    return _Spec(**{name: getattr(spec, name) for name in names})


def register(env_id: str, **arguments: Any) -> None:
    """Register an id. Sync and async vector environments copy the spec that this stores."""
    gymnasium.register(env_id, **arguments)
    gymnasium.registry[env_id] = _serialisable(gymnasium.spec(env_id))


def read_files(read: Callable[..., list[_Read]], files: Any, config: ConfigLike) -> list[_Read]:
    """Read networks or timelines, and warn if a stored spec's defaults override the files.

    Specs that cfenv 0.2.0 wrote list every key of a `Config`, whether the user set it or not.
    """
    found = read(files, config=config)
    defaults = Config().model_dump(mode="json")
    if isinstance(config, dict) and config.keys() >= defaults.keys():
        changed = {k: v for k, v in config.items() if _plain(k, v) != defaults.get(k)}
        meant = read(files, config=changed)[0].config if isinstance(files, str | list) else ()
        if lost := [key for key, value in meant if value != getattr(found[0].config, key)]:
            warn(
                f"config lists every key, so its defaults replace the file's {', '.join(lost)}. "
                "If it comes from a stored spec, give only the keys that you had set, as in "
                f"dataset.recover_environment(config={changed})"
            )
    return found
