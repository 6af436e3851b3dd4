# SHIM
from typing import Any

from cfenv.envs.source import MAX_SKIPS as MOST_SKIPS
from cfenv.envs.source import Cursor, NetworkMaker, SnapshotEpisodeSource

__all__ = ["MOST_SKIPS", "Cursor", "NetworkMaker", "Source"]


class Source(SnapshotEpisodeSource):
    def __init__(
        self,
        scenario: str,
        se: Any,
        se_range: Any,
        config: Any,
        networks: Any,
        episodes_per_network: int | None,
        objective: str = "max",
    ) -> None:
        rest = {"se": se, "se_range": se_range, "scenario": scenario, "objective": objective}
        super().__init__(networks, config, episodes_per_network, **rest)
        self.scenario = scenario
