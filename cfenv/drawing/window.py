"""The picture on screen, for `render_mode="human"`."""

from typing import Any

from matplotlib.figure import Figure

from cfenv.drawing.figure import DPI, SIZE_IN, Subject, draw
from cfenv.drawing.style import house_style


class Window:
    """One window that each `show` redraws. Without a display, nothing appears."""

    def __init__(self) -> None:
        self._figure: Figure | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy opens a window of its own."""
        return type(self), ()

    def show(self, evaluation: Subject, title: str | None = None) -> None:
        """Draw the plan and return at once. A window that the user has closed opens again."""
        from matplotlib import pyplot

        figure = self._figure
        if figure is None or not pyplot.fignum_exists(figure.number):
            current = pyplot.gcf() if pyplot.get_fignums() else None
            figure = self._figure = pyplot.figure(figsize=SIZE_IN, dpi=DPI, facecolor="white")
            if current is not None:
                pyplot.figure(current)  # The caller's own plotting must not land in our window.
            if figure.canvas.required_interactive_framework:
                figure.show()
        with house_style():
            figure.clear()
            draw(figure, evaluation, title)
            if figure.canvas.required_interactive_framework:
                figure.canvas.draw()
                figure.canvas.flush_events()

    def close(self) -> None:
        """Close the window, if one is open."""
        if self._figure is not None:
            from matplotlib import pyplot

            pyplot.close(self._figure)
            self._figure = None
