"""Registration, and the `spec` that Minari and others store as JSON to remake an environment.

Gymnasium's own spec cannot write a `Config`, a path or an array as JSON, so ours converts them.
"""

import dataclasses
import enum
import importlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec, load_env_creator

from cfenv.checks import warn
from cfenv.io.configs import ConfigLike, load_config
from cfenv.model.config import Config
from cfenv.model.network import Network
from cfenv.timeline.demand import DEMAND_KEYS
from cfenv.timeline.timeline import Timeline

_Instance = TypeVar("_Instance", Network, Timeline)
_ENTRY_POINTS: dict[str, str] = {}


def register(name: str, entry_point: str, vector_class: str | None = None) -> None:
    """Register the id `cfenv/<name>` with Gymnasium.

    Args:
        name: The name with its version, such as "CellFree-v0".
        entry_point: The environment's class, as "module:Class".
        vector_class: The name of a native vector environment in the same module, if there is one.
    """
    env_id, module = f"cfenv/{name}", entry_point.partition(":")[0]
    vector_entry_point = vector_class and f"{module}:{vector_class}"
    gymnasium.register(env_id, entry_point, vector_entry_point=vector_entry_point)
    # Sync and async vector environments copy their spec from the registry.
    gymnasium.registry[env_id] = _serialisable(gymnasium.spec(env_id))
    _ENTRY_POINTS[env_id] = entry_point


def environment_ids(problem_class: type) -> tuple[str, ...]:
    """Return the ids of the environments that play a class of problem, the default first."""
    classes: dict[str, Any] = {key: load_env_creator(path) for key, path in _ENTRY_POINTS.items()}
    return tuple(key for key, each in classes.items() if each.problem_class is problem_class)


class SerialisableSpecMixin:
    """Converts the spec that `gymnasium.make` or `make_vec` sets into one that JSON can hold."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """The id and the arguments with which the environment was made."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = _serialisable(spec) if type(spec) is EnvSpec else spec


class _Spec(EnvSpec):
    """A spec that keeps its arguments as given, and converts them only when it is written."""

    def to_json(self) -> str:
        kwargs = {name: _json_value(name, value) for name, value in self.kwargs.items()}
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=kwargs))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and vars(self) == vars(other)


def _serialisable(spec: EnvSpec) -> _Spec:
    names = [field.name for field in dataclasses.fields(spec) if field.init]
    return _Spec(**{name: getattr(spec, name) for name in names})


def _json_value(name: str, value: Any) -> Any:
    """Convert the argument `name` to plain data that has the same effect."""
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
            return _json_value(name, value.tolist())
        case Mapping():
            return {key: _json_value(name, each) for key, each in value.items()}
        case list() | tuple():
            return [_json_value(name, each) for each in value]
    hint = ": save them to a file, and give its path" if name in ("networks", "timelines") else ""
    raise TypeError(f"{name} holds a {type(value).__name__}, which JSON cannot hold{hint}")


def read_files(
    read: Callable[..., list[_Instance]], files: Any, config: ConfigLike
) -> list[_Instance]:
    """Read networks or timelines from files or, given its name, from a frozen suite.

    Warn if a stored spec's defaults override the files. Specs that cfenv 0.2.0 wrote list every key
    of a `Config`, whether the user set it or not.
    """
    if isinstance(files, str) and not Path(files).is_file():
        # The suites ship with the solvers, which `import cfenv` must not load.
        suites = importlib.import_module("cfenv.baselines.experiments.suites")
        if files.partition("-v")[0] in suites.SUITES and "." not in files:
            frozen = read(suites.load_suite(files).networks)
            wanted = load_config(config)
            keys = sorted(wanted.model_fields_set - DEMAND_KEYS)
            if unused := [k for k in keys if getattr(wanted, k) != getattr(frozen[0].config, k)]:
                warn(f"a frozen suite has its own config, so your {', '.join(unused)} is not used")
            return frozen
    found = read(files, config=config)
    defaults = Config().model_dump(mode="json")
    if isinstance(config, dict) and config.keys() >= defaults.keys():
        changed = {k: v for k, v in config.items() if _json_value(k, v) != defaults.get(k)}
        intended = read(files, config=changed)[0].config if isinstance(files, str | list) else ()
        if lost := [key for key, value in intended if value != getattr(found[0].config, key)]:
            warn(
                f"config lists every key, so its defaults replace the file's {', '.join(lost)}. "
                "If it comes from a stored spec, give only the keys that you had set, as in "
                f"dataset.recover_environment(config={changed})"
            )
    return found
