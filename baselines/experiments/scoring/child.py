"""The process in which a method runs: pickled requests come in, and lines of JSON go out."""

import contextlib
import json
import os
import pickle
import pickletools
import random
import sys
import traceback
from pathlib import Path
from typing import Any

import numpy as np

from ...kinds import kind_of
from ...methods.answers import Answer, read_answer, said
from ...methods.calling import Loaded, load
from ...methods.origins import Method
from ..runs.workers import exit_with_parent
from .inputs import Inputs, in_library
from .stopwatch import SETUP_LIMIT_S, Stopwatch

_LONGEST_REASON = 500


def _explain(error: BaseException) -> str:
    """The error, and the last line of the user's own code that led to it."""
    lines = traceback.format_exception_only(error)
    text = " ".join(" ".join(lines).split())[:_LONGEST_REASON]
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        file = Path(frame.filename)
        if file.is_file() and not in_library(file):
            return f"{text} ({file.name}, line {frame.lineno})"
    return text


def _seed_globals(seed: int) -> None:
    """So that a method that uses these gives the same plan on whichever worker it runs."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


class _Server:
    def __init__(self, watch: Stopwatch) -> None:
        self._watch = watch
        self._loaded: dict[str, Loaded] = {}
        self._inputs: Inputs | None = None

    def load(self, method: Method) -> dict[str, Any]:
        if method.origin != "solver":
            with contextlib.suppress(OSError):  # A cluster's worker may lack the caller's folder.
                os.chdir(method.folder)
            sys.path[:] = dict.fromkeys([*sys.path, *method.paths])
            self._inputs = self._inputs or Inputs(method.target.split(":")[0].split(".")[0])
            for _, constant, _ in pickletools.genops(method.payload or b"."):
                self._inputs.name(constant)
        try:
            with self._watch.running(SETUP_LIMIT_S):
                loaded = self._loaded[method.name] = load(method)
        except BaseException as error:
            return {"error": _explain(error), "missing": isinstance(error, ImportError)}
        return loaded._asdict() | {"prepare": None, "inputs": self._newly_read()}

    def call(
        self, name: str, problem: Any, seed: int, limit: float, allowed: float
    ) -> dict[str, Any]:
        self._watch.seconds, self._watch.imported = 0.0, False
        try:
            call = self._loaded[name].prepare(problem, seed, limit)
            _seed_globals(seed)
            with self._watch.running(allowed):
                value = call()
                answer = read_answer(value, kind_of(problem), problem)
            if said(value, "timed_out"):
                answer = Answer("timeout", f"it did not finish within the limit of {limit:g} s")
        except BaseException as error:
            answer = Answer("error", _explain(error))
        answer = answer._replace(seconds=self._watch.seconds)
        return {"answer": answer, "imported": self._watch.imported, "inputs": self._newly_read()}

    def _newly_read(self) -> dict[str, Any]:
        return {} if self._inputs is None else self._inputs.newly_read()


def serve(parent: int) -> None:
    """Answer until the parent closes the pipe."""
    exit_with_parent(parent)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Nothing that a method reads or prints, even from C, may touch the two pipes.
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(2, 1)
    watch = Stopwatch(replies.fileno())
    if hasattr(os, "register_at_fork"):  # A fork that kept the pipe open would hide our death.
        os.register_at_fork(after_in_child=lambda: os.dup2(nowhere, replies.fileno()))
        os.register_at_fork(after_in_child=watch.forget)
    server = _Server(watch)
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            verb, *arguments = pickle.load(requests)
            reply = getattr(server, verb)(*arguments)
            with contextlib.suppress(Exception):  # The method may have closed it.
                sys.stdout.flush()
            replies.write(json.dumps(reply).encode() + b"\n")
            replies.flush()
    watch.set_alarm(5)  # A thread that the method left behind must not keep the process alive.
