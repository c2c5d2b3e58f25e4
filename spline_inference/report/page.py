"""A report as one HTML file that loads nothing from outside."""

from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

from ..core.checks import listing
from ..core.extras import require
from ..core.files import write_whole
from ..core.provenance import versions
from ..fitting.fit import Fit
from ..questions.shape_tests import shape_notes
from .advice import advice
from .cards import cards
from .figures.images import picture
from .findings import first_sentence, noise_findings, pvalue_table, terms_note
from .noise_notes import noise_notes
from .overview import Overview, opening
from .summary import COEFFICIENTS, Presentation
from .tables import Table


def check_packages() -> None:
    """Fail before any long work if the page could not be made."""
    require("matplotlib", "A report")
    require("jinja2", "A report")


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


def summed_up(
    results: Any, fit: Fit, overviews: list[Overview], diagnostics: list[dict[str, Any]]
) -> dict[str, Any]:
    """Return the top of a page: its opening, its tables of terms and features, and its notes."""
    concerns = [
        check.name.lower() for part in diagnostics for check in part["advice"] if check.is_open
    ]
    warnings = [*fit.outcome.details.cautions, *shape_notes(fit), *fit.spec.notes]
    last = f"The checks below question its assumptions: {listing(concerns)}." if concerns else ""
    titles = [part.fit.spec.response if len(overviews) > 1 else "" for part in overviews]
    features = [
        [f"{title}, along {curve}" if title else curve, *feature]
        for part, title in zip(overviews, titles, strict=True)
        for curve, *feature in part.features()
    ]
    header = ["Curve", "Feature", "Place, with its 95% interval"]
    return {
        "findings": [opening(first_sentence(results, fit), overviews, last)],
        "effects": [part.table(title) for part, title in zip(overviews, titles, strict=True)],
        "features": features and Table("", header, features, words=(0, 1, 2)).shortened(30),
        "warnings": list(dict.fromkeys(warnings)),
    }


def report_fit(
    path: Any,
    results: Any,
    fit: Fit,
    shown: Presentation,
    title: str | None,
    post_selection: Any,
    reference: Any,
) -> Path:
    check_packages()
    post_selection = fit.reports_after_search if post_selection is None else post_selection
    scene = results._panels(fit, 0.05, True, post_selection, False, shown.shows_knots)
    keys = fit.estimate.design.fixed_keys or fit.estimate.design.keys
    panels = len(scene.painters(None, 0))
    caption = (
        f"The shaded band is a pointwise {scene.band_label}. Brackets above hold 95% intervals."
    )
    if not fit.has_rows and any(len(term.keys) > 1 for term in fit.estimate.design.terms):
        caption += " This fit lacks its rows, so any map also shows places that had no data."
    if fit.family and scene.sample is not None:
        caption += " Any point with a bar pools neighbouring rows." if fit.family.edges else ""
    if fit.outcome.path is not None and fit.outcome.path.chose:
        caption += f" The data chose the {fit.outcome.path.chose} ({fit.outcome.path.method}). "
        allows = "The band, the slopes and the peaks allow for that, unlike the details below."
        if post_selection:
            caption += allows
        elif fit.averages_its_forms:
            caption += "The fit is an average over those choices, and its band allows for that."
        else:
            caption += "The intervals treat that as fixed."
    size, overview = size_for(panels), Overview(fit, shown.shape, post_selection)
    diagnostics = checks(results, fit, shown)
    against = ", ".join([*keys[:4], "..."] if len(keys) > 4 else keys)
    contrast = partial(results.plot, post_selection=post_selection, reference=reference)
    return write(
        path,
        results,
        fit,
        title=title or f"{fit.spec.response} against {against}",
        formula=fit.spec.formula,
        cards=cards(scene, overview),
        caption=caption,
        contrast=reference is not None and picture(contrast, *size),
        **summed_up(results, fit, [overview], diagnostics),
        noise=[shown.opening, *noise_notes(fit)] if shown.opening else noise_findings(results, fit),
        noise_heading=shown.opening and "The fit and its assumptions",
        terms=pvalue_table(fit),
        terms_note=terms_note(fit),
        summary=results.summary(),
        diagnostics=diagnostics,
    )


def write(path: Any, results: Any, fit: Fit, **content: Any) -> Path:
    """Write a page with this content, the search's steps, and what made the fit."""
    content["summary"].parts.sort(key=lambda part: part.title == COEFFICIENTS)
    # A warning that the page gives above is not repeated under the summary.
    above = [*content.get("warnings", ()), *content.get("noise", ())]
    above += [check.text for part in content.get("diagnostics", ()) for check in part["advice"]]
    content["summary"].notes = [note for note in content["summary"].notes if note not in above]
    content |= {"call": fit.call, "versions": fit.versions or versions()}
    if results.selection is not None:
        content["steps"] = results.selection.summary()
        content["steps_picture"] = picture(results.selection.plot, 8.5, 3.8)
    jinja = require("jinja2", "A report")
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return write_whole(path, environment.from_string(template).render(content))
