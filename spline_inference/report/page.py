"""A report as one HTML file that loads nothing from outside."""

from collections.abc import Mapping
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

from ..core.checks import listing
from ..core.extras import require
from ..core.files import write_whole
from ..core.provenance import versions
from ..fitting.fit import Fit
from ..questions.section import variables
from ..questions.shape_tests import shape_notes
from .additive import concurvity_warning
from .advice import advice
from .captions import time_key_of
from .cards import cards
from .figures.images import picture
from .noise_notes import noise_paragraph, residual_warnings
from .opening import first_sentence, opening
from .overview import Overview
from .pvalue_table import pvalue_note, pvalue_table
from .summary import COEFFICIENTS, Presentation
from .tables import Table

_MOST_IN_TITLE = 4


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


def against(fit: Fit) -> str:
    """Return the user's columns, in the order of the formula, for a title."""
    keys = [key for key in fit.estimate.design.fixed_keys if key != time_key_of(fit)]
    used = variables(fit, *keys)
    names = [name for name in fit.spec.column_names if name in used] or keys
    return listing(names, _MOST_IN_TITLE) or "a constant"


def features_table(overviews: Mapping[str, Overview]) -> Table | None:
    """Return the peaks and breaks of the curves of some fits, which go by their labels."""
    rows = [
        [f"{label}, along {curve}" if label else curve, *feature]
        for label, overview in overviews.items()
        for curve, *feature in overview.features()
    ]
    header = ["Curve", "Feature", "Place, with its 95% interval"]
    return Table("", header, rows, words=(0, 1, 2)).shortened(30) if rows else None


def _last_sentence(has_warnings: bool, diagnostics: list[dict[str, Any]]) -> str:
    """Return the end of the opening, which points to any trouble."""
    all_checks = [check for part in diagnostics for check in part["advice"]]
    if failed := [check.name.lower() for check in all_checks if check.needs_action]:
        where = "the warnings and the checks" if has_warnings else "the checks"
        return f"Some assumptions are in question ({listing(failed)}); see {where} below."
    return "See the warnings below." if has_warnings else ""


def report_terms(
    path: Any,
    results: Any,
    fit: Fit,
    shown: Presentation,
    title: str | None,
    overviews: list[Overview],
    lead: str = "",
    **content: Any,
) -> Path:
    """Write the page of any model of terms, with an overview for each of its predictors.

    `lead` says how to read the opening's figures. `content` has what else differs between
    models: the pictures, and the account of the noise.
    """
    diagnostics = checks(results, fit, shown)
    warnings = [*fit.outcome.details.cautions, *residual_warnings(fit)]
    warnings += filter(None, [concurvity_warning(fit)])
    first = f"{first_sentence(results, fit)} {lead}".strip()
    last = _last_sentence(bool(warnings), diagnostics)
    has_several = len(overviews) > 1
    labelled = {part.fit.spec.response if has_several else "": part for part in overviews}
    return write(
        path,
        results,
        fit,
        title=title or f"{fit.spec.response} against {against(fit)}",
        formula=fit.spec.formula,
        findings=[opening(first, overviews, last)],
        effects=[part.table(label) for label, part in labelled.items()],
        features=features_table(labelled),
        warnings=list(dict.fromkeys([*warnings, *shape_notes(fit), *fit.spec.notes])),
        terms=pvalue_table(fit),
        terms_note=pvalue_note(fit),
        summary=results.summary(),
        diagnostics=diagnostics,
        **content,
    )


def _caption(fit: Fit, band: str, shows_rows: bool, post_selection: bool) -> str:
    """Return the note under all the panels."""
    sentences = [f"Any shaded band is a pointwise {band}."]
    if not fit.has_rows and any(len(term.keys) > 1 for term in fit.estimate.design.terms):
        sentences.append("This fit lacks its rows, so any map also shows places that had no data.")
    if fit.family and fit.family.edges and shows_rows:
        sentences.append("Any point with a bar pools neighbouring rows.")
    if (search := fit.outcome.path) is None or not search.chose:
        return " ".join(sentences)
    sentences.append(f"The data chose the {search.chose} ({search.method}).")
    if post_selection:
        allowance = "The band, the slopes and the peaks allow for that, unlike the details below."
    elif fit.averages_its_forms:
        allowance = "The fit is an average over those choices, and its band allows for that."
    else:
        allowance = "The intervals treat that as fixed."
    return " ".join([*sentences, allowance])


def report_fit(
    path: Any,
    results: Any,
    fit: Fit,
    shown: Presentation,
    title: str | None,
    post_selection: Any,
    reference: Any,
) -> Path:
    """Write the page of a fit with one predictor."""
    check_packages()
    post_selection = fit.reports_after_search if post_selection is None else post_selection
    scene = results._panels(fit, 0.05, True, post_selection, False, shown.shows_knots)
    overview = Overview(fit, shown.shape, post_selection)
    contrast = None
    if reference is not None:
        draw = partial(results.plot, post_selection=post_selection, reference=reference)
        contrast = picture(draw, *size_for(len(scene.painters(None, 0))))
    return report_terms(
        path,
        results,
        fit,
        shown,
        title,
        [overview],
        cards=cards(scene, overview),
        caption=_caption(fit, scene.band_label, scene.sample is not None, post_selection),
        contrast=contrast,
        noise=[shown.opening] if shown.opening else noise_paragraph(results, fit),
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
