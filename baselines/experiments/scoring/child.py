"""The child process in which a method runs. It reads pickled requests and replies in JSON lines."""

import contextlib
import faulthandler
import json
import os
import pickle
import pickletools
import random
import sys
import threading
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import event

from ...deadline import COMPILING, clock
from ...methods.calling import Answer, LoadedMethod, has_flag, read_answer
from ...methods.loading import Method
from ...registry import type_of
from ..methods import load_method
from ..runs.workers import exit_with_parent
from .inputs import InputTracker, in_library

SETUP_LIMIT_S = 600.0
"""The time limit for loading a method, and for one compilation."""
IMPORT_LIMIT_S = 10.0
"""The extra time that a call gets each time it starts to import a module."""
_MAX_REASON_LENGTH = 500


class Stopwatch(event.Listener):
    """Times a call, and ends the process if the call overruns. Make one per process.

    The alarm is faulthandler's. It is a thread in C that needs no interpreter lock, so it also ends
    a method that hangs in C. It first writes a line that starts with "Timeout" to `alarm_fd`.

    Attributes:
        seconds: The time of the last call, without compilation.
        imported: Whether that call imported a module. If so, the parent repeats it.
    """

    def __init__(self, alarm_fd: int) -> None:
        self.seconds, self.imported = 0.0, False
        self._alarm_fd, self._modules, self._compiling = alarm_fd, 0, 0
        self._limit: float | None = None
        self._since = 0.0
        event.register(COMPILING, self)
        sys.addaudithook(self._notice_imports)

    def set_alarm(self, seconds: float) -> None:
        """End the process after this time, unless another alarm is set first."""
        delay = min(max(seconds, 1e-3), threading.TIMEOUT_MAX / 2)
        faulthandler.dump_traceback_later(delay, file=self._alarm_fd, exit=True)

    @contextlib.contextmanager
    def running(self, limit: float) -> Iterator[None]:
        """Time the block, and end the process if it takes more than `limit` seconds."""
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

    def disarm(self) -> None:
        """Set no more alarms. A forked process calls this, since it lacks the alarm's thread."""
        self._limit = None


def _explain(error: BaseException) -> str:
    """Describe an error, with the last line of the user's own code that led to it."""
    lines = traceback.format_exception_only(error)
    text = " ".join(" ".join(lines).split())[:_MAX_REASON_LENGTH]
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        file = Path(frame.filename)
        if file.is_file() and not in_library(file):
            return f"{text} ({file.name}, line {frame.lineno})"
    return text


def _seed_globals(seed: int) -> None:
    """Seed the global generators, so that a method gives the same plan on every worker."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


class _Server:
    """Handles the parent's two requests: to load a method, and to call it on a problem."""

    def __init__(self, stopwatch: Stopwatch) -> None:
        self._stopwatch = stopwatch
        self._loaded: dict[str, LoadedMethod] = {}
        self._inputs: InputTracker | None = None

    def load(self, method: Method) -> dict[str, Any]:
        if method.origin != "solver":
            with contextlib.suppress(OSError):  # A cluster's worker may lack the caller's folder.
                os.chdir(method.folder)
            sys.path[:] = dict.fromkeys([*sys.path, *method.paths])
            self._inputs = self._inputs or InputTracker(method.target.split(":")[0].split(".")[0])
            for _, constant, _ in pickletools.genops(method.payload or b"."):
                self._inputs.note_path(constant)
        try:
            with self._stopwatch.running(SETUP_LIMIT_S):
                loaded = self._loaded[method.name] = load_method(method)
        except BaseException as error:
            return {"error": _explain(error), "missing": isinstance(error, ImportError)}
        return loaded._asdict() | {"prepare": None, "inputs": self._newly_read()}

    def call(
        self, name: str, problem: Any, seed: int, limit: float, allowed: float
    ) -> dict[str, Any]:
        self._stopwatch.seconds, self._stopwatch.imported = 0.0, False
        try:
            call = self._loaded[name].prepare(problem, seed, limit)
            _seed_globals(seed)
            with self._stopwatch.running(allowed):
                value = call()
                answer = read_answer(value, type_of(problem), problem)
            if has_flag(value, "timed_out"):
                answer = Answer("timeout", f"it did not finish within the limit of {limit:g} s")
        except BaseException as error:
            answer = Answer("error", _explain(error))
        answer = answer._replace(seconds=self._stopwatch.seconds)
        return {
            "answer": answer,
            "imported": self._stopwatch.imported,
            "inputs": self._newly_read(),
        }

    def _newly_read(self) -> dict[str, Any]:
        return {} if self._inputs is None else self._inputs.newly_read()


def serve(parent: int) -> None:
    """Answer requests until the parent closes the pipe."""
    exit_with_parent(parent)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Nothing that a method reads or prints, even from C, may touch the two pipes.
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(2, 1)
    stopwatch = Stopwatch(replies.fileno())
    if hasattr(os, "register_at_fork"):  # A fork that kept the pipe open would hide our death.
        os.register_at_fork(after_in_child=lambda: os.dup2(nowhere, replies.fileno()))
        os.register_at_fork(after_in_child=stopwatch.disarm)
    server = _Server(stopwatch)
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            verb, *arguments = pickle.load(requests)
            reply = getattr(server, verb)(*arguments)
            with contextlib.suppress(Exception):  # The method may have closed it.
                sys.stdout.flush()
            replies.write(json.dumps(reply).encode() + b"\n")
            replies.flush()
    stopwatch.set_alarm(5)  # A thread that the method left behind must not keep the process alive.
