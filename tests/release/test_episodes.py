"""Episodes recorded with release 0.1.0 replay: what an id means never changes."""

import io

import numpy as np
import pytest

from tests.release.recording import CASES, DATA, play


@pytest.mark.parametrize("case", CASES, ids="-".join)
def test_the_same_actions_give_the_same_episodes(case):
    with np.load(DATA / "episodes.npz") as cases:
        then = dict(np.load(io.BytesIO(cases["-".join(case)].tobytes())))
    now = play(case, then["action"])
    assert then.keys() <= now.keys()
    assert all(name.startswith("info.") for name in now.keys() - then.keys())
    for name, values in then.items():
        if values.dtype.kind == "f":
            np.testing.assert_allclose(
                now[name], values, rtol=1e-6, atol=1e-6, err_msg=name, strict=True
            )
        else:
            np.testing.assert_array_equal(now[name], values, err_msg=name, strict=True)
