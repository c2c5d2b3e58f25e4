"""A report as one HTML file that loads nothing from outside."""

import base64
import io
import threading
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

from ..core.extras import require
from ..core.files import write_whole
from ..core.provenance import versions
from ..fitting.fit import Fit
from ..questions.shapes import shape_notes
from .advice import advice
from .findings import findings, noise_findings, pvalue_table, terms_note
from .noise import noise_notes
from .summary import COEFFICIENTS, Presentation

# matplotlib's style belongs to the process, so threads take turns to set it and to put it back.
_STYLE_LOCK = threading.RLock()


def check_packages() -> None:
    """Fail before any long work if the page could not be made."""
    require("matplotlib", "A report")
    require("jinja2", "A report")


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


def picture(draw: Callable[..., Any], width: float, height: float) -> str:
    """Return a plot as the address of an inline image. No window opens, whatever the backend."""
    with _STYLE_LOCK, require("matplotlib.style", "A report").context("default"):
        figure = require("matplotlib.figure", "A report").Figure(
            (width, height), layout="constrained"
        )
        draw(fig=figure)
        _replace_missing_glyphs(figure)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def size_for(panels: int) -> tuple[float, float]:
    return (8.5, 4.6) if panels == 1 else (10, 3.6 * -(-panels // 2))


def checks(results: Any, fit: Fit, shown: Presentation | None = None) -> list[dict[str, Any]]:
    if shown is not None and shown.checks is not None:
        drawn = picture(results.plot_diagnostics, 10.5, 6.2) if fit.has_rows else None
        return [{"advice": shown.checks, "picture": drawn, "caption": shown.residuals_caption}]
    if (found := fit.diagnostics()) is None or not fit.estimate.testable:
        return []
    drawn = picture(results.plot_diagnostics, 10.5, 6.2) if fit.problem.in_memory else None
    text = advice(fit, found)
    return [{"name": fit.spec.response, "advice": text, "picture": drawn}]


def report_fit(
    path: Any,
    results: Any,
    fit: Fit,
    own: Presentation,
    title: str | None,
    post_selection: Any,
    reference: Any,
) -> Path:
    check_packages()
    post_selection = fit.can_allow_for_search if post_selection is None else post_selection
    scene = results._panels(fit, 0.05, True, post_selection, False, own.shows_knots)
    keys = fit.estimate.design.fixed_keys or fit.estimate.design.keys
    panels = len(scene.painters(None, 0))
    caption = (
        f"The shaded band is a pointwise {scene.band_label}. Brackets above hold 95% intervals."
    )
    if fit.family and scene.sample is not None:
        caption += " Any point with a bar pools neighbouring rows." if fit.family.edges else ""
    if fit.outcome.path is not None and fit.outcome.path.chose:
        caption += f" The data chose the {fit.outcome.path.chose} ({fit.outcome.path.method}). "
        allows = "The band, the slopes and the peaks allow for that, unlike the details below."
        caption += allows if post_selection else "The intervals treat that as fixed."
    size = size_for(panels)
    against = ", ".join(keys[:4] + ["..."] * (len(keys) > 4))
    contrast = partial(results.plot, post_selection=post_selection, reference=reference)
    return write(
        path,
        results,
        fit,
        title=title or f"{fit.spec.response} against {against}",
        formula=fit.spec.formula,
        picture=panels and picture(partial(results.plot, post_selection=post_selection), *size),
        caption=caption,
        contrast=reference is not None and picture(contrast, *size),
        findings=[
            *fit.outcome.details.cautions,
            *findings(fit, own.shape, post_selection),
            *shape_notes(fit),
            *fit.spec.notes,
        ],
        noise=[own.opening, *noise_notes(fit)] if own.opening else noise_findings(results, fit),
        noise_heading=own.opening and "The fit and its assumptions",
        terms=pvalue_table(fit),
        terms_note=terms_note(fit),
        summary=results.summary(),
        diagnostics=checks(results, fit, own),
    )


def write(path: Any, results: Any, fit: Fit, **content: Any) -> Path:
    """Write a page with this content, the search's steps, and what made the fit."""
    content["summary"].parts.sort(key=lambda part: part.title == COEFFICIENTS)
    content |= {"call": fit.call, "versions": fit.versions or versions()}
    if results.selection is not None:
        content["steps"] = results.selection.summary()
        content["steps_picture"] = picture(results.selection.plot, 8.5, 3.8)
    jinja = require("jinja2", "A report")
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return write_whole(path, environment.from_string(template).render(content))
