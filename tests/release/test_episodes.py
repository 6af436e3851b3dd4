"""Episodes and schedules that the releases recorded replay: what an id means never changes."""

import io

import numpy as np
import pytest

from tests.release.recording import CASES, POLICIES, SCENARIOS, play, schedule
from tests.release.releases import FOLDERS, pairs, recorded
from tests.release.test_files import assert_holds


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("policy", POLICIES)
def test_a_timeline_policy_makes_the_same_schedule(policy, scenario):
    then, now = recorded("0.2.0", "schedules")[f"{policy} {scenario}"], schedule(policy, scenario)
    if policy == "auto":  # Optimal schedules tie, as when an idle UE can move in either slot.
        then = {key: then[key] for key in ("status", "total_j")}
    assert_holds(now, then)


@pytest.mark.parametrize(
    ("release", "case"), pairs(CASES), ids=lambda x: x if isinstance(x, str) else "-".join(x)
)
def test_the_same_actions_give_the_same_episodes(release, case):
    if "parallel" in case:
        pytest.importorskip("pettingzoo")
    with np.load(FOLDERS[release] / "episodes.npz") as cases:
        then = dict(np.load(io.BytesIO(cases["-".join(case)].tobytes())))
    now = play(case, then)
    assert then.keys() <= now.keys()
    assert all(name.startswith("info.") for name in now.keys() - then.keys())
    for name, values in then.items():
        if values.dtype.kind == "f":
            np.testing.assert_allclose(
                now[name], values, rtol=1e-6, atol=1e-6, err_msg=name, strict=True
            )
        else:
            np.testing.assert_array_equal(now[name], values, err_msg=name, strict=True)
