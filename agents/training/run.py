"""`train`: one run of one recipe, in a folder from which it resumes."""

import contextlib
import importlib.util
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from numpy.typing import ArrayLike
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from cfenv.baselines.digests import digest_of
from cfenv.baselines.experiments.runs.folder import Folder
from cfenv.baselines.experiments.runs.progress import progress_of
from cfenv.baselines.experiments.runs.seeds import stream
from cfenv.baselines.kinds import kind_played_in
from cfenv.baselines.methods.fingerprint import of_object
from cfenv.checks import whole
from cfenv.envs.reward import Reward
from cfenv.envs.snapshot.source import NetworkMaker
from cfenv.envs.timeline.source import TimelineMaker
from cfenv.io import NetworkSource, TimelineSource
from cfenv.io.atomic import PathLike, atomic_path, naming_failed_writes
from cfenv.io.configs import ConfigLike
from cfenv.io.reading import Columns, TrackSource
from cfenv.text import counted, printable

from .. import weights
from ..agent import Agent, load
from .demonstrations import batch_schedule
from .imitation import Imitation
from .journal import CHECKPOINT, CURVE, LOGS, PICTURE, Journal
from .policy_iteration import PolicyIteration
from .recipes import find
from .reinforcement import Reinforcement
from .spec import RunSpec, checked_device, spec_for
from .task import Task
from .timeline_task import TimelineTask
from .validation import SOLVERS, Point, Reference, validate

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
    scenario: str = "flexible",
    objective: str | None = None,
    se: ArrayLike | None = None,
    se_range: Sequence[float] | None = None,
    config: ConfigLike = None,
    networks: NetworkSource | NetworkMaker | None = None,
    gains: PathLike | None = None,
    encoding: str | None = None,
    reward: Reward | None = None,
    timelines: TimelineSource | TimelineMaker | None = None,
    tracks: TrackSource | None = None,
    columns: Columns | None = None,
    max_gap_s: float | None = None,
    wake_j: float | None = None,
    handover_j: float | None = None,
    outage_j: float | None = None,
    validation: int = 200,
    device: str = "cpu",
    threads: int = 1,
    overwrite: bool = False,
    progress: bool = True,
) -> Agent:
    """Train an agent. The same call resumes a run that was cut short, or one given more `steps`.

    Args:
        out: The run's folder.
        env: An environment's id. By default the algorithm's, or `CellFree-v0`.
        algorithm: "maskable-ppo", "ppo", "dqn", "sac", "imitation" or "policy-iteration". By
            default the environment's.
        policy: "set", which fits any size, or "mlp", the stock one.
        steps: Environment steps in all, rounded up to whole updates. By default the recipe's.
        seed: Fixes the first weights, the training problems and the exploration.
        init: An agent, a run's folder or a file of weights to start from.
        options: Changes to the recipe, such as `{"learning_rate": 1e-3}`.
        scenario: "fixed" or "flexible".
        objective: "max", the default, or "total".
        se: One target or one per UE, where 0 makes a UE idle.
        se_range: (low, high) to draw targets from. With neither, the networks' own or (1, 2.5).
        config: A `Config`, a preset's name or a TOML file.
        networks: As the environments take them. Of a file or a sequence, the last fifth is kept
            for validation.
        gains: A table of path gains, if `networks` is a table of sites.
        encoding: The tables' code page, such as "cp1254".
        reward: A function from an `Evaluation` to a score.
        timelines: For an environment on timelines, in place of `networks`. Such a one takes no
            `objective`, `se`, `se_range`, `gains` or `reward`.
        tracks: Where the UEs are over time, if `timelines` is a table of sites.
        columns: Where the tracks' columns are, as for `cfenv.load_timeline`.
        max_gap_s: The longest gap in a track that is bridged, as for `cfenv.load_timeline`.
        wake_j: The penalty for a wake, by default that of `TimelineProblem`.
        handover_j: Likewise for a handover.
        outage_j: Likewise for an unserved UE in a slot.
        validation: How many problems to validate on. A timeline counts as ten.
        device: For torch, such as "cpu", "cuda" or "auto".
        threads: For torch. These networks are too small to gain much from more than one.
        overwrite: Whether to replace the run in `out`.
        progress: Whether to show a progress bar and each validation on standard error.
    """
    if importlib.util.find_spec("tensorboard") is None:
        raise ImportError(
            "training needs TensorBoard, of the agents extra: pip install tensorboard"
        )
    seed, validation = whole("seed", seed, 0), whole("validation", validation, 1)
    threads, where = whole("threads", threads, 1), checked_device(device)
    start = init.stored if isinstance(init, Agent) else None if init is None else weights.read(init)
    env, algorithm = find(env, algorithm, start.design if start else None)
    penalties = {"wake_j": wake_j, "handover_j": handover_j, "outage_j": outage_j}
    tracking: dict[str, Any] = {"tracks": tracks, "columns": columns, "max_gap_s": max_gap_s}
    task: Task | TimelineTask
    if kind_played_in(env).over_time:
        _refuse(env, objective=objective, se=se, se_range=se_range, reward=reward)
        _refuse(env, networks=networks, gains=gains)
        task = TimelineTask(scenario, penalties, config, timelines, encoding, **tracking)
    else:
        _refuse(env, timelines=timelines, **tracking, **penalties)
        task = Task(scenario, se, se_range, config, networks, gains, encoding, objective or "max")
    spec = spec_for(task, env, algorithm, policy, options or {}, start)
    spec = spec._replace(steps=whole("steps", spec.steps if steps is None else steps, 1))
    if reward is not None and spec.design.algorithm == "imitation":
        raise ValueError("imitation follows the exact search, and so takes no reward")
    settings = {
        "command": "train",
        **spec.design.model_dump(),
        **task.settings,
        "seed": seed,
        "options": spec.options,
        "reward": None if reward is None else of_object(reward),
        "validation": validation,
        "init": start and digest_of(*(each.numpy().tobytes() for each in start.tensors.values())),
    }
    made = dict.fromkeys((weights.FILE_NAME, CHECKPOINT, PICTURE), print)
    folder = Folder(out, CURVE, made)

    def say(text: str) -> None:
        if progress:
            print(printable(text), file=sys.stderr, flush=True)

    with folder.claimed(settings, overwrite), _torch_threads(threads):
        journal = Journal(folder.path, where)
        if journal.steps < spec.steps:
            folder.continue_run()
            for note in (*task.notes, *folder.notes):
                say(note)
            learner = _learner(spec, task, reward, seed, journal.steps, where)
            if start:
                weights.fill(learner.policy, start.tensors)
                settings["init_record"] = start.record
            journal.restore(learner)
            with naming_failed_writes(folder.path / LOGS):
                _Trainer(journal, learner, spec, task, settings, say).run(folder.path, progress)
        else:
            say(f"This run has already made {journal.steps:,} steps: its results are kept.")
        _draw(folder.path, f"{spec.design.algorithm}, {spec.design.env}", journal.points)
    return load(folder.path)


def _refuse(env: str, **others: object) -> None:
    if given := [name for name, value in others.items() if value is not None]:
        kind = kind_played_in(env)
        raise ValueError(
            f"{env} plays a {kind.name}, and takes no {' or '.join(given)}: leave that out, or "
            f"choose an env such as {'CellFree-v0' if kind.over_time else 'CellFreeTimeline-v0'}"
        )


def _learner(
    spec: RunSpec,
    task: Task | TimelineTask,
    reward: Reward | None,
    seed: int,
    done: int,
    device: torch.device,
) -> Imitation | PolicyIteration | Reinforcement:
    # A resumed run must not see its first problems again, nor a seed those of its neighbour.
    fresh = int(stream("training", seed, done).generate_state(1)[0] >> 1)
    if spec.design.algorithm == "policy-iteration" and isinstance(task, TimelineTask):
        source = task.source(spec.options["episodes_per_timeline"], spec.options["varied"])
        return PolicyIteration(spec.design, source, spec.options, fresh, device)
    if spec.design.algorithm != "imitation" or isinstance(task, TimelineTask):
        arguments = task.arguments | ({} if reward is None else {"reward": reward})
        return Reinforcement(spec.design, arguments, spec.options, fresh, device)
    count = max(spec.steps / spec.options["steps_per_lesson"], 400)
    datasets = batch_schedule(task, count, seed, spec.options["varied"])
    return Imitation(spec.design, datasets, spec.options, fresh, device)


class _Trainer:
    """Validates and saves while a learner learns."""

    def __init__(
        self,
        journal: Journal,
        learner: Imitation | PolicyIteration | Reinforcement,
        spec: RunSpec,
        task: Task | TimelineTask,
        settings: Mapping[str, Any],
        say: Callable[[str], None],
    ) -> None:
        self._journal, self._learner, self._spec = journal, learner, spec
        self._settings, self._say, self._saved = settings, say, time.monotonic()
        self._problems = task.validation(settings["validation"])
        kind = kind_played_in(spec.design.env)
        noun = kind.noun if kind.over_time else "problem"
        say(f"Validating on {counted(len(self._problems), noun)}, against the optimum.")
        self._reference = journal.reference = journal.reference or Reference.of(self._problems)
        if self._reference.unproved:
            say(
                f"{self._reference.unproved} of them were not settled in "
                f"{SOLVERS[kind.name][1]:g} s: there the gap is to the best plan found."
            )

    def run(self, folder: Path, shown: bool) -> None:
        journal, total = self._journal, self._spec.steps
        if not journal.points:
            for old in (folder / LOGS).glob("events.out.tfevents.*"):
                old.unlink()
        logger = Logger(None, [TensorBoardOutputFormat(str(folder / LOGS))])
        with contextlib.closing(logger), progress_of("steps", journal.steps, total, shown) as show:

            def tick(steps: int) -> None:
                journal.steps = steps
                show(min(steps, total))
                self._keep_up(logger)

            tick(journal.steps)
            self._learner.learn(journal.steps, total, logger, tick)

    def _keep_up(self, logger: Logger) -> None:
        journal, design, total = self._journal, self._spec.design, self._spec.steps
        last = journal.points[-1].steps if journal.points else -total
        due = journal.steps * _VALIDATIONS // total > last * _VALIDATIONS // total
        if due:
            share, gap = validate(self._learner.policy, design.env, self._problems, self._reference)
            journal.points.append(Point(journal.steps, *journal.clocks(), share, gap))
            logger.record("validation/feasible_share", share)
            if gap is not None:
                logger.record("validation/mean_gap", gap)
            logger.dump(journal.steps)
            gap_text = "" if gap is None else f", mean gap {gap:.2%}"
            self._say(f"After {journal.steps:,} steps: {share:.1%} feasible{gap_text}")
        if due or time.monotonic() - self._saved > _SAVE_EVERY_S:
            journal.save(self._learner, design, self._settings)
            self._saved = time.monotonic()


def _draw(folder: Path, name: str, points: Sequence[Point]) -> None:
    from .curve import draw_curves  # Playing an agent needs no matplotlib.

    with atomic_path(folder / PICTURE) as draft:
        draw_curves(draft, {name: points})


@contextlib.contextmanager
def _torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
