import pytest
from matplotlib.figure import Figure


@pytest.fixture
def no_figures(monkeypatch):
    """Leave the files of figures empty, since rendering them takes most of a small run's time."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
