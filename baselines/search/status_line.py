"""A long solve's best plan and bound, on one line of a terminal."""

import multiprocessing
import shutil
import sys
import threading

from cfenv.model.objectives import gap

from .optimiser import Optimiser

_FIRST_S, _EVERY_S = 1.0, 0.2


def _owns_a_terminal() -> bool:
    """Not in a worker, and not under a progress bar, which replaces standard error."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or multiprocessing.parent_process() is not None:
        return False
    return sys.stderr is sys.__stderr__ and sys.stderr is not None and sys.stderr.isatty()


class StatusLine:
    """It appears after a second, and leaves nothing behind."""

    def __init__(self, optimiser: Optimiser) -> None:
        self._optimiser, self._due_s, self._width = optimiser, _FIRST_S, 0

    def show(self, seconds: float) -> None:
        """Bring the line up to date, if that is due."""
        if seconds < self._due_s:
            return
        self._due_s = seconds + _EVERY_S
        if _owns_a_terminal():
            text = f"{seconds:.0f} s: {self._figures()}"[: shutil.get_terminal_size().columns - 1]
            self._width = max(self._width, len(text))
            print(f"\r{text:{self._width}}", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        """Wipe the line."""
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)

    def _figures(self) -> str:
        best, bound_w = self._optimiser.best, self._optimiser.bound_w
        if best is None:
            return f"no plan yet, bound {bound_w:.2f} W"
        objective = self._optimiser.problem.criterion
        value_w = objective.value_w(best)
        return (
            f"best {objective.words} {value_w:.2f} W, bound {bound_w:.2f} W, "
            f"gap {gap(value_w, bound_w):.1%}"
        )
