"""The files of a training run: the checkpoint, the agent, and the learning curve."""

import io
import pickle
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from cfenv.arrays import Floats
from cfenv.baselines.experiments.runs.folder import versions
from cfenv.baselines.experiments.runs.rows import to_csv
from cfenv.io.atomic import atomic_path, write_text

from .. import weights
from ..design import Design
from .task import Optima

FORMAT = 1
CHECKPOINT, CURVE, PICTURE, LOGS = "checkpoint.pt", "curve.csv", "curve.png", "tensorboard"
_UNREADABLE = (
    pickle.PickleError,
    RuntimeError,
    EOFError,
    OSError,
    LookupError,
    TypeError,
    ValueError,
)


class Learner(Protocol):
    """A training algorithm. It is made from a `Task`, a `RunSpec`, a seed and a device.

    Attributes:
        policy: The torch module that it trains.
        optimizer: Its state beside the weights, with `state_dict` and `load_state_dict`.
    """

    policy: Any
    optimizer: Any

    def learn(self, done: int, total: int, logger: Logger, on_steps: Callable[[int], None]) -> None:
        """Train from step `done` to `total`, and call `on_steps` whenever it is safe to save."""


class CurvePoint(NamedTuple):
    """One row of the learning curve. The gap is the mean over the feasible plans."""

    steps: int
    seconds: float
    cpu_seconds: float
    feasible_share: float
    mean_gap: float | None


class Checkpoint:
    """The progress of a run, which is read from its folder if the run has begun.

    Attributes:
        steps: The number of steps that the policy has learnt from.
        points: The learning curve.
        optima: The optima of the validation problems, once they are known.
    """

    def __init__(self, folder: Path, device: torch.device) -> None:
        self._folder = folder
        self._state = _read(folder / CHECKPOINT, device)
        self.steps: int = self._state.get("steps", 0)
        self.points = [CurvePoint(*row) for row in self._state.get("points", ())]
        self.optima = Optima(*self._state["reference"]) if self._state else None
        seconds, cpu_seconds = self._state.get("clocks", (0.0, 0.0))
        self._started = time.perf_counter() - seconds, time.process_time() - cpu_seconds

    def clocks(self) -> tuple[float, float]:
        """Return the run's wall time and CPU time in seconds, with those before it resumed."""
        wall, cpu = time.perf_counter() - self._started[0], time.process_time() - self._started[1]
        return round(wall, 2), round(cpu, 2)

    def restore(self, learner: Learner) -> None:
        """Give a new learner the checkpoint's weights and optimiser."""
        if self._state:
            weights.fill(learner.policy, self._state["weights"])
            learner.optimizer.load_state_dict(self._state["optimizer"])

    def save(self, learner: Learner, design: Design, settings: Mapping[str, Any]) -> None:
        """Write the agent and the curve, and then the checkpoint, so it is never ahead of them."""
        tensors, (seconds, cpu_seconds) = weights.tensors_of(learner.policy), self.clocks()
        if not all(each.isfinite().all() for each in tensors.values()):
            raise ValueError("the training has diverged: lower learning_rate")
        record = {
            "settings": settings,
            "steps": self.steps,
            "seconds": seconds,
            "cpu_seconds": cpu_seconds,
            "validation": self.points[-1]._asdict(),
            "versions": versions(),
        }
        weights.write(self._folder / weights.FILE_NAME, weights.Stored(design, tensors, record))
        write_text(self._folder / CURVE, to_csv([CurvePoint._fields, *self.points]))
        state = {
            "format": FORMAT,
            "steps": self.steps,
            "points": [tuple(point) for point in self.points],
            "reference": tuple(self.optima or ()),
            "clocks": (seconds, cpu_seconds),
            "weights": tensors,
            "optimizer": learner.optimizer.state_dict(),
        }
        content = io.BytesIO()  # Writing to a file, torch would hide a full disk in its own error.
        torch.save(state, content)
        with atomic_path(self._folder / CHECKPOINT) as draft:
            draft.write_bytes(content.getbuffer())


def _read(path: Path, device: torch.device) -> dict[str, Any]:
    if not path.exists():
        return {}
    try:
        state: dict[str, Any] = torch.load(path, device, weights_only=True)  # Runs no code.
        newer = state["format"] > FORMAT
    except _UNREADABLE:
        raise ValueError(
            f"{path} is damaged: start afresh with --overwrite, or go on from its folder's "
            f"{weights.FILE_NAME} with --init and another folder"
        ) from None
    if newer:
        raise ValueError(f"{path} is from a newer cfenv: upgrade cfenv")
    return state


def draw_curve(path: Path, name: str, points: Sequence[CurvePoint]) -> None:
    """Plot the mean gap against the steps, beside the share feasible if that is ever below 1."""
    # Imported here, since playing an agent needs no matplotlib.
    from cfenv.baselines.experiments.report.figures import Axis, Curve, Panel, save_figure

    steps, *_, shares, gaps = np.array(points, dtype=np.float64).T

    def panel(title: str, y_axis: Axis, values: Floats) -> Panel:
        curve = Curve(name, steps / 1000, np.tile(100 * values, (3, 1)))  # With no interval.
        return Panel(title, Axis("Steps (thousands)"), y_axis, [curve])

    panels = [panel("Mean gap, where feasible", Axis("Gap", "gap"), gaps)]
    if (shares < 1).any():
        panels.insert(0, panel("Feasible plans", Axis("Share (%)", limits=(0, 102)), shares))
    with atomic_path(path) as draft:
        save_figure(draft, panels, "One rollout on each validation problem, against its optimum.")
