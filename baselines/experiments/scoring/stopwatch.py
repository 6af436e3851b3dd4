"""Time a call, and end the process if it overruns."""

import contextlib
import faulthandler
import sys
import threading
from collections.abc import Iterator

from numba.core import event

from ...clock import COMPILING, clock

SETUP_LIMIT_S = 600.0
"""What loading a method, or one compilation, may take."""
IMPORT_LIMIT_S = 10.0
"""What one module's import may take beyond the limit, the modules that it imports aside."""


class Stopwatch(event.Listener):
    """One to a process. The clock leaves out compilation; a call that `imported` is made again.

    The alarm is faulthandler's, a thread in C that needs no interpreter lock and so also ends a
    method that hangs in C. It first writes a line that starts with "Timeout" to `alarm_fd`.
    """

    def __init__(self, alarm_fd: int) -> None:
        self.seconds, self.imported = 0.0, False
        self._alarm_fd, self._modules, self._compiling = alarm_fd, 0, 0
        self._limit: float | None = None
        self._since = 0.0
        event.register(COMPILING, self)
        sys.addaudithook(self._notice_imports)

    def set_alarm(self, seconds: float) -> None:
        """End the process after so long, unless another alarm is set first."""
        delay = min(max(seconds, 1e-3), threading.TIMEOUT_MAX / 2)
        faulthandler.dump_traceback_later(delay, file=self._alarm_fd, exit=True)

    @contextlib.contextmanager
    def running(self, limit: float) -> Iterator[None]:
        """Put the block's time in `seconds`."""
        self.imported, self._modules, self._limit = False, len(sys.modules), limit
        self.set_alarm(limit)
        self._since = clock()
        try:
            yield
        finally:
            self.seconds, self._limit = clock() - self._since, None
            self.imported |= len(sys.modules) > self._modules
            faulthandler.cancel_dump_traceback_later()

    def _move_alarm(self) -> None:
        if self._limit is None or threading.current_thread() is not threading.main_thread():
            return
        if self._compiling:
            self.set_alarm(SETUP_LIMIT_S)
        elif self.imported:
            self.set_alarm(self._limit + IMPORT_LIMIT_S)
        else:
            self.set_alarm(self._limit - (clock() - self._since))

    def _notice_imports(self, name: str, arguments: object) -> None:
        if name == "exec" and len(sys.modules) > self._modules and self._limit is not None:
            self.imported, self._modules = True, len(sys.modules)
            self._move_alarm()

    def on_start(self, event: event.Event) -> None:
        self._compiling += 1
        self._move_alarm()

    def on_end(self, event: event.Event) -> None:
        self._compiling -= 1
        self._move_alarm()

    def forget(self) -> None:
        """In a fork, which has no alarm and must set none."""
        self._limit = None
