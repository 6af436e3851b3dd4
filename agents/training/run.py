"""`train`, which runs one recipe in a folder from which it can resume."""

import contextlib
import importlib.util
import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from numpy.typing import ArrayLike
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from cfenv.baselines.experiments.runs.folder import Folder
from cfenv.baselines.experiments.runs.runner import progress_of
from cfenv.baselines.experiments.runs.seeds import stream
from cfenv.baselines.problem_type import digest_of
from cfenv.baselines.registry import DEFAULT_TYPE, PROBLEM_TYPES, type_of_env
from cfenv.checks import whole
from cfenv.envs.reward import Reward
from cfenv.envs.source import NetworkMaker, TimelineMaker
from cfenv.envs.timeline_env import TimelineReward
from cfenv.io import NetworkSource, TimelineSource
from cfenv.io.atomic import PathLike, naming_failed_writes
from cfenv.io.configs import ConfigLike
from cfenv.io.reading import Columns, TrackSource
from cfenv.text import counted, printable

from .. import weights
from ..agent import Agent, load, shipped
from .checkpoint import (
    CHECKPOINT,
    CURVE,
    LOGS,
    PICTURE,
    Checkpoint,
    CurvePoint,
    Learner,
    draw_curve,
)
from .imitation import ImitationLearner, check_imitation
from .outage_regression import OutageLearner
from .policy_iteration import PolicyIterationLearner
from .recipes import RunSpec, find_recipe, run_spec
from .stable_baselines import StableBaselinesLearner
from .task import Optima, Task, validate

_OWN_LEARNERS: Mapping[str, Callable[..., Learner]] = {
    "imitation": ImitationLearner,
    "policy-iteration": PolicyIterationLearner,
    "outage-regression": OutageLearner,
}
_VALIDATIONS = 12
_SAVE_EVERY_S = 15.0


def train(
    out: PathLike,
    *,
    env: str | None = None,
    algorithm: str | None = None,
    policy: str | None = None,
    steps: int | None = None,
    seed: int = 0,
    init: PathLike | Agent | None = None,
    options: Mapping[str, Any] | None = None,
    se: ArrayLike | None = None,
    se_range: Sequence[float] | None = None,
    config: ConfigLike = None,
    networks: NetworkSource | NetworkMaker | None = None,
    gains: PathLike | None = None,
    encoding: str | None = None,
    reward: Reward | TimelineReward | None = None,
    timelines: TimelineSource | TimelineMaker | None = None,
    tracks: TrackSource | None = None,
    columns: Columns | None = None,
    max_gap_s: float | None = None,
    validation: int = 200,
    device: str = "cpu",
    threads: int = 1,
    overwrite: bool = False,
    progress: bool = True,
    **parameters: Any,
) -> Agent:
    """Train an agent with a tuned recipe, and validate it against the optimum twelve times.

    Repeating the call resumes a run that was cut short, or extends one if `steps` is larger.

    Args:
        out: The run's folder. It gets the agent, a checkpoint, the learning curve and the logs.
        env: An environment's id. By default the algorithm's, or `CellFree-v0`.
        algorithm: "maskable-ppo", "ppo", "dqn", "sac", "imitation", "policy-iteration" or
            "outage-regression". By default the environment's.
        policy: "set", which fits any size, or "mlp", Stable-Baselines3's stock policy.
        steps: The total of environment steps, rounded up to whole updates. By default the recipe's.
        seed: The seed for the first weights, the training problems and the exploration.
        init: The weights to start from: an `Agent`, or a path as `load` takes it.
        options: Changes to the recipe's hyperparameters, such as `{"learning_rate": 1e-3}`.
        se: For snapshots, the target in bit/s/Hz: one number, or (K,) with 0 for an idle UE.
        se_range: For snapshots, (low, high) in bit/s/Hz, from which each episode draws its target.
            Without `se` or `se_range`, the targets are the networks' own, or drawn from (1, 2.5).
        config: A `Config`, a preset's name or a TOML file.
        networks: For snapshots, files or networks, of which the last fifth is held out for
            validation; or a function from a NumPy generator to a network. By default they are
            drawn from `config`.
        gains: A table of path gains, if `networks` is a table of sites.
        encoding: The tables' text encoding, such as "cp1254".
        reward: A function from the evaluation of a plan or a schedule to a score.
        timelines: For timelines, the counterpart of `networks`.
        tracks: The UEs' positions over time, if `timelines` is a table of sites.
        columns: The names or numbers of the tracks' columns, as for `cfenv.load_timeline`.
        max_gap_s: The longest gap in a track that is bridged, as for `cfenv.load_timeline`.
        validation: The number of problems to validate on. A timeline counts as ten.
        device: The torch device, such as "cpu" or "cuda". "auto" takes CUDA if it is available.
        threads: The number of torch's threads. These small networks gain little from more than one.
        overwrite: Whether to replace the run in `out`.
        progress: Whether to show a progress bar and each validation on standard error.
        **parameters: The problem's parameters, as `cfenv.Problem` or `cfenv.TimelineProblem` takes
            them: `scenario`, `objective`, `wake_j` and so on. None means the default.

    Returns:
        The trained agent, as `load(out)` would return it.

    Raises:
        ValueError: If an argument does not suit the recipe or the environment, or if `out` holds a
            run with other settings.

    Example:
        >>> import tempfile
        >>> from cfenv import agents
        >>> small = {"config": {"aps": 6, "ues": 3, "side_m": 400}, "options": {"n_envs": 4}}
        >>> with tempfile.TemporaryDirectory() as out:
        ...     agent = agents.train(out, steps=128, se=1.0, validation=2, progress=False, **small)
        >>> agent.env, agent.record["steps"]
        ('cfenv/CellFree-v0', 128)
    """
    if importlib.util.find_spec("tensorboard") is None:
        raise ImportError(
            "training needs TensorBoard, of the agents extra: pip install tensorboard"
        )
    seed, validation = whole("seed", seed, 0), whole("validation", validation, 1)
    threads, torch_device = whole("threads", threads, 1), _checked_device(device)
    start = None if init is None else (init if isinstance(init, Agent) else load(init)).stored
    if env is None and (env := env_for(None, parameters)):
        # An environment that was not named must not change the problem, which is that of `bench`.
        problem_type = type_of_env(env)
        for name in problem_type.env_defaults(env):
            if parameters.get(name) is None:
                parameters[name] = problem_type.parameters[name].default
    env, algorithm = find_recipe(env, algorithm, start.design if start else None)
    files = {"gains": gains, "tracks": tracks, "columns": columns, "max_gap_s": max_gap_s}
    episodes = {"networks": networks, "timelines": timelines, "se": se, "se_range": se_range}
    task = Task(env, config, **episodes, **files, encoding=encoding, reward=reward, **parameters)
    spec = run_spec(task, algorithm, policy, options or {}, start.design if start else None)
    spec = spec._replace(steps=whole("steps", spec.steps if steps is None else steps, 1), seed=seed)
    if algorithm == "imitation":
        check_imitation(task, spec)
    folder = Folder(out, CURVE, dict.fromkeys((weights.FILE_NAME, CHECKPOINT, PICTURE), print))
    settings = {
        "command": "train",
        **spec.design.model_dump(),
        **task.settings({} if overwrite else folder.stored_settings()),
        "seed": seed,
        "options": spec.options,
        "validation": validation,
        "init": start and digest_of(*(each.numpy().tobytes() for each in start.tensors.values())),
    }

    def say(text: str) -> None:
        if progress:
            print(printable(text), file=sys.stderr, flush=True)

    with folder.claimed(settings, overwrite), _torch_threads(threads):
        checkpoint = Checkpoint(folder.path, torch_device)
        if checkpoint.steps < spec.steps:
            folder.continue_run()
            for note in (*task.notes, *folder.notes):
                say(note)
            # A resumed run must not see its first problems again.
            learner_seed = int(stream("training", seed, checkpoint.steps).generate_state(1)[0] >> 1)
            learner_class = _OWN_LEARNERS.get(algorithm, StableBaselinesLearner)
            learner = learner_class(task, spec, learner_seed, torch_device)
            if start:
                weights.fill(learner.policy, start.tensors)
                settings["init_record"] = start.record
            checkpoint.restore(learner)
            with naming_failed_writes(folder.path / LOGS):
                _Trainer(checkpoint, learner, spec, task, settings, say).run(folder.path, progress)
        else:
            say(f"This run has already made {checkpoint.steps:,} steps: its results are kept.")
        draw_curve(folder.path / PICTURE, f"{algorithm}, {env}", checkpoint.points)
    return load(folder.path)


def env_for(env: str | None, parameters: Mapping[str, Any]) -> str | None:
    """Return the environment that was named, or else the one that the parameters call for."""
    special = (
        each.default_env(parameters)
        for each in PROBLEM_TYPES.values()
        if each.default_env(parameters) != each.default_env({})
    )
    return env or next(special, None)


def initial_agent(init: str | None, env: str | None, algorithm: str | None) -> Agent | None:
    """Load what the flag `--init` names. "agent" is the shipped one for the recipe's problems."""
    if init == "agent":
        return shipped(find_recipe(env, algorithm)[0])
    return None if init is None else load(init)


def default_run_name(env: str | None, algorithm: str | None, init: Agent | None, seed: int) -> str:
    """Return the name of a run's folder, such as "CellFree-v0-maskable-ppo-0"."""
    # Weights for the default type of problem never count, so that released runs keep their names.
    start = init.stored.design if init and type_of_env(init.env) is not DEFAULT_TYPE else None
    env, algorithm = find_recipe(env, algorithm, start)
    return f"{env.removeprefix('cfenv/')}-{algorithm}-{seed}"


class _Trainer:
    """Runs a learner, and validates and saves it at intervals."""

    def __init__(
        self,
        checkpoint: Checkpoint,
        learner: Learner,
        spec: RunSpec,
        task: Task,
        settings: Mapping[str, Any],
        say: Callable[[str], None],
    ) -> None:
        self._checkpoint, self._learner, self._spec = checkpoint, learner, spec
        self._settings, self._say, self._saved = settings, say, time.monotonic()
        weight, time_limit = spec.validation
        self._problems = task.validation_problems(math.ceil(settings["validation"] / weight))
        say(f"Validating on {counted(len(self._problems), 'problem')}, against the optimum.")
        checkpoint.optima = checkpoint.optima or Optima.of(self._problems, time_limit)
        self._optima = checkpoint.optima
        if self._optima.unproved:
            say(
                f"{self._optima.unproved} of them were not settled in {time_limit:g} s: there the "
                "gap is to the best plan found."
            )

    def run(self, folder: Path, progress: bool) -> None:
        checkpoint, total = self._checkpoint, self._spec.steps
        if not checkpoint.points:
            for old in (folder / LOGS).glob("events.out.tfevents.*"):
                old.unlink()
        logger = Logger(None, [TensorBoardOutputFormat(str(folder / LOGS))])
        bar = progress_of("steps", checkpoint.steps, total, progress)
        with contextlib.closing(logger), bar as show:

            def on_steps(steps: int) -> None:
                checkpoint.steps = steps
                show(min(steps, total))
                last = checkpoint.points[-1].steps if checkpoint.points else -total
                if due := steps * _VALIDATIONS // total > last * _VALIDATIONS // total:
                    self._validate(steps, logger)
                if due or time.monotonic() - self._saved > _SAVE_EVERY_S:
                    checkpoint.save(self._learner, self._spec.design, self._settings)
                    self._saved = time.monotonic()

            on_steps(checkpoint.steps)
            self._learner.learn(checkpoint.steps, total, logger, on_steps)

    def _validate(self, steps: int, logger: Logger) -> None:
        policy, env_id = self._learner.policy, self._spec.design.env
        share, gap = validate(policy, env_id, self._problems, self._optima)
        self._checkpoint.points.append(CurvePoint(steps, *self._checkpoint.clocks(), share, gap))
        logger.record("validation/feasible_share", share)
        if gap is not None:
            logger.record("validation/mean_gap", gap)
        logger.dump(steps)
        gap_text = "" if gap is None else f", mean gap {gap:.2%}"
        self._say(f"After {steps:,} steps: {share:.1%} feasible{gap_text}")


def _checked_device(name: str) -> torch.device:
    """Return the torch device of this name, or raise an error if it does not work here."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        torch.zeros(1, device=name).item()
    except (RuntimeError, AssertionError, ImportError, TypeError):
        raise ValueError(
            f"device {name!r} is not available to torch here: use cpu, auto, or one such as cuda:0"
        ) from None
    return torch.device(name)


@contextlib.contextmanager
def _torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
