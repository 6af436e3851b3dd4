"""What a run leaves in its folder as it goes: the checkpoint, the agent, and the learning curve."""

import io
import pickle
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from cfenv.baselines.experiments.runs.record import versions
from cfenv.baselines.experiments.runs.rows import to_csv
from cfenv.io.atomic import atomic_path, write_text

from .. import weights
from ..design import Design
from .validation import Point, Reference

FORMAT = 1
CHECKPOINT, CURVE, PICTURE, LOGS = "checkpoint.pt", "curve.csv", "curve.png", "tensorboard"


class Journal:
    """A run's state, read from its checkpoint if there is one.

    Attributes:
        steps: How many have been learnt from.
        points: The learning curve.
        reference: The validation optima, once they are known.
    """

    def __init__(self, folder: Path, device: torch.device) -> None:
        self._folder = folder
        self._state = _read(folder / CHECKPOINT, device)
        self.steps: int = self._state.get("steps", 0)
        self.points = [Point(*row) for row in self._state.get("points", ())]
        self.reference = Reference(*self._state["reference"]) if self._state else None
        seconds, cpu_seconds = self._state.get("clocks", (0.0, 0.0))
        self._started = time.perf_counter() - seconds, time.process_time() - cpu_seconds

    def clocks(self) -> tuple[float, float]:
        """Seconds of wall time and of process time, with those before the run was resumed."""
        wall, cpu = time.perf_counter() - self._started[0], time.process_time() - self._started[1]
        return round(wall, 2), round(cpu, 2)

    def restore(self, learner: Any) -> None:
        """Give a new learner the checkpoint's weights and optimiser."""
        if self._state:
            weights.fill(learner.policy, self._state["weights"])
            learner.optimizer.load_state_dict(self._state["optimizer"])

    def save(self, learner: Any, design: Design, settings: Mapping[str, Any]) -> None:
        """Write everything; the checkpoint last, so that it never claims more than is there."""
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
        write_text(self._folder / CURVE, to_csv([Point._fields, *self.points]))
        state = {
            "format": FORMAT,
            "steps": self.steps,
            "points": [tuple(point) for point in self.points],
            "reference": tuple(self.reference or ()),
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
    except (
        pickle.UnpicklingError,
        RuntimeError,
        EOFError,
        OSError,
        LookupError,
        TypeError,
        ValueError,
    ):
        raise ValueError(
            f"{path} is damaged: start afresh with --overwrite, or go on from its folder's "
            f"{weights.FILE_NAME} with --init and another folder"
        ) from None
    if newer:
        raise ValueError(f"{path} is from a newer cfenv: upgrade cfenv")
    return state
