"""The whole picture: as a figure, a file or an array."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from cfenv.drawing.bars import draw_power, draw_rates
from cfenv.drawing.frame import Frame, draw_frame
from cfenv.drawing.schedule import draw_schedules
from cfenv.drawing.sites import draw_sites
from cfenv.drawing.style import BAD, GOOD, house_style, label
from cfenv.io.atomic import PathLike, atomic_path, check_writable
from cfenv.model.evaluation import Evaluation
from cfenv.text import counted, sized
from cfenv.timeline.report import TimelineEvaluation

Subject = Evaluation | TimelineEvaluation | Mapping[str, TimelineEvaluation] | Frame

SIZE_IN, DPI = (11.2, 6.4), 100
"""1120 × 640 pixels: video encoders want multiples of 16."""
_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".webp", ".tif", ".tiff")
_MARK = "Drawn by cfenv"


def _verdict(evaluation: Evaluation) -> str:
    power = (
        f"busiest operator {evaluation.max_power_w:,.1f} W, total {evaluation.total_power_w:,.1f} W"
    )
    if evaluation.feasible:
        return f"Feasible: {power}"
    missed = int(evaluation.misses_target.sum())
    asked = int((~evaluation.problem.idle).sum())
    causes = [f"{missed} of {counted(asked, 'UE')} below target"] if missed else []
    if evaluation.overload > 0:
        causes.append("a cloud is over capacity")
    return f"Not feasible: {', '.join(causes) or label(evaluation.violations[0], 70)}; {power}"


def _map_axes(figure: Figure) -> Axes:
    height = 0.76
    return figure.add_axes((0.045, 0.08, height * SIZE_IN[1] / SIZE_IN[0], height))


def _draw_plan(figure: Figure, evaluation: Evaluation, title: str | None) -> None:
    problem = evaluation.problem
    if title is None:
        title = f"{sized(*problem.network.size)}, {problem.scenario} scenario"
    figure.text(0.045, 0.945, label(title, 90), size=13, weight="bold")
    figure.text(0.045, 0.905, _verdict(evaluation), size=10, c=GOOD if evaluation.feasible else BAD)
    draw_sites(_map_axes(figure), evaluation)
    draw_power(figure.add_axes((0.575, 0.5, 0.4, 0.29)), evaluation)
    draw_rates(figure.add_axes((0.575, 0.115, 0.4, 0.23)), evaluation)


def draw(figure: Figure, evaluation: Subject, title: str | None) -> None:
    """Fill an empty figure. The layout is fixed, so that the frames of an episode line up."""
    if isinstance(evaluation, Evaluation):
        return _draw_plan(figure, evaluation, title)
    if isinstance(evaluation, Frame):
        return draw_frame(figure, _map_axes(figure), evaluation, title)
    reports = evaluation if isinstance(evaluation, Mapping) else {"": evaluation}
    for report in reports.values():
        if not isinstance(report, TimelineEvaluation):
            raise TypeError(
                "the picture needs an Evaluation, such as problem.evaluate(links) or "
                f"result.evaluation, or a dict of a timeline's, not a {type(report).__name__}"
            )
    return draw_schedules(figure, reports, title)


def picture(evaluation: Subject, title: str | None = None) -> Figure:
    """A plan on a map, with power and rates; or a schedule, or a dict of them, against time."""
    with house_style():
        figure = Figure(figsize=SIZE_IN, dpi=DPI)
        FigureCanvasAgg(figure)
        draw(figure, evaluation, title)
    return figure


def check_picture_path(path: PathLike) -> None:
    """Raise what `save_picture` would, so that a long run can fail before it starts."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise ValueError(f"cannot draw to {path}: the name must end in {', '.join(_FORMATS)}")
    check_writable(path)


def _marking(path: Path) -> dict[str, Any]:
    """What puts our mark into a file of this format."""
    if path.suffix.lower() in (".png", ".pdf", ".svg"):
        return {"metadata": {"Creator": _MARK}}
    exif = Image.Exif()
    exif[0x0131] = _MARK  # The tag "Software"
    return {"pil_kwargs": {"exif": exif.tobytes()}}


def save_picture(evaluation: Subject, path: PathLike, title: str | None = None) -> None:
    """Write the picture atomically, in the format that the name ends in."""
    check_picture_path(path)
    figure = picture(evaluation, title)
    with house_style(), atomic_path(path, lambda old: _MARK.encode() in old.read_bytes()) as draft:
        write_figure(figure, draft, dpi=1.5 * DPI, **_marking(draft))


def write_figure(figure: Figure, path: Path, **options: Any) -> None:
    """As `savefig`, but through memory, since its PDF and JPEG writers can hide a full disk."""
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), **options)
    path.write_bytes(content.getbuffer())


def rgb_array(evaluation: Subject, title: str | None = None) -> NDArray[np.uint8]:
    """The picture as (640, 1120, 3) pixels."""
    canvas = FigureCanvasAgg(picture(evaluation, title))
    with house_style():
        pixels, (width, height) = canvas.print_to_buffer()  # type: ignore[no-untyped-call]
    return np.frombuffer(pixels, np.uint8).reshape(height, width, 4)[..., :3].copy()
