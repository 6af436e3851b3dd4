"""What the figures of all runs share."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from cfenv.drawing.style import FAINT, house_style


@contextlib.contextmanager
def figure_at(path: Path, width_in: float, height_in: float) -> Iterator[Figure]:
    """An empty figure, which is saved when the block ends."""
    with house_style():
        figure = Figure(figsize=(width_in, height_in), layout="constrained")
        FigureCanvasAgg(figure)
        yield figure
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(axis="y", color=FAINT, linewidth=0.6)
            axes.set_axisbelow(True)
        undated = {"CreationDate": None} if path.suffix == ".pdf" else None
        figure.savefig(path, dpi=150, metadata=undated)
