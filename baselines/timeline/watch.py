"""A solve's time limit and Ctrl-C, either of which ends its work with what there is."""

import contextlib
from collections.abc import Iterator

from cfenv.timeline.prices import State
from cfenv.timeline.problem import SlotPolicy, TimelineProblem
from cfenv.timeline.report import TimelineEvaluation
from cfenv.timeline.slot import Slot

from ..clock import clock


class _StopError(Exception):
    pass


class Watch:
    """Runs from its making.

    Attributes:
        notes: Why the work was cut short; empty while it was not.
        reserve_s: Time to keep for what must follow a stop.
    """

    def __init__(self, time_limit: float) -> None:
        self._limit_s, self._started = time_limit, clock()
        self.notes: tuple[str, ...] = ()
        self.interrupted, self.reserve_s = False, 0.0

    @property
    def spent_s(self) -> float:
        """The time so far."""
        return clock() - self._started

    @property
    def left_s(self) -> float:
        """The time until it stops the work."""
        return self._limit_s - self.reserve_s - self.spent_s

    def check(self) -> None:
        """Leave the present `running` block if the work is to stop."""
        if not self.notes and self.left_s <= 0:
            self.notes = (f"stopped at the time limit of {self._limit_s:g} s",)
        if self.notes:
            raise _StopError

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """A block that `check` or Ctrl-C ends early."""
        try:
            yield
        except _StopError:
            pass
        except KeyboardInterrupt:
            self.notes, self.interrupted = ("interrupted",), True

    def play(self, problem: TimelineProblem, policy: SlotPolicy) -> TimelineEvaluation:
        """Play a policy. From a stop on, the last state is held."""

        def watched(slot: Slot) -> State:
            with self.running():
                self.check()
                return policy(slot)  # type: ignore[return-value]
            return slot.last

        try:
            return problem.play(watched)
        except KeyboardInterrupt:  # It came between the policy's calls.
            self.notes, self.interrupted = ("interrupted",), True
            return problem.play(lambda slot: slot.last)
