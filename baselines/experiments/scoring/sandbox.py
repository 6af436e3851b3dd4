"""Run methods in child processes, so that no hang, crash or print can harm the run."""

import contextlib
import dataclasses
import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from ...methods.calling import FAILURES, Answer
from ...methods.loading import Method
from .inputs import Digests

FIRST_CALL_S = 5.0
"""Extra time for a method's first call, in which it may fill caches of its own."""
_ABANDONED_S = 600.0
"""A child that has been idle for this long is taken to belong to a run that was killed."""

_START = (
    "import sys; parent = int(sys.argv[1]); sys.path[:] = sys.argv[2:]; del sys.argv[1:]; "
    "from cfenv.baselines.experiments.scoring.child import serve; serve(parent)"
)
_LIBRARIES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _LIBRARIES} | {"VECLIB_MAXIMUM_THREADS": "1"}


class _ChildDiedError(Exception):
    """The child ended without an answer. `code` is None if it ran out of time."""

    def __init__(self, code: int | None) -> None:
        self.code = code

    @property
    def from_outside(self) -> bool:
        """Whether SIGKILL or SIGTERM ended it, which may be no fault of the method."""
        return self.code in (-9, -signal.SIGTERM)

    def __str__(self) -> str:
        if self.code is None:
            return "it never returned"
        if self.code < 0:
            return f"its process died of signal {-self.code} ({signal.strsignal(-self.code)})"
        return f"its process ended with status {self.code}"


class Sandbox:
    """A child process that runs methods. It is started when needed, and again after it dies.

    Attributes:
        causal: For each method that was loaded, whether it sees only the past and the present.
    """

    def __init__(self) -> None:
        self.last_used = time.monotonic()
        self.causal: dict[str, bool] = {}
        self._inputs: Digests = {}
        self._child: subprocess.Popen[bytes] | None = None
        self._loaded: dict[str, dict[str, Any]] = {}
        self._warm: set[str] = set()
        self._hung_when_cold: set[str] = set()

    def _request(self, *request: Any) -> dict[str, Any]:
        if self._child is None:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, str(os.getpid()), *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD | {"PYTHONHASHSEED": "0"},
                start_new_session=True,  # Ctrl-C is ours to handle.
            )
        child = self._child
        assert child.stdin is not None
        assert child.stdout is not None
        try:
            with contextlib.suppress(OSError):
                child.stdin.write(pickle.dumps(request))
                child.stdin.flush()
            # Any other line is what one of Python's start-up hooks printed.
            for line in child.stdout:
                if line.startswith(b"{") and line.endswith(b"}\n"):
                    reply = dict(json.loads(line))
                    self._inputs |= reply.pop("inputs", {})
                    return reply
                if line.startswith(b"Timeout"):
                    raise _ChildDiedError(None)
            raise _ChildDiedError(self.close())
        except BaseException:
            self.close(grace_s=0)
            raise

    def close(self, grace_s: float = 2) -> int:
        """End the child and its descendants, waiting up to `grace_s`. Return its exit status."""
        child, self._child = self._child, None
        self._loaded, self._warm = {}, set()
        if child is None:
            return 0
        with contextlib.suppress(subprocess.TimeoutExpired, OSError):
            if grace_s and child.stdin is not None:
                child.stdin.close()
                child.wait(grace_s)
        if hasattr(os, "killpg"):
            with contextlib.suppress(OSError):
                os.killpg(child.pid, signal.SIGKILL)
        with contextlib.suppress(OSError), child:
            child.kill()
        return child.wait()

    def _load(self, method: Method) -> dict[str, Any]:
        if method.name not in self._loaded:
            try:
                reply = self._request("load", method)
            except _ChildDiedError as death:
                if death.from_outside:
                    raise
                reply = {"error": str(death), "missing": False}
            if "error" in reply:
                error = ImportError if reply["missing"] else ValueError
                raise error(f"cannot load the method {method.name}: {reply['error']}")
            if method.fingerprint not in ("", reply["fingerprint"]):
                raise ValueError(
                    f"{method.target} has changed since the run began, or differs between machines"
                )
            self._loaded[method.name], self.causal[method.name] = reply, reply["causal"]
        return self._loaded[method.name]

    def newly_read(self) -> Digests:
        """Return the digests of the files that the child has read since the last call."""
        inputs, self._inputs = self._inputs, {}
        return inputs

    def loaded(self, method: Method) -> Method:
        """Load a method and return it with its fingerprint and notes, or say why that fails."""
        try:
            reply = self._load(method)
        except _ChildDiedError as death:
            raise ChildProcessError(f"cannot load the method {method.name}: {death}") from None
        notes = tuple(reply["notes"])
        return dataclasses.replace(method, fingerprint=reply["fingerprint"], notes=notes)

    def ask(self, method: Method, problem: Any, seed: int, limit: float) -> Answer:
        """Return a method's answer. If the child is killed from outside, it gets a second try."""
        try:
            try:
                return self._ask(method, problem, seed, limit)
            except _ChildDiedError as death:
                if not death.from_outside:
                    raise
                return self._ask(method, problem, seed, limit)
        except _ChildDiedError as death:
            if death.code is None:
                return Answer("timeout", f"no answer within the limit of {limit:g} s", limit)
            return Answer("crash", str(death))

    def _ask(self, method: Method, problem: Any, seed: int, limit: float) -> Answer:
        """Call the method once untimed if it is new to this child, and then once timed."""
        name, allowed = method.name, limit
        if self._load(method)["knows_limit"]:
            allowed += 2 + limit / 10  # It stops at the limit, and must then hand in its plan.
        if name not in self._warm:
            extra = 0 if name in self._hung_when_cold else FIRST_CALL_S
            brief = min(limit, 1) if method.origin == "solver" else limit
            self._hung_when_cold.add(name)
            warm_up = Answer(
                *self._request("call", name, problem, seed, brief, allowed + extra)["answer"]
            )
            self._hung_when_cold.remove(name)
            # A policy that was cut short gets the whole limit, now that it is warm.
            if warm_up.outcome in FAILURES and warm_up.outcome != "timeout":
                return warm_up
            self._warm.add(name)
        reply = self._request("call", name, problem, seed, limit, allowed)
        if reply["imported"]:  # Imports do not count as the method's time.
            reply = self._request("call", name, problem, seed, limit, allowed)
        return Answer(*reply["answer"])


_idle: list[tuple[str, str, Sandbox]] = []
_lock = threading.Lock()


@contextlib.contextmanager
def sandbox_for(run_id: str, method: Method) -> Iterator[Sandbox]:
    """Lend a sandbox that is kept between cases. Only the built-in solvers share one."""
    owner = "" if method.origin == "solver" else method.name
    with _lock:
        kept = next((each for each in _idle if each[:2] == (run_id, owner)), None)
        if kept is not None:
            _idle.remove(kept)
    if kept is None:
        close_sandboxes("")
    sandbox = Sandbox() if kept is None else kept[2]
    try:
        yield sandbox
    finally:
        sandbox.last_used = time.monotonic()
        with _lock:
            _idle.append((run_id, owner, sandbox))


def close_sandboxes(run_id: str) -> None:
    """End this worker's children of one run, and those that killed runs have left behind."""
    with _lock:
        limit = time.monotonic() - _ABANDONED_S
        ended = [each for each in _idle if each[0] == run_id or each[2].last_used < limit]
        _idle[:] = [each for each in _idle if each not in ended]
    for _, _, sandbox in ended:
        sandbox.close()
