"""What a kind of problem tells `solve`, `WithOptimum`, experiments, training and the command.

An *instance* is what is drawn or read from a file, such as a network. With some *parameters* it
makes a *problem*. A method answers with a *plan*, the problem's evaluator makes an *evaluation* of
that, and a solver wraps the evaluation in a *result*.
"""

import importlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium

from cfenv.io.configs import ConfigLike
from cfenv.model.config import Config

Parameters = Mapping[str, Any]
Plan = dict[str, list[int]]
"""A plan as plain data, which may cross from a method's process to ours, or go into a suite."""


class Solver(NamedTuple):
    """A `function(problem, *, time_limit, seed, **options)` that returns a result.

    Attributes:
        path: "module:function" under `cfenv.baselines`. It is imported on first use.
        exact: Whether it can prove a plan optimal.
        causal: In a problem over time, whether it never looks past the present.
    """

    path: str
    exact: bool = False
    causal: bool = False

    def load(self) -> Callable[..., Any]:
        """The function."""
        module, name = self.path.split(":")
        found: Callable[..., Any] = getattr(
            importlib.import_module(f"..{module}", __package__), name
        )
        return found


class Figure(NamedTuple):
    """What is minimised. `of` takes an evaluation, or a row with the kind's columns."""

    name: str  # In one word, for files and columns.
    words: str
    unit: str
    of: Callable[[Any], float]


class Column(NamedTuple):
    """A number that tables hold of each plan."""

    type: type
    of: Callable[[Any], float]
    title: str = ""


class Recipe(NamedTuple):
    """A frozen suite: so many instances of a preset, in both scenarios at each target."""

    version: int
    networks: int
    se: tuple[float | None, ...] = (None,)
    preset: str | None = None  # By default the suite's name.


class Table(NamedTuple):
    """Part of a report. The columns in `left` hold text; the others are aligned as numbers."""

    header: Sequence[str]
    rows: Iterable[Sequence[object]]
    left: Collection[int] = (0,)


class Kind:
    """A kind of problem. `solve` needs only the first group; each further one opens more to it."""

    # To solve and judge

    name: str
    problem_type: type
    result_type: Callable[..., Any]
    """A dataclass like `Result`, whose first fields are the status, evaluation and bound."""
    bound_key: str
    """The name of that bound."""
    solvers: Mapping[str, Solver]
    """By name. "auto" is the default, and gives the references."""
    parameters: Parameters
    """The keywords of `problem` with their defaults, among them "scenario" and "se"."""
    over_time = False
    """Whether there is a future to see, so that tables call each method causal or clairvoyant."""

    def problem(self, instance: Any, **parameters: Any) -> Any:
        """The problem on an instance. A parameter that is left out has its default."""
        raise NotImplementedError

    def parameters_of(self, problem: Any) -> dict[str, Any]:
        """What `problem` was given. "se" is the one target of all UEs, or None."""
        raise NotImplementedError

    def figure(self, parameters: Parameters) -> Figure:
        """What problems with these parameters minimise."""
        raise NotImplementedError

    def read_plan(self, problem: Any, answer: Any) -> Plan | None:
        """The plan in what a method returned, if any. Nonsense raises ValueError."""
        raise NotImplementedError

    def evaluate(self, problem: Any, plan: Plan) -> Any:
        """The evaluator's report on a plan."""
        raise NotImplementedError

    def violations(self, evaluation: Any) -> Sequence[str]:
        """Each rule that a plan breaks."""
        return ()

    def causes(self, problem: Any, time_limit: float) -> Iterable[str]:
        """Why a problem that is proved infeasible is so."""
        return ()

    def value(self, problem: Any, evaluation: Any) -> float:
        """The figure of a plan. `cfenv.model.objectives.gap` compares two."""
        return self.figure(self.parameters_of(problem)).of(evaluation)

    def beats(self, problem: Any, evaluation: Any, other: Any | None) -> bool:
        """Whether a feasible plan is better than another, or than none."""
        return other is None or self.value(problem, evaluation) < self.value(problem, other)

    @property
    def exact_solvers(self) -> list[str]:
        """The names of those that can give a proof."""
        return [name for name, solver in self.solvers.items() if solver.exact]

    # To be played

    environments: Sequence[str] = ()
    """The ids in which it is played. Policies play the first, unless they name another."""
    optimum_key: str
    """What `WithOptimum` calls the optimum's figure."""

    def is_too_large_to_prove(self, problem: Any) -> bool:
        """Whether it is known in advance that the exact solvers will end without a proof."""
        return False

    def episode_value(self, problem: Any, info: Mapping[str, Any]) -> float | None:
        """The figure of an episode, from its last `info`; None if the plan is not feasible."""
        raise NotImplementedError

    def environment(self, env_id: str, problem: Any) -> gymnasium.Env[Any, Any]:
        """An environment that can be reset to this problem."""
        raise NotImplementedError

    def episode_actions(self, env: gymnasium.Env[Any, Any], evaluation: Any) -> Any:
        """The actions that lead to a plan, from the environment's reset."""
        raise NotImplementedError

    def episode_plan(self, env: gymnasium.Env[Any, Any], info: Mapping[str, Any]) -> Any:
        """The plan of an episode that has ended, in a form that `read_plan` takes."""
        raise NotImplementedError

    def stepwise(self, function: Callable[..., Any]) -> Callable[..., Any] | None:
        """For a function that decides one step of a problem, `play(function, problem)`."""
        return None

    # To be drawn, read and stored

    noun: str
    """What an instance is called."""
    config_keys: Collection[str] = tuple(Config.model_fields)
    """Those that bear on an instance."""
    suites: Mapping[str, Recipe] = {}
    """By name. The first is the default."""
    stored: Sequence[str]
    """The keys of a `Plan` that a suite keeps."""

    def draw(self, config: Config, seed: Any) -> Any:
        """A random instance."""
        raise NotImplementedError

    def load(
        self, source: Any, config: ConfigLike = None, seed: int = 0, **files: Any
    ) -> list[Any]:
        """The instances in files or in a list. `files` go with a table of sites, like `gains`."""
        raise NotImplementedError

    def save(self, path: Path, instances: Iterable[Any]) -> None:
        """Write a file that `load` reads."""
        raise NotImplementedError

    def frozen(self, instance: Any) -> Any:
        """The instance as a suite keeps it."""
        return instance

    def write_suite(self, path: Path, instances: Sequence[Any]) -> None:
        """Write a suite's .npz file."""
        self.save(path, instances)

    def read_suite(self, path: Path) -> list[Any]:
        """Read it."""
        return self.load(path)

    def digest(self, instance: Any, portable: bool = True) -> str:
        """Changes with all that a problem on it depends on; unless `portable`, as in 0.2.0."""
        raise NotImplementedError

    # To be tabulated

    columns: Mapping[str, Column]
    """Those with a title are drawn against a sweep's parameter."""
    reference_columns: Mapping[str, str]
    """Those that are also kept of the reference's plan, each under its name there."""
    terms: Mapping[str, str] = {}
    """The columns that add up to the figure, with headings. A benchmark shows their means."""
    own_se: str
    """In words, the targets where none is asked for."""
    drawn_se: float | None = None
    """The target on a drawn instance, unless it brings its own."""

    def achieved_se(self, evaluation: Any) -> Iterable[float]:
        """In bit/s/Hz, for each UE that has a target."""
        raise NotImplementedError

    # To be shown by `cfenv solve`

    def load_one(
        self, file: Path, index: int, config: ConfigLike, seed: int, **files: Any
    ) -> tuple[Any, int]:
        """One instance of a file, and how many it holds."""
        found = self.load(file, config, seed, **files)
        if index >= len(found):
            raise ValueError(f"index must be below {len(found)}, the {self.noun}s in {file}")
        return found[index], len(found)

    def size(self, instance: Any) -> str:
        """An instance's size in words."""
        raise NotImplementedError

    def describe(self, problem: Any) -> str:
        """A problem's parameters in words."""
        raise NotImplementedError

    def report(self, problem: Any, evaluation: Any) -> Iterable[str | Table]:
        """A plan for people."""
        raise NotImplementedError

    def document(self, problem: Any, result: Any) -> dict[str, Any]:
        """A problem and its plan for `--json`: always the same keys, null without a plan."""
        raise NotImplementedError

    def save_result(self, path: Path, problem: Any, result: Any) -> None:
        """Write the instance with its plan."""
        raise NotImplementedError

    def draw_result(self, path: Path, problem: Any, result: Any) -> None:
        """Save a picture of the plan."""
        raise ValueError(f"there is no picture of a {self.name}")
