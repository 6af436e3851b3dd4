# SHIM
from typing import Any

from cfenv.envs.source import Cursor, TimelineEpisodeSource, TimelineMaker
from cfenv.timeline.problem import TimelineProblem

__all__ = ["Source", "TimelineMaker"]


class Source:
    def __init__(
        self, scenario: str, penalties: Any, config: Any, timelines: Any, episodes: Any, fresh: bool
    ) -> None:
        self._source = TimelineEpisodeSource(
            timelines, config, episodes, fresh_demand=fresh, scenario=scenario, **penalties
        )
        self.size, self.scenario, self._cursor = self._source.size, scenario, Cursor()

    def restart(self) -> None:
        self._cursor = Cursor()

    def draw(self, rng: Any) -> TimelineProblem:
        return self._source.draw(self._cursor, rng)
