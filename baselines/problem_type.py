"""The interface between a type of problem and the code that solves, scores and shows problems.

An *instance* is what is drawn or read from a file, such as a network or a timeline. An instance
and some *parameters* make a *problem*. A method answers a problem with a *plan*. The problem's
evaluator turns the plan into an *evaluation*, and a solver wraps that in a *result*.

`solve`, the wrappers, experiments, training and the command know a problem only through its
`ProblemType`. `registry.py` lists the types.
"""

import hashlib
import importlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import gymnasium
import numpy as np

from cfenv.model.config import Config
from cfenv.model.objectives import TOLERANCE_W, gap
from cfenv.parameters import Parameter

Parameters = Mapping[str, Any]
"""Values of a problem's declared parameters, by name."""
Plan = Mapping[str, Sequence[float]]
"""A plan as flat lists of indices or real numbers. It crosses between processes as JSON."""
Env = gymnasium.Env[Any, Any]
Info = Mapping[str, Any]


class HasParameters(Protocol):
    """A problem that declares its parameters, as `cfenv.parameters` describes."""

    PARAMETERS: ClassVar[tuple[Parameter, ...]]

    @property
    def parameters(self) -> dict[str, Any]:
        """The values of `PARAMETERS`."""


InstanceT = TypeVar("InstanceT")
ProblemT = TypeVar("ProblemT", bound=HasParameters)
EvaluationT = TypeVar("EvaluationT")
ResultT = TypeVar("ResultT")


class Solver(NamedTuple):
    """A built-in solver: a `function(problem, *, time_limit, seed, **options) -> result`.

    Attributes:
        path: "module:function" under `cfenv.baselines`. The module is imported on first use, so
            that listing the solvers loads neither their kernels nor a MILP library.
        exact: Whether it can prove a plan optimal.
        causal: In a problem over time, whether it decides without seeing later slots.
        passed_on: The options that it takes as `**options`, which its signature does not show.
    """

    path: str
    exact: bool = False
    causal: bool = False
    passed_on: tuple[str, ...] = ()

    def load(self) -> Callable[..., Any]:
        """Import the function."""
        module, name = self.path.split(":")
        function: Callable[..., Any] = getattr(
            importlib.import_module(f".{module}", __package__), name
        )
        return function


class Metric(NamedTuple):
    """The quantity that a problem minimises or maximises.

    Attributes:
        name: One word, for the names of files and columns, such as "power".
        words: Its name in a sentence, such as "total power".
        unit: Such as "W".
        of: Reads it from an evaluation, or from a row that has the type's `Reporting.columns`.
        maximised: Whether more is better.
        tolerance: Values that are this close, in `unit`, count as equal.
        decimals: How many decimal places tables show.
    """

    name: str
    words: str
    unit: str
    of: Callable[[Any], float]
    maximised: bool = False
    tolerance: float = TOLERANCE_W
    decimals: int = 1

    def gap(self, value: float, reference: float) -> float:
        """Return how much worse a value is than a reference, as a fraction of the reference.

        That is value / reference − 1, or 1 − value / reference if the metric is maximised. It is
        negative for a better value, and exactly 0 within the tolerance.
        """
        if abs(value - reference) <= self.tolerance:
            return 0.0
        return -gap(value, reference) if self.maximised else gap(value, reference)


@dataclass(frozen=True)
class Instances(Generic[InstanceT]):
    """How instances are drawn and read. Several types of problem can share this.

    An instance has `config`, `notes` and `se`, as a network does. It can be pickled, and
    `cfenv.save` writes it.

    Attributes:
        noun: What one is called, such as "network". A problem holds it as this attribute.
        config_keys: The keys of `Config` that affect one.
        draw: `draw(config, seed)` returns a random instance.
        load: `load(source, config=None, seed=0, **options)` returns all the instances in files or
            in a list.
        load_options: The names of those options, which go with a table of sites.
        load_one: `load_one(file, index, config, seed, **options)` returns one instance of a file,
            and how many the file holds.
        size: Says in words how large an instance is.
        digest: `digest(instance, portable=True)` returns a hash of all that a problem on the
            instance depends on. With `portable=False` it is the hash that version 0.2.0 stored.
    """

    noun: str
    config_keys: Collection[str]
    draw: Callable[[Config, Any], InstanceT]
    load: Callable[..., list[InstanceT]]
    load_options: Sequence[str]
    load_one: Callable[..., tuple[InstanceT, int]]
    size: Callable[[InstanceT], str]
    digest: Callable[..., str]

    def digest_all(self, instances: Iterable[InstanceT], portable: bool = True) -> str:
        """Hash several instances, in their order."""
        return digest_of(*(self.digest(each, portable).encode() for each in instances))


@dataclass(frozen=True)
class Targets(Generic[ProblemT]):
    """How a type of problem treats the UEs' SE targets, in bit/s/Hz.

    Attributes:
        common: Returns the target that all UEs of a problem share, or None if they differ.
        own: Says in words which targets apply if the user gives none.
        drawn: The target on a drawn instance, or None if such an instance brings its own.
    """

    common: Callable[[ProblemT], float | None]
    own: str
    drawn: float | None = None


@dataclass(frozen=True)
class Episodes(Generic[ProblemT, EvaluationT]):
    """How problems are played in Gymnasium environments.

    Attributes:
        env_ids: The environments. A policy plays `default_env`, unless it names another.
        optimum_key: The key of `info` under which `WithOptimum` gives the optimum's value.
        make: `make(env_id, problem)` returns an environment that can be reset to the problem.
        actions: `actions(env, evaluation)` returns the actions that lead from reset to a plan.
        plan: `plan(env, last_info)` returns an ended episode's plan, as `read_plan` takes it.
        value: `value(problem, last_info)` returns an ended episode's value of the metric, or None
            if its plan is not feasible.
        stepwise: If a user's function decides one step of a problem, `stepwise(function)` returns
            the `play(function, problem)` that runs it through the problem. Otherwise it is None.
        teams: By name, the functions that split an environment among many agents, as PettingZoo
            does. `make` takes these names too, and returns the environment to split.
    """

    env_ids: Sequence[str]
    optimum_key: str
    make: Callable[[str, ProblemT], Env]
    actions: Callable[[Env, EvaluationT], Any]
    plan: Callable[[Env, Info], Any]
    value: Callable[[ProblemT, Info], float | None]
    stepwise: Callable[[Callable[..., Any]], Callable[..., Any] | None] = lambda function: None
    teams: Mapping[str, Callable[[Env], Any]] = field(default_factory=dict)


class Column(NamedTuple):
    """A number that a run's cases.csv holds for each plan.

    Attributes:
        type: `int` or `float`.
        of: Reads it from an evaluation.
        title: Its axis label. A sweep draws a figure of each column that has one.
    """

    type: type
    of: Callable[[Any], float]
    title: str = ""


class TextTable(NamedTuple):
    """A table for people. The columns in `left` hold text, and the others are aligned right."""

    header: Sequence[str]
    rows: Iterable[Sequence[object]]
    left: Collection[int] = (0,)


@dataclass(frozen=True)
class Reporting(Generic[ProblemT, EvaluationT, ResultT]):
    """How plans appear in tables, on the terminal and in files.

    Attributes:
        columns: The numbers that runs record of each plan. The metric must follow from them.
            A problem over time has "energy_kwh", "served_share" and "mbit_per_j" among them.
        reference_columns: Those columns that are also recorded of the reference's plan, each
            mapped to its name there.
        ue_se: Returns the SE in bit/s/Hz that a plan gives each UE that has a demand.
        describe: Says in words what a problem asks for.
        summary: `summary(problem, evaluation)` yields lines and tables that describe a plan.
        document: `document(problem, result)` returns the type's part of `cfenv solve --json`.
            Its keys are always the same, and those of the plan are None without one.
        save: `save(path, problem, result)` writes the instance with its plan.
        draw: `draw(path, problem, result)` saves a picture of the plan.
        terms: The columns that add up to the metric, each mapped to its heading.
    """

    columns: Mapping[str, Column]
    reference_columns: Mapping[str, str]
    ue_se: Callable[[EvaluationT], Iterable[float]]
    describe: Callable[[ProblemT], str]
    summary: Callable[[ProblemT, EvaluationT], Iterable[str | TextTable]]
    document: Callable[[ProblemT, ResultT], dict[str, Any]]
    save: Callable[[Path, ProblemT, ResultT], None]
    draw: Callable[[Path, ProblemT, ResultT], None]
    terms: Mapping[str, str] = field(default_factory=dict)


class ProblemType(Protocol[InstanceT, ProblemT, EvaluationT, ResultT]):
    """A type of problem. A subclass sets the attributes and writes the first three methods.

    Attributes:
        name: The value of `kind=` and `--kind` that selects it.
        problem_class: The class of its problems, which declares their parameters.
        result_class: A dataclass like `Result`, whose first fields are the status, the evaluation
            and the bound.
        bound_key: The name of that bound, such as "bound_w".
        plan_keys: The keys of a `Plan` that are enough to evaluate it. Suites store these.
        solvers: The built-in solvers by name. "auto" is the default, and finds the references.
        instances: How its instances are drawn and read.
        episodes: How its problems are played.
        reporting: How its plans are shown.
        targets: How it treats SE targets, or None if its problems have none.
        over_time: Whether its problems have a future that a method may or may not see.
    """

    name: str
    problem_class: type[ProblemT]
    result_class: Callable[..., ResultT]
    bound_key: str
    plan_keys: Sequence[str]
    solvers: Mapping[str, Solver]
    instances: Instances[InstanceT]
    episodes: Episodes[ProblemT, EvaluationT]
    reporting: Reporting[ProblemT, EvaluationT, ResultT]
    targets: Targets[ProblemT] | None = None
    over_time: bool = False

    def metric(self, parameters: Parameters) -> Metric:
        """Return what problems optimise. A parameter that is left out has its default."""

    def read_plan(self, problem: ProblemT, answer: Any) -> Plan | None:
        """Extract the plan, if any, from what a method returned. Raise ValueError if malformed."""

    def evaluate(self, problem: ProblemT, plan: Plan) -> EvaluationT:
        """Run the problem's evaluator on a plan."""

    def problem(self, instance: InstanceT, **parameters: Any) -> ProblemT:
        """Make a problem from declared parameters and, if the type has targets, from `se`."""
        make: Callable[..., ProblemT] = self.problem_class
        return make(instance, **parameters)

    def solver(self, problem: ProblemT, name: str) -> Callable[..., ResultT]:
        """Return the function of a built-in solver, which may depend on a problem's parameters."""
        return self.solvers[name].load()

    def default_solvers(self, parameters: Parameters) -> list[str]:
        """Return the solvers that an experiment with these parameters runs if none is named."""
        return [name for name, solver in self.solvers.items() if not solver.exact]

    def check_solver(self, name: str, parameters: Parameters) -> None:
        """Raise a ValueError if a built-in solver cannot take problems with these parameters."""
        return

    def default_env(self, parameters: Parameters) -> str:
        """Return the environment that plays problems with these parameters, or "" if none does."""
        return next(iter(self.episodes.env_ids), "")

    def violations(self, evaluation: EvaluationT) -> Sequence[str]:
        """List the constraints that a plan breaks."""
        return ()

    def beats(self, problem: ProblemT, evaluation: EvaluationT, other: EvaluationT | None) -> bool:
        """Return whether a feasible plan is better than another, or than none."""
        metric = self.metric(problem.parameters)
        return other is None or metric.gap(metric.of(evaluation), metric.of(other)) < 0

    def infeasibility_causes(self, problem: ProblemT, time_limit: float) -> Iterable[str]:
        """Explain why a problem that is proved infeasible is so."""
        return ()

    def is_too_large_to_prove(self, problem: ProblemT) -> bool:
        """Return whether it is known in advance that the exact solvers will find no proof."""
        return False

    def is_seldom_proved(self, problem: ProblemT) -> bool:
        """Return whether, at this size, only unusually easy problems are proved in minutes."""
        return False

    def env_defaults(self, env: str) -> Parameters:
        """Return the defaults of an environment's problems, where they are not the usual ones."""
        return {}

    def config_for(self, config: Config, parameters: Parameters) -> Config:
        """Return the configuration from which instances are drawn for these parameters."""
        return config

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The declared parameters by name."""
        return {each.name: each for each in self.problem_class.PARAMETERS}

    def value(self, problem: ProblemT, evaluation: EvaluationT) -> float:
        """Return a plan's value of the problem's metric."""
        return self.metric(problem.parameters).of(evaluation)

    def __hash__(self) -> int:
        return hash(self.name)


AnyProblemType = ProblemType[Any, Any, Any, Any]


def is_pair(answer: Any) -> bool:
    """Tell a method's answer `(matrix, something)` from a matrix given as a tuple of two rows."""
    try:
        return isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) == 2
    except ValueError:
        return False


def digest_of(*parts: bytes) -> str:
    """Hash some bytes to the sixteen hexadecimal digits that suites and runs store."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:16]
