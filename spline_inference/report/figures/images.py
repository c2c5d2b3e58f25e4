"""Plots as images that a page can hold. No window opens, whatever the backend."""

import base64
import io
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ...core.extras import require

# matplotlib's style belongs to the process, so threads take turns to set it and to put it back.
_STYLE_LOCK = threading.RLock()


@contextmanager
def plain_style() -> Iterator[None]:
    with _STYLE_LOCK, require("matplotlib.style", "A report").context("default"):
        yield


def new_figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "A report").Figure((width, height), layout="constrained")


def _replace_missing_glyphs(figure: Any) -> None:
    """Write a box for each character that the font lacks, as matplotlib would with a warning."""
    fonts = require("matplotlib.font_manager", "A report")
    glyphs = fonts.get_font(fonts.findfont(fonts.FontProperties())).get_charmap()

    def drawable(text: str) -> str:
        return "".join(
            letter if letter == "\n" or ord(letter) in glyphs else "\N{WHITE SQUARE}"
            for letter in text
        )

    # Tick labels are written afresh at each drawing, unless they are fixed.
    for axis in figure.findobj(require("matplotlib.axis", "A report").Axis):
        labels = [label.get_text() for label in axis.get_ticklabels()]
        if (replaced := list(map(drawable, labels))) != labels:
            axis.set_ticks(axis.get_ticklocs(), replaced)
    for text in figure.findobj(require("matplotlib.text", "A report").Text):
        text.set_text(drawable(text.get_text()))


def as_address(figure: Any) -> str:
    """Return a figure as the address of an inline image."""
    _replace_missing_glyphs(figure)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def picture(draw: Callable[..., Any], width: float, height: float) -> str:
    with plain_style():
        draw(fig=(figure := new_figure(width, height)))
        return as_address(figure)
