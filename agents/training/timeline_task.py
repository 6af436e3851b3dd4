"""The timelines that a run trains on, and those that it keeps back for validation."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cfenv.baselines.experiments.runs.seeds import stream
from cfenv.baselines.experiments.scoring.sources import given_digest
from cfenv.baselines.kinds import KINDS
from cfenv.baselines.methods.fingerprint import of_object
from cfenv.envs.timeline.source import Source, TimelineMaker
from cfenv.io import TimelineSource
from cfenv.io.configs import ConfigLike, load_config
from cfenv.timeline.problem import TimelineProblem, checked_price

from .task import split
from .varying import sometimes_denser

_KIND = KINDS["timeline"]
_PROBLEMS_PER_TIMELINE = 10
"""What one counts as in `validation`, since it takes far longer to solve and to play."""


class TimelineTask:
    """As `Task`. `train` documents the arguments."""

    def __init__(
        self,
        scenario: str,
        penalties: Mapping[str, float | None],
        config: ConfigLike,
        timelines: TimelineSource | TimelineMaker | None,
        encoding: str | None = None,
        **tracking: Any,
    ) -> None:
        self._penalties = {
            name: checked_price(name, _KIND.parameters[name] if value is None else value)
            for name, value in penalties.items()
        }
        given = []
        if timelines is not None and not callable(timelines):
            given = _KIND.load(timelines, config, encoding=encoding, **tracking)
        elif any(each is not None for each in tracking.values()):
            raise ValueError("tracks go with a table of sites: give that file as the timelines")
        trained, self._kept, self.notes = split(given, timelines, _KIND.noun)
        self.arguments: dict[str, Any] = {
            "scenario": scenario,
            **self._penalties,
            "config": load_config(config),
            "timelines": trained,
        }
        self.size = self._source(given or timelines).size
        digest = given_digest(_KIND, given) if given else timelines and of_object(timelines)
        self.settings = {
            "scenario": scenario,
            **self._penalties,
            "config": (given[0].config if given else load_config(config)).model_dump(),
            "timelines": digest,
        }

    def _source(self, timelines: Any, episodes: int = 1, fresh_demand: bool = False) -> Source:
        scenario, config = self.arguments["scenario"], self.arguments["config"]
        return Source(scenario, self._penalties, config, timelines, episodes, fresh_demand)

    def source(self, per_timeline: int, varied: bool) -> Source:
        """What draws the training problems. A drawn timeline serves so many, with fresh demand."""
        if (given := self.arguments["timelines"]) is not None:
            return self._source(given)
        maker = functools.partial(sometimes_denser, self.arguments["config"]) if varied else None
        return self._source(maker, per_timeline, fresh_demand=True)

    def validation(self, count: int) -> list[TimelineProblem]:
        """Problems that are the same for every seed, so that runs can be compared."""
        count = math.ceil(count / _PROBLEMS_PER_TIMELINE)
        if isinstance(self._kept, list):
            parameters = {"scenario": self.arguments["scenario"], **self._penalties}
            return [_KIND.problem(each, **parameters) for each in self._kept[:count]]
        source = self._source(self._kept)
        rngs = (np.random.default_rng(stream("validation", 0, n)) for n in range(count))
        return [source.draw(rng) for rng in rngs]
