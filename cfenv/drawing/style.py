"""What all pictures share: their size, colours, fonts, labels and legends."""

import contextlib
import functools
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib import colors, font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cfenv.arrays import Floats, Ints
from cfenv.model.network import Network
from cfenv.text import printable

SIZE_IN, DPI = (11.2, 6.4), 100
"""A picture is 1120 × 640 pixels, because video encoders want multiples of 16."""
MARGIN = 0.045
"""The left edge of the title and the map, as a fraction of the picture's width."""
MAX_TICK_LABELS = 16

INK, MUTED, FAINT, PAPER = "#1f2933", "#66717e", "#d5dae0", "#f7f8fa"
GOOD, BAD = "#1b7f4b", "#d1192e"

# Okabe and Ito's colour-blind-safe hues come first. Red is kept for what is wrong.
_OPERATOR_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#6a4c9c", "#8c6d31")
_SCENARIO_STYLES = {"Fixed operators": ("#d55e00", "s"), "Flexible operators": ("#0072b2", "o")}
# Methods never take a scenario's colour.
_METHOD_COLOURS = ("#009e73", "#e69f00", "#cc79a7", "#6a4c9c", "#56b4e9", "#8c6d31", "#a6b727")
_MARKERS = "osD^vPXph<>"
_FALLBACK_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Hiragino Sans",
    "Arial Unicode MS",
    "WenQuanYi Zen Hei",
    "Droid Sans Fallback",
)


def operator_colours(operators: int) -> Floats:
    """Return RGB colours (M + 1, 3). The last is grey, for the index −1 of no operator."""
    hues = np.linspace(0.08, 0.88, operators)
    many = [colors.hsv_to_rgb((hue, 0.8, 0.85 - 0.25 * (m % 2))) for m, hue in enumerate(hues)]
    chosen: list[Any] = (
        list(_OPERATOR_COLOURS[:operators]) if operators <= len(_OPERATOR_COLOURS) else many
    )
    return np.array([colors.to_rgb(colour) for colour in [*chosen, MUTED]])


def series_styles(names: Sequence[str]) -> dict[str, tuple[Any, str]]:
    """Give each name in a legend a colour and a marker of its own.

    "Fixed operators" and "Flexible operators" have the same style in every figure. So has the
    first name that starts with "optimum" or "best found", which is black.
    """
    best = [name for name in names if name.lower().startswith(("optimum", "best found"))]
    reserved = _SCENARIO_STYLES | dict.fromkeys(best[:1], (INK, "*"))
    others = [name for name in dict.fromkeys(names) if name not in reserved]
    few = len(others) <= len(_METHOD_COLOURS)
    colours = _METHOD_COLOURS if few else map(tuple, operator_colours(len(others)))
    return reserved | dict(zip(others, zip(colours, itertools.cycle(_MARKERS)), strict=False))


def label(text: object, width: int) -> str:
    """Return a user's text on one line of at most `width` characters.

    A longer text loses its middle, because names mostly differ at their start or end.
    """
    line = printable(text)
    if len(line) <= width:
        return line
    tail = (width - 1) // 3
    return f"{line[: width - 1 - tail]}…{line[len(line) - tail :]}"


def tinted(colour: Floats, tint: float) -> Floats:
    """Mix a colour with black (a tint down to −1) or with white (a tint up to 1)."""
    return colour * (1 - abs(tint)) + max(tint, 0)


def operator_labels(network: Network) -> list[str]:
    """Return the operators' names, with a bare number such as "0" written as "operator 0"."""
    return [f"operator {name}" if name.isdecimal() else name for name in network.operator_names]


def labelled_ticks(count: int) -> Ints:
    """Return evenly spaced indices below `count`, few enough that each can have a label."""
    return np.arange(0, count, math.ceil(count / MAX_TICK_LABELS))


def draw_title(figure: Figure, title: str, width: int = 90) -> None:
    """Write the picture's title at its top left, shortened to `width` characters."""
    figure.text(MARGIN, 0.945, label(title, width), size=13, weight="bold")


def draw_legend(axes: Axes, handles: Sequence[Artist], **options: Any) -> None:
    """Draw a compact legend in one row. The options are those of `Axes.legend`."""
    spacing = {"borderaxespad": 0.2, "borderpad": 0.2, "handlelength": 1.1, "columnspacing": 1.0}
    options = spacing | options
    axes.legend(handles=handles, ncols=len(handles), handletextpad=0.4, **options)


@functools.cache
def _rc_params() -> dict[str, Any]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return {
        "text.parse_math": False,
        "font.family": ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)],
        "font.size": 9,
        "text.color": INK,
        "axes.edgecolor": FAINT,
        "axes.labelcolor": MUTED,
        "axes.titlesize": 10,
        "axes.titleweight": "bold",
        "axes.titlelocation": "left",
        "axes.formatter.useoffset": False,
        "axes.formatter.limits": (-5, 9),
        "xtick.color": FAINT,
        "ytick.color": FAINT,
        "xtick.labelcolor": MUTED,
        "ytick.labelcolor": MUTED,
        "legend.frameon": False,
        "legend.fontsize": 8.5,
        "pdf.fonttype": 42,
        "svg.hashsalt": "cfenv",
    }


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Use our matplotlib settings in place of the caller's, which may ask for TeX."""
    with mpl.style.context(["default", _rc_params()]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield
