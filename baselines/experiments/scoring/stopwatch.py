"""Time a call without its imports and compilation, and end the process if it overruns."""

import contextlib
import faulthandler
import importlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from numba.core import event

SETUP_LIMIT_S = 600.0
"""What one import or compilation may take."""


class Stopwatch(event.Listener):
    """One to a process, whose imports it hooks.

    The alarm is faulthandler's, a thread in C that needs no interpreter lock and so also ends a
    method that hangs in C. It first writes a line that starts with "Timeout" to `alarm_fd`.
    """

    def __init__(self, alarm_fd: int) -> None:
        self.seconds = 0.0
        self._alarm_fd, self._owner = alarm_fd, (os.getpid(), threading.get_ident())
        self._limit: float | None = None
        self._since, self._pauses = 0.0, 0
        event.register("numba:compiler_lock", self)  # Held to compile, and to read the cache.
        # Both the import statement and `import_module` go through here, and no public hook
        # tells when an import ends.
        machinery: Any = vars(importlib)["_bootstrap"]
        find_and_load = machinery._find_and_load

        def paused_import(name: str, *arguments: Any) -> Any:
            if name in sys.modules:
                return find_and_load(name, *arguments)
            self.on_start(None)
            try:
                return find_and_load(name, *arguments)
            finally:
                self.on_end(None)

        machinery._find_and_load = paused_import

    def set_alarm(self, seconds: float) -> None:
        """End the process after so long, unless another alarm is set first."""
        delay = min(max(seconds, 1e-3), threading.TIMEOUT_MAX / 2)
        faulthandler.dump_traceback_later(delay, file=self._alarm_fd, exit=True)

    @contextlib.contextmanager
    def running(self, limit: float) -> Iterator[None]:
        """Count the block's time in `seconds`."""
        self.seconds, self._pauses, self._limit = 0.0, 0, limit
        self.set_alarm(limit)
        self._since = time.perf_counter()
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - self._since
            self._limit = None
            faulthandler.cancel_dump_traceback_later()

    def _is_timed_thread(self) -> bool:
        return (os.getpid(), threading.get_ident()) == self._owner

    def on_start(self, event: event.Event | None) -> None:
        """Pause."""
        if self._limit is not None and self._is_timed_thread():
            self._pauses += 1
            if self._pauses == 1:
                self.seconds += time.perf_counter() - self._since
                self.set_alarm(SETUP_LIMIT_S)

    def on_end(self, event: event.Event | None) -> None:
        """Go on."""
        if self._limit is not None and self._is_timed_thread():
            self._pauses -= 1
            if self._pauses == 0:
                self.set_alarm(self._limit - self.seconds)
                self._since = time.perf_counter()
