"""What all figures share. Labels are text: Matplotlib must never read a "$" in one as mathematics."""

import contextlib
import io
import re
import warnings
from typing import Any

import matplotlib
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#222b33", "#77828c", "#d5dade"
SERIES = (BLUE, GREEN, ORANGE, SKY, PURPLE, INK)
FONT = "DejaVu Sans"  # comes with matplotlib, and is as wide as any that a viewer would put in its place

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "font.family": "sans-serif",
    "font.sans-serif": [FONT, "Verdana", "Arial"],
    "svg.fonttype": "none",
    "svg.hashsalt": "slnc",
    "pdf.fonttype": 42,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


def styled() -> contextlib.AbstractContextManager[None]:
    return matplotlib.rc_context(_SETTINGS)


def label(text: str, most: int = 32) -> str:
    """A user's label, fit for a picture: XML allows no control characters."""
    text = re.sub(r"[\x00-\x1f\x7f\ufffe\uffff]", " ", text)
    return text if len(text) <= most else text[: most - 1] + "…"


def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        figure.savefig(buffer, format=kind, dpi=150, metadata=undated.get(kind))
    if kind != "svg" and any("Glyph" in str(complaint.message) for complaint in complaints):
        warnings.warn(f"the font lacks some letters of the labels in {kind.upper()}; SVG shows them", stacklevel=1)
    return buffer.getvalue()
