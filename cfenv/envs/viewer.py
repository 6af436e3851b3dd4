"""An environment's render modes. matplotlib is loaded with the first picture."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cfenv.drawing import Window
    from cfenv.drawing.figure import Subject


class Viewer:
    """Draws plans into an array or a window."""

    def __init__(self, mode: str | None, modes: list[str]) -> None:
        if mode is not None and mode not in modes:
            raise ValueError(f"render_mode must be None or one of {modes}, not {mode!r}")
        self._mode = mode
        self._window: Window | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}

    def render(self, evaluation: "Subject") -> Any:
        """An image (H, W, 3) in "rgb_array" mode, and None in "human" mode."""
        from cfenv import drawing

        if self._mode == "rgb_array":
            return drawing.rgb_array(evaluation)
        self._window = self._window or drawing.Window()
        self._window.show(evaluation)
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            self._window.close()
            self._window = None
