"""A report as one HTML file that loads nothing from outside."""

import base64
import io
import warnings
from collections.abc import Callable
from importlib import resources
from typing import Any

from ..core.extras import require


def check_packages() -> None:
    """Fail before any long work if the page could not be made."""
    require("matplotlib", "A report")
    require("jinja2", "A report")


def picture(draw: Callable[..., Any], width: float, height: float) -> str:
    """Return a plot as the address of an inline image. No window opens, whatever the backend."""
    with require("matplotlib.style", "A report").context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure = require("matplotlib.figure", "A report").Figure(
            (width, height), layout="constrained"
        )
        draw(fig=figure)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def render(**content: Any) -> str:
    jinja = require("jinja2", "A report")
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return str(environment.from_string(template).render(content))
