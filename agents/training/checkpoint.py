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

from cfenv.baselines.experiments.runs.record import versions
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
    from matplotlib.ticker import EngFormatter, PercentFormatter  # Only training needs matplotlib.

    from cfenv.baselines.experiments.runs.figures import figure_at
    from cfenv.drawing.style import label

    steps, *_, shares, gaps = np.array(points, dtype=np.float64).T
    always_feasible = (shares == 1).all()
    with atomic_path(path) as draft, figure_at(draft, 6 if always_feasible else 8, 3.2) as figure:
        if always_feasible:
            gap = figure.subplots()
            gap.plot(steps, gaps, marker=".", label=label(name, 48))
            # An untrained policy can be a hundred times as far off, which would flatten the rest.
            top = min(gap.get_ylim()[1], 1.5 * gaps[min(1, len(gaps) - 1) :].max())
            gap.set(title="Mean gap to the optimum, on validation", ylim=(0, max(top, 0.01)))
            gap.legend(loc="best", frameon=False)
        else:
            feasible, gap = figure.subplots(1, 2, sharex=True)
            feasible.plot(steps, shares, marker=".", clip_on=False, label=label(name, 40))
            feasible.set(title="Feasible, on validation", ylim=(0, 1))
            feasible.legend(loc="lower right", frameon=False)
            gap.plot(steps, gaps, marker=".")
            gap.set_title("Mean gap to the optimum, where feasible")
            gap.set_ylim(0, 1.05 * gap.get_ylim()[1])
        for axes in figure.axes:
            axes.set_xlabel("Steps")
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.yaxis.set_major_formatter(PercentFormatter(1))
