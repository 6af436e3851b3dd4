import pytest


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The networks are so small that more threads only get in each other's way."""
    pytest.importorskip("torch").set_num_threads(1)
