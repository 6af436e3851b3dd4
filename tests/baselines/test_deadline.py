import math

import pytest

from cfenv.baselines import deadline as module
from cfenv.baselines.deadline import Deadline


def test_a_block_ends_at_the_time_limit(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(module, "clock", lambda: now[0])
    deadline = Deadline(5)
    with deadline:
        while True:
            deadline.check()
            now[0] += 1
    assert (deadline.elapsed_s, deadline.remaining_s) == (5, 0)
    assert (deadline.timed_out, deadline.interrupted) == (True, False)
    assert deadline.notes == ("stopped at the time limit of 5 s",)


def test_ctrl_c_ends_a_block_and_each_later_one():
    deadline = Deadline(math.inf)
    with deadline:
        raise KeyboardInterrupt
    with deadline:
        deadline.check()
        pytest.fail("the work went on")
    assert (deadline.timed_out, deadline.interrupted) == (False, True)
    assert deadline.notes == ("interrupted",)


def test_other_errors_pass_through_and_leave_no_note():
    deadline = Deadline(math.inf)
    with pytest.raises(ZeroDivisionError), deadline:
        raise ZeroDivisionError
    assert deadline.notes == ()
