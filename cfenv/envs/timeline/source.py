"""Where each episode's timeline comes from."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from cfenv.checks import warn, whole
from cfenv.envs.maker import Maker
from cfenv.envs.spec import read_files
from cfenv.io import TimelineSource, timelines_from
from cfenv.io.configs import ConfigLike, load_config
from cfenv.model.config import Config
from cfenv.model.limits import check_slots
from cfenv.model.problem import checked_scenario
from cfenv.timeline.demand import draw_demand
from cfenv.timeline.generator import build_timeline
from cfenv.timeline.problem import TimelineProblem, checked_price
from cfenv.timeline.timeline import Timeline

TimelineMaker = Callable[[np.random.Generator], Timeline]

EPISODES_PER_DRAWN_TIMELINE = 16
"""As for a snapshot: a slot's network takes far longer to draw than to play."""
_DEMAND_KEYS = {"session_s", "pause_s", "min_session_se", "max_session_se", "load_profile"}


class Source:
    """Draws problems. The environments document the arguments.

    Attributes:
        size: K, L and M of every timeline.
    """

    def __init__(
        self,
        scenario: str,
        penalties: dict[str, float],
        config: ConfigLike,
        timelines: TimelineSource | TimelineMaker | None,
        episodes_per_timeline: int | None,
        fresh_demand: bool,
    ) -> None:
        self.scenario = checked_scenario(scenario)
        self._penalties = {name: checked_price(name, value) for name, value in penalties.items()}
        self._config, self._fresh_demand = load_config(config), fresh_demand
        self._maker: Maker[Timeline] | None = None
        given: list[Timeline] = []
        if callable(timelines):
            self._maker = Maker(timelines, _checked_timeline, _contents)
            self.size = self._maker.first.size
        elif timelines is None:
            self.size = self._config.ues, self._config.aps, self._config.operators
            check_slots(self._config.slots, self._config.ues, self._config.aps)
        else:
            given = read_files(timelines_from, timelines, config)
            self.size = given[0].size
        self._given = [self._posed(timeline) for timeline in given]
        self._demand = self._config.model_dump(include=_DEMAND_KEYS, exclude_unset=True)
        self._check_demand([self._maker.first] if self._maker else given)
        if episodes_per_timeline is None:
            reused = fresh_demand and not given
            episodes_per_timeline = EPISODES_PER_DRAWN_TIMELINE if reused else 1
        self._episodes = whole("episodes_per_timeline", episodes_per_timeline, 1)
        self._problem: TimelineProblem | None = None
        self._episodes_left = 0

    def restart(self) -> None:
        """Let the next episode begin a new timeline, so that a seed alone decides it."""
        self._episodes_left = 0

    def draw(self, rng: np.random.Generator) -> TimelineProblem:
        """The next episode's problem."""
        if self._problem is None or self._episodes_left == 0:
            self._problem, self._episodes_left = self._next(rng), self._episodes
        self._episodes_left -= 1
        if not self._fresh_demand:
            return self._problem
        timeline = self._problem.timeline
        se = draw_demand(self._demand_config(timeline), len(timeline), rng)
        return self._posed(timeline.with_se(se))

    def _demand_config(self, timeline: Timeline) -> Config:
        """The timeline's configuration, with its slot length and the user's demand keys."""
        config, wanted = timeline.config, {**self._demand, "slot_s": timeline.slot_s}
        unchanged = all(getattr(config, key) == value for key, value in wanted.items())
        return config if unchanged else config.replace(**wanted)

    def _check_demand(self, known: list[Timeline]) -> None:
        """Refuse demand keys that the first reset would refuse, and warn of unused ones."""
        if self._fresh_demand or not known:
            for config in [*map(self._demand_config, known)] or [self._config]:
                draw_demand(config, 1, np.random.default_rng(0))
        elif unused := [k for k, v in self._demand.items() if getattr(known[0].config, k) != v]:
            warn(
                f"the timelines bring their own targets, so config's {', '.join(unused)} is not "
                "used: give fresh_demand=True to draw each episode's targets from config"
            )

    def _next(self, rng: np.random.Generator) -> TimelineProblem:
        if self._given:
            return self._given[int(rng.random() * len(self._given))]
        if self._maker is not None:
            return self._posed(self._maker(rng))
        return self._posed(build_timeline(self._config, seed=int(rng.integers(2**63))))

    def _posed(self, timeline: Timeline) -> TimelineProblem:
        if timeline.size != self.size:
            raise ValueError(
                "all timelines must have one size, which the spaces take: found (UEs, APs, "
                f"operators) = {self.size} and {timeline.size}"
            )
        return TimelineProblem(timeline, self.scenario, **self._penalties)


def _contents(timeline: Timeline) -> Iterator[ArrayLike]:
    yield from (timeline.se, timeline.mean_gain_db, timeline.networks[0].ue_operator)
    yield from timeline.networks[0].terms


def _checked_timeline(timeline: object) -> Timeline:
    if not isinstance(timeline, Timeline):
        raise TypeError(f"timelines(rng) must return a Timeline, not a {type(timeline).__name__}")
    return timeline
