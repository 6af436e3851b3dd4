import pytest

from tests.release.effects import no_figures


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The networks are so small that more threads only get in each other's way."""
    pytest.importorskip("torch").set_num_threads(1)


@pytest.fixture(autouse=True)
def _skip_figures(request):
    """Only a test that asks for `figures` has the learning curve drawn."""
    if "figures" in request.fixturenames:
        yield
    else:
        with no_figures():
            yield


@pytest.fixture
def figures():
    """Draw the figures."""
