"""The problems that a run trains on, and those that it keeps back for validation."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfenv.baselines.experiments.runs.seeds import stream
from cfenv.baselines.experiments.scoring.sources import given_digest
from cfenv.baselines.kinds import DEFAULT
from cfenv.baselines.methods.fingerprint import of_object
from cfenv.envs.snapshot.source import Cursor, NetworkMaker, Source
from cfenv.io import NetworkSource, load_all, networks_from
from cfenv.io.atomic import PathLike
from cfenv.io.configs import ConfigLike, load_config
from cfenv.model.network import Network
from cfenv.model.problem import Problem

DEFAULT_SE_RANGE = (1.0, 2.5)
_HELD_BACK = 5
"""One in so many of the user's networks or timelines is kept for validation."""


class Task:
    """`train` documents the arguments.

    Attributes:
        arguments: What an environment needs to draw the training problems.
        size: K, L and M.
        settings: All that defines the task, as JSON.
        notes: What the user should know about it.
    """

    def __init__(
        self,
        scenario: str,
        se: ArrayLike | None,
        se_range: Sequence[float] | None,
        config: ConfigLike,
        networks: NetworkSource | NetworkMaker | None,
        gains: PathLike | None,
        encoding: str | None = None,
        objective: str = "max",
    ) -> None:
        if se is not None and se_range is not None:
            raise ValueError("give se or se_range, not both")
        given = _read(networks, config, gains, encoding)
        if se is None and se_range is None and all(each.se is None for each in given):
            se_range = DEFAULT_SE_RANGE
        trained, self._kept, self.notes = split(given, networks, DEFAULT.noun)
        common = {
            "scenario": scenario,
            "se": se,
            "se_range": se_range,
            "config": load_config(config),
            "objective": objective,
        }
        self.arguments: dict[str, Any] = {**common, "networks": trained}
        self.size = self.source(1, networks=given or networks).size
        self.settings = {
            "scenario": scenario,
            "se": None if se is None else np.asarray(se, dtype=np.float64).tolist(),
            "se_range": None if se_range is None else [float(each) for each in se_range],
            "config": (given[0].config if given else load_config(config)).model_dump(),
            "networks": None if networks is None else _digest(given) or of_object(networks),
        }
        if objective != "max":  # Runs from before there was a choice name none.
            self.settings["objective"] = objective

    def source(self, per_network: int, **changes: Any) -> Source:
        """What draws the training problems, so many from each network."""
        return Source(**self.arguments | changes, episodes_per_network=per_network)

    def validation(self, count: int) -> list[Problem]:
        """Problems that are the same for every seed, so that runs can be compared."""
        if isinstance(self._kept, list):
            sources = [self.source(1, networks=[each]) for each in self._kept[:count]]
            count = len(sources) if self.arguments["se_range"] is None else count
        else:
            sources = [self.source(1, networks=self._kept)]
        rngs = (np.random.default_rng(stream("validation", 0, n)) for n in range(count))
        return [sources[n % len(sources)].draw(Cursor(), rng) for n, rng in enumerate(rngs)]


def split(given: list[Any], source: Any, noun: str) -> tuple[Any, Any, list[str]]:
    """What to train on, what to validate on, and notes. A `source` that draws serves both."""
    if not given:
        return source, source, []
    cut = len(given) - max(len(given) // _HELD_BACK, 1)
    note = (
        f"Training on the first {cut} of {len(given)} {noun}s, and validating on the rest."
        if cut
        else f"There is only one {noun}, so validation is on the {noun} trained on."
    )
    return given[:cut] or given, given[cut:], [*given[0].notes, note]


def _read(
    networks: Any, config: ConfigLike, gains: PathLike | None, encoding: str | None
) -> list[Network]:
    if gains is not None:
        files = networks if isinstance(networks, list | tuple) else [networks]
        if len(files) != 1 or not isinstance(files[0], str | os.PathLike):
            raise ValueError("gains go with one table of sites: give that file as the networks")
        return load_all(files[0], config=config, gains=gains, encoding=encoding)
    if networks is None or callable(networks):
        return []
    return networks_from(networks, config=config, encoding=encoding)


def _digest(networks: Sequence[Network]) -> Any:
    """As a benchmark would record them."""
    return networks and given_digest(DEFAULT, networks)
