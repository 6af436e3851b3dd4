"""The clock of every time limit and reported time. It stands still while numba compiles."""

import threading
import time

from numba.core import event

COMPILING = "numba:compiler_lock"
"""The event that spans compiling a kernel, and reading one from the cache."""


class _Pauses(event.Listener):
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


_pauses = _Pauses()
event.register(COMPILING, _pauses)


def clock() -> float:
    """Seconds from some fixed moment."""
    with _pauses.lock:
        return (_pauses.since if _pauses.depth else time.perf_counter()) - _pauses.total_s
