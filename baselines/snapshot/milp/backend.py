"""The interface to a MILP solver, and the thread that keeps it responsive to Ctrl-C."""

import threading
from collections.abc import Callable
from typing import NamedTuple

from cfenv.arrays import Floats, Ints

from ...deadline import Deadline
from .program import Matrices

_GRACE_S = 1.0
"""How long to wait for a solver that has been asked to stop."""


class Request(NamedTuple):
    """A request to solve one program."""

    program: Matrices
    start: tuple[Ints, Floats] | None  # some columns of a known solution, and their values
    deadline: Deadline
    seed: int
    threads: int
    careful: bool  # whether an earlier run failed, so that this one must use other settings
    gap: float = 0.0  # the absolute gap at which the solver may stop


class Answer(NamedTuple):
    """What a solver found."""

    solutions: list[Floats]  # in order, with the best last
    bound: float  # on the objective; infinite if there is no solution
    finished: bool  # whether the last solution is claimed optimal, or the program infeasible
    failure: str = ""  # why it gave up, if neither time nor Ctrl-C is the reason


Backend = Callable[[Request], Answer]


def run_in_thread(
    run: Callable[[], Answer],
    cancel: Callable[[], None],
    so_far: Callable[[], Answer],
    deadline: Deadline,
) -> Answer:
    """Run a solver in another thread, because Python handles no signal inside native code.

    At the deadline or on Ctrl-C, which the deadline records, the solver is cancelled. Some phases
    of a solver ignore both its own time limit and `cancel`. It is then left to stop by itself, and
    the answer is what it has reported `so_far`.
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

    with deadline:
        threading.Thread(target=work, name="cfenv-milp").start()
        while not done.wait(0.05):
            deadline.check()
    grace = Deadline(_GRACE_S)
    with grace:
        while not done.is_set():
            cancel()
            done.wait(0.02)
            grace.check()
    if grace.interrupted:
        deadline.interrupted = True
        cancel()
    answer = outcome[0] if outcome else so_far()
    if isinstance(answer, Exception):
        raise answer
    return answer
