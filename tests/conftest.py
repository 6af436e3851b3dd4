from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

_HERE = Path(__file__).resolve().parent
_SLOW_FOLDERS = (_HERE / "agents/training", _HERE / "baselines/experiments")
"""Their tests mostly wait for training or for other processes."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(item.path.is_relative_to(folder) for folder in _SLOW_FOLDERS):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def reference():
    """The folder of reference networks and answers, which lies outside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip("the reference networks in ../shared/reference are absent")
    return folder
