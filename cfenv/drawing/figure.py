"""The entry points for drawing: a picture as a figure, a file, an array or a window."""

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from cfenv.drawing.comparison import MAX_SCHEDULES, draw_comparison
from cfenv.drawing.plan import draw_allocation, draw_plan
from cfenv.drawing.schedule import Frame, draw_frame, draw_schedules, spans_hours
from cfenv.drawing.style import DPI, SIZE_IN, draw_title, house_style
from cfenv.io.atomic import PathLike, atomic_path, check_writable
from cfenv.model.problem import Evaluation
from cfenv.model.rates import RateEvaluation
from cfenv.text import sized
from cfenv.timeline.problem import TimelineEvaluation

Subject = (
    Evaluation | RateEvaluation | TimelineEvaluation | Mapping[str, TimelineEvaluation] | Frame
)
"""What can be drawn: a plan, a power allocation, schedules, or one frame of an episode."""

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".webp", ".tif", ".tiff", ".gif")
_MAX_SIDE_BY_SIDE = 3
_MAX_FRAMES, _FRAME_MS = 72, 400
_CREATOR = "Drawn by cfenv"
"""Written into each file's metadata, so that we replace only pictures that we drew."""


def _draw_subject(figure: Figure, evaluation: Subject, title: str | None) -> None:
    """Fill an empty figure. The layout is fixed, so that the frames of an episode line up."""
    if isinstance(evaluation, Evaluation):
        return draw_plan(figure, evaluation, title)
    if isinstance(evaluation, RateEvaluation):
        return draw_allocation(figure, evaluation, title)
    if isinstance(evaluation, Frame):
        return draw_frame(figure, evaluation, title)
    reports = _named_schedules(evaluation)
    *_, last = reports.values()
    draw_title(figure, _setting(*reports.values()) if title is None else title, width=100)
    if len(reports) > (1 if spans_hours(last.timeline) else _MAX_SIDE_BY_SIDE):
        return draw_comparison(figure, reports)
    return draw_schedules(figure, reports)


def _named_schedules(evaluation: Any) -> Mapping[str, TimelineEvaluation]:
    """Check for the evaluation of one schedule, or a dict of some that can share a picture."""
    reports = evaluation if isinstance(evaluation, Mapping) else {"": evaluation}
    for report in reports.values():
        if not isinstance(report, TimelineEvaluation):
            raise TypeError(
                "the picture needs an Evaluation, such as problem.evaluate(links) or "
                f"result.evaluation, or a dict of a timeline's, not a {type(report).__name__}"
            )
    if not 1 <= len(reports) <= MAX_SCHEDULES:
        raise ValueError(f"a picture holds 1 to {MAX_SCHEDULES} schedules, not {len(reports)}")
    if len({(each.links.shape, each.timeline.slot_s) for each in reports.values()}) > 1:
        raise ValueError(
            "schedules in one picture must have equal numbers of slots, UEs and APs, and slots of "
            "one length"
        )
    return {str(name): report for name, report in reports.items()}


def _setting(*reports: TimelineEvaluation) -> str:
    """Describe what the schedules of a picture have in common."""
    words = [sized(*reports[0].timeline.size)]
    if len({report.scenario for report in reports}) == 1:
        words.append(f"{reports[0].scenario} scenario")
    if all(report.parameters.get("sleep") == "deep" for report in reports):
        words.append("deep sleep")
    return ", ".join(words)


def picture(evaluation: Subject, title: str | None = None) -> Figure:
    """Draw a plan or a schedule as a matplotlib figure.

    A plan is shown on a map, beside each operator's power and each UE's spectral efficiency. A
    schedule is shown against time. The figure is not registered with pyplot.

    Args:
        evaluation: The evaluation of a plan or of a schedule. A dict from names to the evaluations
            of up to 20 schedules compares their costs with the last one's. Up to three stand side
            by side. More than three, or several that last over 3 hours, are drawn as curves.
        title: The title. By default it gives the network's size and the scenario.

    Returns:
        A figure of 11.2 × 6.4 inches.

    Example:
        >>> import cfenv
        >>> from cfenv.drawing import picture
        >>> network = cfenv.generate(seed=0)
        >>> links = network.ue_operator[:, None] == network.ap_operator
        >>> evaluation = cfenv.Problem(network).evaluate(links)
        >>> picture(evaluation, "All links").get_size_inches().tolist()
        [11.2, 6.4]
    """
    with house_style():
        figure = Figure(figsize=SIZE_IN, dpi=DPI)
        FigureCanvasAgg(figure)
        _draw_subject(figure, evaluation, title)
    return figure


def check_picture_path(path: PathLike) -> None:
    """Raise the error that `save_picture` would, so that a long run can fail before it starts."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise ValueError(f"cannot draw to {path}: the name must end in {', '.join(_FORMATS)}")
    check_writable(path)


def _creator_metadata(path: Path) -> dict[str, Any]:
    """Return the options of `savefig` that name cfenv as the creator, in the path's format."""
    if path.suffix.lower() in (".png", ".pdf", ".svg"):
        return {"metadata": {"Creator": _CREATOR}}
    exif = Image.Exif()
    exif[0x0131] = _CREATOR  # The tag "Software"
    return {"pil_kwargs": {"exif": exif.tobytes()}}


def save_picture(evaluation: Subject, path: PathLike, title: str | None = None) -> None:
    """Draw a plan or a schedule, and write the picture to a file atomically.

    If the path holds a file that cfenv did not draw, that file is kept under another name, with a
    warning.

    Args:
        evaluation: What to draw, as for `picture`.
        path: The file. Its ending chooses the format: .png, .pdf, .svg, .jpg, .webp or .tif.
            With .gif a schedule, or the first of a dict, is animated on its map. An animation has
            at most 72 frames, so it skips slots of a longer timeline evenly.
        title: The title. By default it gives the network's size and the scenario.

    Example:
        >>> import cfenv
        >>> from cfenv.drawing import save_picture
        >>> network = cfenv.generate(seed=0)
        >>> links = network.ue_operator[:, None] == network.ap_operator
        >>> evaluation = cfenv.Problem(network).evaluate(links)
        >>> save_picture(evaluation, "plan.png")
    """
    check_picture_path(path)
    is_gif = Path(path).suffix.lower() == ".gif"
    drawn = _animation(evaluation, title) if is_gif else picture(evaluation, title)
    with (
        house_style(),
        atomic_path(path, lambda old: _CREATOR.encode() in old.read_bytes()) as draft,
    ):
        if isinstance(drawn, bytes):
            draft.write_bytes(drawn)
        else:
            write_figure(drawn, draft, dpi=1.5 * DPI, **_creator_metadata(draft))


def _animation(evaluation: Subject, title: str | None) -> bytes:
    """Return the content of a GIF file. Anything other than a schedule makes a single frame."""
    frames: list[Subject] = [evaluation]
    if not isinstance(evaluation, Evaluation | RateEvaluation | Frame):
        name, report = next(iter(_named_schedules(evaluation).items()))
        title = (name or f"Schedule, {report.scenario} scenario") if title is None else title
        slots = range(0, len(report.active), math.ceil(len(report.active) / _MAX_FRAMES))
        frames = [Frame(report.timeline, report, t) for t in slots]
    pixels = [rgb_array(frame, title) for frame in frames]
    # With one small palette for all frames, the file holds only the pixels that change.
    sample = Image.fromarray(np.vstack(pixels[:: len(pixels) // 8 + 1]))
    palette = sample.quantize(128, Image.Quantize.FASTOCTREE)
    first, *rest = (
        Image.fromarray(each).quantize(palette=palette, dither=Image.Dither.NONE) for each in pixels
    )
    content, options = io.BytesIO(), {"duration": _FRAME_MS, "loop": 0, "comment": _CREATOR}
    first.save(content, "GIF", save_all=True, append_images=rest, **options)
    return content.getvalue()


def write_figure(figure: Figure, path: Path, **options: Any) -> None:
    """As `savefig`, but through memory, since its PDF and JPEG writers can hide a full disk."""
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), **options)
    path.write_bytes(content.getbuffer())


def rgb_array(evaluation: Subject, title: str | None = None) -> NDArray[np.uint8]:
    """Draw a plan or a schedule as an array of pixels, such as a frame of a video.

    Args:
        evaluation: What to draw, as for `picture`.
        title: The title. By default it gives the network's size and the scenario.

    Returns:
        (640, 1120, 3): red, green and blue from 0 to 255.

    Example:
        >>> import cfenv
        >>> from cfenv.drawing import rgb_array
        >>> network = cfenv.generate(seed=0)
        >>> links = network.ue_operator[:, None] == network.ap_operator
        >>> evaluation = cfenv.Problem(network).evaluate(links)
        >>> rgb_array(evaluation).shape
        (640, 1120, 3)
    """
    canvas = FigureCanvasAgg(picture(evaluation, title))
    with house_style():
        pixels, (width, height) = canvas.print_to_buffer()  # type: ignore[no-untyped-call]
    return np.frombuffer(pixels, np.uint8).reshape(height, width, 4)[..., :3].copy()


class Window:
    """A window on screen that each call of `show` redraws, as for `render_mode="human"`.

    Without a display, nothing appears.

    Example:
        >>> import cfenv
        >>> from cfenv.drawing import Window
        >>> network = cfenv.generate(seed=0)
        >>> links = network.ue_operator[:, None] == network.ap_operator
        >>> evaluation = cfenv.Problem(network).evaluate(links)
        >>> window = Window()
        >>> window.show(evaluation)
        >>> window.close()
    """

    def __init__(self) -> None:
        self._figure: Figure | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without the figure, so that a copy opens a window of its own."""
        return type(self), ()

    def show(self, evaluation: Subject, title: str | None = None) -> None:
        """Redraw the window and return at once. If the user has closed it, it opens again.

        Args:
            evaluation: What to draw, as for `picture`.
            title: The title. By default it gives the network's size and the scenario.
        """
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
            _draw_subject(figure, evaluation, title)
            if figure.canvas.required_interactive_framework:
                figure.canvas.draw()
                figure.canvas.flush_events()

    def close(self) -> None:
        """Close the window, if one is open."""
        if self._figure is not None:
            from matplotlib import pyplot

            pyplot.close(self._figure)
            self._figure = None
