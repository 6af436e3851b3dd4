"""Colours, fonts, and users' names as plain text."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib import colors, font_manager

from cfenv.arrays import Floats
from cfenv.text import printable

INK, MUTED, FAINT, PAPER = "#1f2933", "#66717e", "#d5dae0", "#f7f8fa"
GOOD, BAD = "#1b7f4b", "#d1192e"

# Okabe and Ito's colour-blind-safe hues come first. Red is kept for what is wrong.
_OPERATORS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#6a4c9c", "#8c6d31")
_OTHER_SCRIPTS = (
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
    """(M + 1, 3) in RGB. The last row is grey, so that the index −1 means no operator."""
    hues = np.linspace(0.08, 0.88, operators)
    many = [colors.hsv_to_rgb((hue, 0.8, 0.85 - 0.25 * (m % 2))) for m, hue in enumerate(hues)]
    chosen: list[Any] = list(_OPERATORS[:operators]) if operators <= len(_OPERATORS) else many
    return np.array([colors.to_rgb(colour) for colour in [*chosen, MUTED]])


def label(text: object, width: int) -> str:
    """The text on one line of at most `width` characters. Both ends stay, as they tell most."""
    line = printable(text)
    if len(line) <= width:
        return line
    tail = (width - 1) // 3
    return f"{line[: width - 1 - tail]}…{line[len(line) - tail :]}"


@functools.cache
def _settings() -> dict[str, Any]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return {
        "text.parse_math": False,
        "font.family": ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)],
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
    """Our settings in place of the caller's, which may ask for TeX or another size."""
    with mpl.style.context(["default", _settings()]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield
