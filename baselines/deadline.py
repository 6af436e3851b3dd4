"""Time limits and Ctrl-C, handled in one way for every solver.

All limits and reported times are read from `clock`, which leaves out the time spent compiling.
"""

import contextlib
import multiprocessing
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Self

from numba.core import event

COMPILING = "numba:compiler_lock"
"""The numba event that spans compiling a kernel, or reading one from the cache."""
_FIRST_STATUS_S, _STATUS_EVERY_S = 1.0, 0.2


class _CompileTimer(event.Listener):
    """Adds up the time during which numba compiles. Its events can be nested."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.depth, self.since, self.total_s = 0, 0.0, 0.0

    def on_start(self, event: event.Event) -> None:
        with self.lock:
            if self.depth == 0:
                self.since = time.perf_counter()
            self.depth += 1

    def on_end(self, event: event.Event) -> None:
        with self.lock:
            if self.depth == 1:
                self.total_s += time.perf_counter() - self.since
            self.depth = max(self.depth - 1, 0)


_compiling = _CompileTimer()
event.register(COMPILING, _compiling)


def clock() -> float:
    """Return the seconds since some fixed moment. The clock stands still while numba compiles."""
    with _compiling.lock:
        return (_compiling.since if _compiling.depth else time.perf_counter()) - _compiling.total_s


class DeadlineError(Exception):
    """Raised to leave a `with deadline:` block early."""


class Deadline:
    """A solver's time limit, which starts on construction.

    A `with deadline:` block ends early, without an exception, on Ctrl-C or when `check` finds that
    the time is up. The solver then reports the best that it has, with `notes` and `interrupted`.
    One deadline can guard several blocks.

    Args:
        time_limit: In seconds. It may be infinite.

    Attributes:
        timed_out: Whether the time limit has stopped the work.
        interrupted: Whether Ctrl-C has stopped the work.

    Example:
        >>> deadline = Deadline(0.01)
        >>> with deadline:
        ...     while True:
        ...         deadline.check()
        >>> deadline.notes
        ('stopped at the time limit of 0.01 s',)
    """

    def __init__(self, time_limit: float) -> None:
        self.time_limit, self._started = time_limit, clock()
        self.timed_out = self.interrupted = False
        self._line: _StatusLine | None = None

    @property
    def elapsed_s(self) -> float:
        """The seconds since construction."""
        return clock() - self._started

    @property
    def remaining_s(self) -> float:
        """The seconds until the work must stop, or 0 if that moment has passed."""
        return max(self.time_limit - self.elapsed_s, 0.0)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why the work was stopped, for a result's notes. Empty if it was not."""
        if self.interrupted:
            return ("interrupted",)
        return (f"stopped at the time limit of {self.time_limit:g} s",) if self.timed_out else ()

    def check(self) -> None:
        """Leave the enclosing `with` block if the time is up, or if Ctrl-C was pressed earlier."""
        if self.timed_out or self.interrupted or self.remaining_s == 0:
            raise DeadlineError
        if self._line is not None and self._line.is_due(elapsed_s := self.elapsed_s):
            self._line.show(f"{elapsed_s:.0f} s: {self._line.describe()}")

    def run(self, work: Iterator[None], describe: Callable[[], str]) -> None:
        """Run some work until it ends, the time is up, or Ctrl-C is pressed.

        Args:
            work: A generator that yields every few milliseconds, where it may be abandoned.
            describe: Returns the progress so far. A long run shows it on a terminal.
        """
        with self, contextlib.closing(_StatusLine(describe)) as self._line:
            for _ in work:
                self.check()
        self._line = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        self.interrupted |= isinstance(error, KeyboardInterrupt)
        self.timed_out |= isinstance(error, DeadlineError) and not self.interrupted
        return isinstance(error, KeyboardInterrupt | DeadlineError)


class _StatusLine:
    """One line of a terminal, which appears after a second and is erased when it is closed."""

    def __init__(self, describe: Callable[[], str]) -> None:
        self.describe, self._due_s, self._width = describe, _FIRST_STATUS_S, 0

    def is_due(self, elapsed_s: float) -> bool:
        """Return whether to update the line now. Worker processes and threads never show it."""
        if elapsed_s < self._due_s:
            return False
        self._due_s = elapsed_s + _STATUS_EVERY_S
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or multiprocessing.parent_process() is not None:
            return False
        # A progress bar replaces `sys.stderr`, and the line would disturb it.
        return sys.stderr is sys.__stderr__ and sys.stderr is not None and sys.stderr.isatty()

    def show(self, text: str) -> None:
        text = text[: shutil.get_terminal_size().columns - 1]
        self._width = max(self._width, len(text))
        print(f"\r{text:{self._width}}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
