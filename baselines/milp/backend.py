"""What a back end is asked and answers, and how it is kept within reach of Ctrl-C."""

import threading
from collections.abc import Callable
from typing import NamedTuple

from cfenv.arrays import Floats, Ints

from ..clock import clock
from .program import Matrices

_GRACE_S = 1.0


class Request(NamedTuple):
    """One run, to a zero gap."""

    program: Matrices
    start: tuple[Ints, Floats] | None  # some columns of a known solution, and their values
    deadline: float  # By `clock`.
    seed: int
    threads: int
    careful: bool  # whether an earlier run failed, so that this one must go another way


class Answer(NamedTuple):
    """What a run found."""

    solutions: list[Floats]  # the best last
    bound: float  # on the objective; infinite if there is no solution
    finished: bool  # whether the last solution is claimed optimal, or the program infeasible
    interrupted: bool = False
    failure: str = ""  # why it gave up, if neither time nor Ctrl-C is the reason


Backend = Callable[[Request], Answer]


def seconds_left(request: Request) -> float:
    """At least 0."""
    return max(request.deadline - clock(), 0.0)


def run_in_thread(
    run: Callable[[], Answer],
    cancel: Callable[[], None],
    so_far: Callable[[], Answer],
    deadline: float,
) -> Answer:
    """Run a solver beside the calling thread, since Python hears no signal inside native code.

    Some phases of a solver heed neither its clock nor `cancel`. It is then left to stop by
    itself, and the answer is what it had reported `so_far`.
    """
    outcome: list[Answer | Exception] = []
    done = threading.Event()

    def work() -> None:
        try:
            outcome.append(run())
        except Exception as error:
            outcome.append(error)
        finally:
            done.set()

    interrupted = False
    try:
        threading.Thread(target=work, name="cfenv-milp").start()
        while not done.wait(0.05) and clock() < deadline:
            pass
    except KeyboardInterrupt:
        interrupted = True
    give_up = clock() + _GRACE_S
    try:
        while not done.is_set() and clock() < give_up:
            cancel()
            done.wait(0.02)
    except KeyboardInterrupt:
        interrupted = True
        cancel()
    answer = outcome[0] if outcome else so_far()
    if isinstance(answer, Exception):
        raise answer
    return answer._replace(interrupted=answer.interrupted or interrupted)
