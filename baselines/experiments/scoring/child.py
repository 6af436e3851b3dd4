"""The process in which a method runs: pickled requests come in, and lines of JSON go out."""

import contextlib
import json
import os
import pickle
import random
import sys
import sysconfig
import traceback
from pathlib import Path
from typing import Any

import numpy as np

import cfenv
from cfenv.model.problem import Problem

from ..runs.workers import follow
from .answers import Answer, read_answer
from .loading import Prepare, load
from .methods import Method
from .stopwatch import SETUP_LIMIT_S, Stopwatch

_LONGEST_REASON = 500
_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *cfenv.__path__,
    *(Path(__file__).parents[3] / name for name in ("baselines", "agents")),  # In a checkout.
)


def _explain(error: BaseException) -> str:
    """The error, and the last line of the user's own code that led to it."""
    lines = traceback.format_exception_only(error)
    text = " ".join(" ".join(lines).split())[:_LONGEST_REASON]
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        file = Path(frame.filename)
        if file.is_file() and not any(map(file.is_relative_to, _LIBRARIES)):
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
        self._loaded: dict[str, Prepare] = {}

    def load(self, method: Method) -> dict[str, Any]:
        try:
            with self._watch.running(SETUP_LIMIT_S):
                prepare, fingerprint, knows_limit = load(method)
        except BaseException as error:
            return {"error": _explain(error), "missing": isinstance(error, ImportError)}
        self._loaded[method.name] = prepare
        return {"fingerprint": fingerprint, "knows_limit": knows_limit}

    def call(
        self, name: str, problem: Problem, seed: int, limit: float, allowed: float
    ) -> dict[str, Any]:
        ues, aps, _ = problem.network.size
        self._watch.seconds = 0.0
        try:
            call = self._loaded[name](problem, seed, limit)
            _seed_globals(seed)
            with self._watch.running(allowed):
                answer = read_answer(call(), (ues, aps))
        except BaseException as error:
            answer = Answer("error", _explain(error))
        return answer._replace(seconds=self._watch.seconds)._asdict()


def serve(parent: int) -> None:
    """Answer until the parent closes the pipe."""
    follow(parent)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Nothing that a method reads or prints, even from C, may touch the two pipes.
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(2, 1)
    if hasattr(os, "register_at_fork"):  # A fork that kept the pipe open would hide our death.
        os.register_at_fork(after_in_child=lambda: os.dup2(nowhere, replies.fileno()))
    watch = Stopwatch(replies.fileno())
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
