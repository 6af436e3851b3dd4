"""The episode source, which draws the problem of each episode.

An *instance* is a network or a timeline. Together with a problem's parameters, such as the
scenario, it makes a problem. Instances are drawn from a configuration, picked from the user's own,
or made by the user's function.
"""

import abc
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cfenv.checks import warn, whole
from cfenv.envs.spec import read_files
from cfenv.io import NetworkSource, TimelineSource, networks_from, timelines_from
from cfenv.io.configs import ConfigLike, excluding_idle_ues, load_config
from cfenv.model.config import Config, check_slots
from cfenv.model.generator import draw_network
from cfenv.model.network import Network
from cfenv.model.problem import MAX_SE, MIN_SE, Problem, checked_se, own_se
from cfenv.model.rates import RateProblem
from cfenv.timeline.demand import DEMAND_KEYS, draw_demand
from cfenv.timeline.generator import build_timeline
from cfenv.timeline.problem import TimelineProblem, check_lead, resolved_parameters
from cfenv.timeline.timeline import Timeline

NetworkMaker = Callable[[np.random.Generator], Network]
TimelineMaker = Callable[[np.random.Generator], Timeline]
ProblemT = TypeVar("ProblemT")
_Instance = TypeVar("_Instance", Network, Timeline)

EPISODES_PER_DRAWN_INSTANCE = 16
"""With this reuse, drawing a network costs about as much as playing it at random."""
MAX_SKIPS = 200
"""Skipping is given up after this many problems in a row without a feasible plan."""


@dataclass(slots=True)
class Cursor:
    """One environment's position in a source. A new cursor starts on a new instance."""

    problem: Any = None
    episodes_left: int = 0


class EpisodeSource(abc.ABC, Generic[_Instance, ProblemT]):
    """Draws problems of one class and one size. The copies of a vector environment share a source.

    Args:
        instances: Files or instances to pick from at random, or a function from a NumPy generator
            to an instance. If None, instances are drawn from `config`.
        config: The configuration for drawing instances or reading files.
        episodes: How many consecutive episodes share an instance. None means the default.
        **parameters: Values for the problem class's `PARAMETERS`. None means the default.

    Attributes:
        problem_class: The class of the problems.
        instance_class: The class of the instances.
        config: The configuration for drawing instances.
        size: (K, L, M), the UEs, APs and operators of every instance.
        parameters: The value of every parameter, defaults included.
        given: The problems on the instances to pick from. Empty if instances are drawn or made.
    """

    problem_class: ClassVar[Any]
    instance_class: type[_Instance]

    def __init__(
        self, instances: Any, config: ConfigLike, episodes: int | None, **parameters: Any
    ) -> None:
        declared = {each.name: each for each in self.problem_class.PARAMETERS}
        self._keywords = {
            name: declared[name].checked(value)
            for name, value in parameters.items()
            if value is not None
        }
        self.parameters = {name: each.default for name, each in declared.items()} | self._keywords
        self.config = self._drawing_config(config)
        self._is_solvable: Callable[[ProblemT], bool] | None = None
        self._factory: _PeekedFactory[_Instance] | None = None
        known: list[_Instance] = []
        if callable(instances):
            self._factory = _PeekedFactory(instances, self.instance_class, self._fingerprint)
            known = [self._factory.first]
        elif instances is not None:
            known = self._read(instances, config)
        else:
            self.config.site()  # A map that is gone is reported now, and not at the first reset.
        drawn_size = self.config.ues, self.config.aps, self.config.operators
        self.size: tuple[int, int, int] = known[0].size if known else drawn_size
        self._prepare(known)
        self.given: list[ProblemT] = [] if self._factory else list(map(self._problem_on, known))
        if episodes is None:
            episodes = self._default_episodes()
        self._episodes = whole(f"episodes_per_{self.noun}", episodes, 1)

    @property
    def noun(self) -> str:
        """What an instance is called: "network" or "timeline"."""
        return self.instance_class.__name__.lower()

    def draw(self, cursor: Cursor, rng: np.random.Generator) -> ProblemT:
        """Return the next episode's problem, and advance the cursor."""
        for _ in range(MAX_SKIPS):
            if cursor.episodes_left == 0:
                cursor.problem, cursor.episodes_left = self._on_new_instance(rng), self._episodes
            cursor.episodes_left -= 1
            problem = self._with_new_targets(cursor.problem, rng)
            if self._is_solvable is None or self._is_solvable(problem):
                return problem
            cursor.episodes_left = 0
        raise ValueError(
            f"{MAX_SKIPS} {self.noun}s in a row have no feasible plan, so nearly all are "
            f"infeasible: lower se, give the operators more DUs, or do not skip such {self.noun}s"
        )

    def skip_unless(self, is_solvable: Callable[[ProblemT], bool] | None) -> None:
        """From now on, draw only problems that pass this test."""
        self._is_solvable = is_solvable

    def check_fit(self, problem: Any) -> None:
        """Raise an error unless a user's problem has the class and size of this source's."""
        if not isinstance(problem, self.problem_class):
            wanted, found = self.problem_class.__name__, type(problem).__name__
            raise TypeError(f"problem must be a cfenv.{wanted}, not a {found}")
        if (size := getattr(problem, self.noun).size) != self.size:
            words = "{} UEs, {} APs and {} operators".format
            raise ValueError(
                f"the problem has {words(*size)}, but this environment's spaces are for "
                f"{words(*self.size)}: make one with {self.noun}s=[problem.{self.noun}]"
            )

    def _on_new_instance(self, rng: np.random.Generator) -> ProblemT:
        if self.given:
            return self.given[int(rng.random() * len(self.given))]
        if self._factory is not None:
            return self._problem_on(self._factory(rng))
        return self._problem_on(self._generate(int(rng.integers(2**63))))

    def _problem_on(self, instance: _Instance, **changes: Any) -> ProblemT:
        if instance.size != self.size:
            raise ValueError(
                f"all {self.noun}s must have one size, which the spaces take: found (UEs, APs, "
                f"operators) = {self.size} and {instance.size}"
            )
        problem: ProblemT = self.problem_class(instance, **self._keywords | changes)
        return problem

    def _drawing_config(self, config: ConfigLike) -> Config:
        return load_config(config)

    def _default_episodes(self) -> int:
        return 1 if self.given else EPISODES_PER_DRAWN_INSTANCE

    @abc.abstractmethod
    def _read(self, files: Any, config: ConfigLike) -> list[_Instance]:
        """Return the instances in files or in a sequence."""

    @abc.abstractmethod
    def _generate(self, seed: int) -> _Instance:
        """Draw an instance from the configuration."""

    @abc.abstractmethod
    def _fingerprint(self, instance: _Instance) -> Iterable[ArrayLike]:
        """Return arrays that differ between any two instances."""

    @abc.abstractmethod
    def _prepare(self, known: list[_Instance]) -> None:
        """Check the subclass's own arguments, once `size` and the first instances are known."""

    @abc.abstractmethod
    def _with_new_targets(self, problem: ProblemT, rng: np.random.Generator) -> ProblemT:
        """Return the problem with this episode's targets, or itself if targets are not drawn."""


class _NetworkEpisodeSource(EpisodeSource[Network, ProblemT]):
    """Draws problems whose instances are networks."""

    instance_class = Network

    def _read(self, files: Any, config: ConfigLike) -> list[Network]:
        return read_files(networks_from, files, config)

    def _generate(self, seed: int) -> Network:
        return draw_network(self.config, seed)

    def _fingerprint(self, instance: Network) -> Iterable[ArrayLike]:
        return instance.gain_over_noise_db, instance.ue_operator, own_se(instance), *instance.terms


class RateEpisodeSource(_NetworkEpisodeSource[RateProblem]):
    """Draws a `RateProblem` for each episode. `CellFreePowerEnv` documents the arguments."""

    problem_class = RateProblem

    def _prepare(self, known: list[Network]) -> None:
        """Do nothing: this source has no arguments of its own."""

    def _with_new_targets(self, problem: RateProblem, rng: np.random.Generator) -> RateProblem:
        return problem


class SnapshotEpisodeSource(_NetworkEpisodeSource[Problem]):
    """Draws a `Problem` for each episode. `SnapshotEnv` documents the arguments."""

    problem_class = Problem

    def __init__(
        self,
        networks: NetworkSource | NetworkMaker | None = None,
        config: ConfigLike = None,
        episodes_per_network: int | None = None,
        *,
        se: ArrayLike | None = None,
        se_range: Sequence[float] | None = None,
        **parameters: Any,
    ) -> None:
        self._se = se
        self.se_range = None if se_range is None else _checked_se_range(se_range)
        super().__init__(networks, config, episodes_per_network, **parameters)

    def _prepare(self, known: list[Network]) -> None:
        if self._se is not None:
            self._keywords["se"] = checked_se(self._se, self.size[0])

    def _with_new_targets(self, problem: Problem, rng: np.random.Generator) -> Problem:
        if self.se_range is None:
            return problem
        se = rng.uniform(*self.se_range)
        return self._problem_on(problem.network, se=se if se >= MIN_SE else 0.0)


def _checked_se_range(se_range: Sequence[float]) -> tuple[float, float]:
    try:
        low, high = np.asarray(se_range, dtype=np.float64).tolist()
        if 0 <= low <= high <= MAX_SE:
            return low, high
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"se_range must be (low, high) with 0 <= low <= high <= {MAX_SE:g}, not {se_range!r}"
    )


class TimelineEpisodeSource(EpisodeSource[Timeline, TimelineProblem]):
    """Draws a `TimelineProblem` for each episode. `TimelineEnv` documents the arguments."""

    problem_class, instance_class = TimelineProblem, Timeline

    def __init__(
        self,
        timelines: TimelineSource | TimelineMaker | None = None,
        config: ConfigLike = None,
        episodes_per_timeline: int | None = None,
        *,
        fresh_demand: bool | None = None,
        **parameters: Any,
    ) -> None:
        if fresh_demand is None:
            fresh_demand = timelines is None
        self._fresh_demand = checked_flag("fresh_demand", fresh_demand)
        super().__init__(timelines, config, episodes_per_timeline, **parameters)
        if timelines is None and self._episodes == 1 and self.config.idle_ues == "excluded":
            self._fresh_demand = False  # A new timeline has new targets already.

    def skip_unless(self, is_solvable: Callable[[TimelineProblem], bool] | None) -> None:
        """Do nothing: every schedule is feasible, so no timeline needs the test."""

    def _default_episodes(self) -> int:
        """Sharing a timeline saves no time if new targets need new statistics."""
        is_cheaper = self._fresh_demand and self.config.idle_ues == "counted"
        return super()._default_episodes() if is_cheaper else 1

    def _read(self, files: Any, config: ConfigLike) -> list[Timeline]:
        return read_files(timelines_from, files, config)

    def _generate(self, seed: int) -> Timeline:
        return build_timeline(self.config, seed=seed)

    def _fingerprint(self, instance: Timeline) -> Iterable[ArrayLike]:
        first = instance.networks[0]
        return instance.se, instance.mean_gain_db, first.ue_operator, *first.terms

    def _prepare(self, known: list[Timeline]) -> None:
        """Refuse now what the first reset would refuse, and warn of unused demand keys."""
        self._demand = self.config.model_dump(include=DEMAND_KEYS, exclude_unset=True)
        config, slot_s = (
            (known[0].config, known[0].slot_s) if known else (self.config, self.config.slot_s)
        )
        self.parameters = resolved_parameters(config, slot_s, **self._keywords)
        if not known:
            check_slots(config.slots, config.ues, config.aps)
            check_lead(self.parameters["lead_slots"], config.slots, slot_s)
        elif self._fresh_demand and self.config.idle_ues == "excluded" != config.idle_ues:
            warn(
                "the timelines bring statistics over all UEs, which are used as given, so idle UEs "
                'are not excluded under the fresh demand: set idle_ues = "counted" to accept that'
            )
        if self._fresh_demand or not known:
            for config in [*map(self._demand_config, known)] or [self.config]:
                draw_demand(config, 1, np.random.default_rng(0))
        elif unused := [k for k, v in self._demand.items() if getattr(known[0].config, k) != v]:
            warn(
                f"the timelines bring their own targets, so config's {', '.join(unused)} is not "
                "used: give fresh_demand=True to draw each episode's targets from config"
            )

    def _with_new_targets(
        self, problem: TimelineProblem, rng: np.random.Generator
    ) -> TimelineProblem:
        if not self._fresh_demand:
            return problem
        timeline = problem.timeline
        se = draw_demand(self._demand_config(timeline), len(timeline), rng)
        return self._problem_on(timeline.with_se(se))

    def _demand_config(self, timeline: Timeline) -> Config:
        """Return the timeline's configuration, with its slot length and the user's demand keys."""
        config, wanted = timeline.config, {**self._demand, "slot_s": timeline.slot_s}
        unchanged = all(getattr(config, key) == value for key, value in wanted.items())
        return config if unchanged else config.replace(**wanted)


class SleepEpisodeSource(TimelineEpisodeSource):
    """Draws problems of the sleep task. By default sleep is deep and idle UEs are excluded."""

    def __init__(self, *args: Any, sleep: str | None = None, **keywords: Any) -> None:
        super().__init__(*args, sleep="deep" if sleep is None else sleep, **keywords)

    def _drawing_config(self, config: ConfigLike) -> Config:
        return excluding_idle_ues(load_config(config))


def checked_flag(name: str, value: Any) -> bool:
    """Return an argument that must be True or False."""
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


class _PeekedFactory(Generic[_Instance]):
    """A user's function that makes instances, called once in advance for the size of the spaces.

    A function that iterates over a data set would never return `first` again, so `first` is the
    first episode's instance. A function that only draws from its generator must follow the
    episodes' seed, so `first` is discarded. If the function used its generator, a second call with
    the same seed tells the two apart: only the second kind returns the same instance.
    """

    def __init__(
        self,
        function: Callable[[np.random.Generator], Any],
        instance_class: type[_Instance],
        fingerprint: Callable[[_Instance], Iterable[ArrayLike]],
    ) -> None:
        self._function = function
        self._fingerprint: Callable[[_Instance], Iterable[ArrayLike]] = fingerprint
        self._class: type[_Instance] = instance_class
        rng = np.random.default_rng(0)
        unused = _generator_state(rng)
        self.first: _Instance = self._make(rng)
        self._queue: list[_Instance] = [self.first]
        self._needs_second_call = _generator_state(rng) != unused

    def __call__(self, rng: np.random.Generator) -> _Instance:
        if self._needs_second_call:
            both = [self.first, self._make(np.random.default_rng(0))]
            same = all(map(np.array_equal, *map(self._fingerprint, both)))
            self._queue, self._needs_second_call = [] if same else both, False
        return self._queue.pop(0) if self._queue else self._make(rng)

    def _make(self, rng: np.random.Generator) -> _Instance:
        instance, name = self._function(rng), self._class.__name__
        if not isinstance(instance, self._class):
            found = type(instance).__name__
            raise TypeError(f"{name.lower()}s(rng) must return a {name}, not a {found}")
        return instance


def _generator_state(rng: Any) -> tuple[Any, int]:
    """Return a value that changes whenever a generator draws or spawns."""
    return rng.bit_generator.state, rng.bit_generator.seed_seq.n_children_spawned
