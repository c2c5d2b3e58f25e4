"""A report's sentences: the shape of each curve, the noise, and a test for each term."""

from typing import Any

import numpy as np

from ..basis.terms import Term
from ..core.checks import listing
from ..fitting.additive import variance_components
from ..fitting.effect_tests import available_tests, named_terms
from ..fitting.fit import Fit
from ..fitting.interactions import admitted_terms, importance
from ..questions.groups import by_group, leading_terms
from ..questions.section import Section
from ..solve.families import Binomial
from ..solve.survival.cox import Cox
from .additive import by_group_note
from .course import Course
from .family_notes import family_line, mean_name, scale_name
from .figures.panels import term_label, tested_label
from .noise_notes import choice_note, noise_line, noise_notes
from .numbers import probability, rounded
from .tables import Table

# Curves that are put into words, which is as many as anyone would read.
_MOST_CURVES = 12
_NO_EFFECT = 0.005  # Degrees of freedom that a summary rounds to zero.
_SHAPES = ("step function", "broken line", "quadratic spline", "cubic spline")
_POLYNOMIALS = ("constant", "straight line", "parabola", "cubic polynomial")


def _shape(term: Term, course: Course) -> str:
    space = term.margins[0].space
    if term.name in course.section.fit.outcome.details.terms:
        return "smooth in pieces" if course.section.kinks.size else "smooth"
    if not space.knots.size and space.natural:
        return "a straight line"
    if not space.knots.size:
        high = f"polynomial of degree {space.degree}"
        return f"a {_POLYNOMIALS[space.degree] if space.degree < 4 else high}"
    shape = _SHAPES[space.degree] if space.degree < 4 else f"spline of degree {space.degree}"
    if space.natural and space.reach:
        return f"a restricted cubic spline with {space.breaks.size} knots"
    if space.knots.size > 8:
        return f"a {shape} with {space.knots.size} knots"
    noun = "knots" if space.knots.size > 1 else "a knot"
    return f"a {shape} with {noun} at {course.name} = {listing(map(course.at, space.knots), 8)}"


def _inner(course: Course) -> str:
    key = course.section.margin.key
    return f" (as a function of {key})" if key != course.name else ""


def is_idle(fit: Fit, name: str) -> bool:
    """Whether a term is a smooth that has been shrunk to zero."""
    smooth = fit.outcome.details.terms.get(name)
    return smooth is not None and smooth.edf < _NO_EFFECT


def _idle(fit: Fit) -> list[str]:
    return [name for name in fit.outcome.details.terms if is_idle(fit, name)]


def has_one_curve(fit: Fit) -> bool:
    design = fit.estimate.design
    return bool(design.margins) and len(design.keys) == 1 and not _idle(fit)


def time_key_of(fit: Fit) -> str | None:
    """Return the input that is a Cox model's time, if any effect changes with that."""
    return fit.family.follow_up.time_key if isinstance(fit.family, Cox) else None


def _response(fit: Fit) -> str:
    return f"the {mean_name(fit)}" if isinstance(fit.family, Binomial) else mean_name(fit)


def _scale(fit: Fit) -> str:
    return "" if fit.spec.link.is_identity else f", on the {scale_name(fit)} scale"


def first_sentence(results: Any, fit: Fit) -> str:
    """Say what was fitted to how many rows, and for least squares how well."""
    count = len(set(fit.estimate.design.fixed_keys) - {time_key_of(fit)})
    variables = f"{count} variable{'' if count == 1 else 's'}"
    start = f"This model fits {fit.spec.response} on {variables}, in {fit.spec.nobs:,} rows"
    if fit.family or fit.noise.kinds or not hasattr(results, "rsquared"):
        return f"{start}."
    if not (fit.estimate.testable and results.rsquared >= 0):
        return f"{start}."
    return f"{start}, and explains {np.floor(100 * results.rsquared):.0f}% of its variation."


def curve_paragraph(fit: Fit, term: Term, group: str, course: Course, shape: str | None) -> str:
    """Describe one group's curve of a term, or the only curve. `shape` is as in `Presentation`."""
    response, path, scale = _response(fit), fit.outcome.path, _scale(fit)
    if not has_one_curve(fit):
        where, form = f"Where {group}, the" if group else "The", _shape(term, course)
        first = (
            f"{where} curve of {response} against {course.name} is {form}{_inner(course)}{scale}."
        )
        return " ".join([first, *course.sentences()])
    splines = fit.estimate.design.spline_terms.values()
    form = shape or " plus ".join(_shape(spline, course) for spline in splines)
    first = f"The fit of {response} against {course.name} is {form}{_inner(course)}{scale}."
    if shape is None and path is not None:
        first = f"The fit is of {response} against {course.name}. {path.notes[0]}"
    unsearched = path.notes if path is not None and not path.chose else []
    return " ".join([first, *unsearched, *course.sentences()])


def findings(fit: Fit, shape: str | None, post_selection: bool) -> list[str]:
    """Return a paragraph for each curve, and one for the rest."""
    design, idle, time_key = fit.estimate.design, _idle(fit), time_key_of(fit)
    response, scale = _response(fit), _scale(fit)
    if has_one_curve(fit):
        course, term = Course(Section.of(fit, None, None, post_selection)), design.terms[-1]
        return [curve_paragraph(fit, term, "", course, shape)]
    paragraphs: list[str] = []
    for term in (term for term in leading_terms(fit) if term.name not in idle):
        if term.keys[0] == time_key:
            paragraphs.append(f"The hazard ratio of {term.keys[1]} changes with time, as drawn.")
            continue
        for group, section in by_group(fit, term, {}, post_selection).items():
            if len(paragraphs) < _MOST_CURVES:
                paragraphs.append(curve_paragraph(fit, term, group, Course(section), shape))
            elif len(paragraphs) == _MOST_CURVES:
                paragraphs.append("The other curves are left to the picture.")
    chosen = admitted_terms(fit)
    surfaces = [
        term_label(t)
        for t in design.spline_terms.values()
        if t.margins[1:] and t.name not in chosen
    ]
    keys = [key for key in design.fixed_keys if key != time_key]
    closing = f"The model of {response} uses {listing(keys, 8) or 'a constant'}."
    if paragraphs:
        closing += " Each curve holds the others fixed."
    closing += "".join(f" {surface} is a surface." for surface in surfaces)
    if chosen:
        named = (f"{term_label(design.named(n)[0])} ({importance(fit)[n]:.1%})" for n in chosen)
        closing += (
            " The data chose these interactions, with their shares of the variance: "
            f"{listing(named, 8)}. Each curve is an average over the numbers that change it."
        )
    for name, sd in variance_components(fit).sd.items():
        if name != "Residual" and not any(str(name).startswith(term) for term in idle):
            closing += f" The standard deviation of {name} is {rounded(sd, sd / 3)}{scale}."
    if idle:
        closing += (
            f" The fit has shrunk {listing(idle, 12)} to zero, which does not rule out an effect."
        )
    return [*paragraphs, closing]


def noise_findings(results: Any, fit: Fit) -> list[str]:
    if fit.family:
        return [family_line(results, fit), *noise_notes(fit)]
    sentences = [*filter(None, [noise_line(fit), choice_note(fit)]), *fit.noise.cautions]
    # Under a model of the noise, this would speak of the working rows and not of y.
    if fit.estimate.testable and not fit.noise.kinds:
        sd, share = np.sqrt(results.scale), min(np.floor(1000 * results.rsquared) / 1000, 0.999)
        weighted = " at weight one" if fit.estimate.totals.log_weight else ""
        over = "over " if share == 0.999 else ""
        sentences.insert(
            0,
            f"The fit explains {over}{share:.1%} of the variation among "
            f"{results.nobs:,.0f} rows, and leaves a residual standard deviation of "
            f"{rounded(sd, sd / 10)}{weighted}.",
        )
    if fit.noise.kinds and fit.diagnostics():
        sentences.append("The checks are of what that leaves.")
    return sentences + noise_notes(fit)


def _pvalue(value: float) -> str:
    return "< 0.001" if value < 0.001 else probability(value)


def pvalue_table(fit: Fit) -> Table | None:
    """Return for each term the p-values of no effect and of a line."""
    rows = []
    effects, lines = available_tests(fit), fit.linearity.of_every_term()
    for name, term in named_terms(fit).items():
        effect, line = effects.get(name), lines.get(name)
        cells = [_pvalue(test.pvalue) if test else "" for test in (effect, line)]
        if any(cells):
            # A line that is periodic, or flat at an end, is a constant.
            cells[1] *= not (line and line.null.endswith("level"))
            row = [tested_label(term) if term.splines or term.penalised else name, *cells]
            rows += [] if term.predictor and row in rows else [row]
    table = Table("", ["Term", "p: no effect", "p: a straight line would do"], rows)
    return table.shortened(30) if rows and fit.estimate.testable else None


def terms_note(fit: Fit) -> str:
    if not fit.outcome.details.terms:
        return (
            "These tests follow the noise and the covariance in use. Each includes the term's "
            "interactions. Those of a curve do not depend on any search."
        )
    unmet = ""
    if fit.cov_type.robust:
        unmet = f" Those of penalised terms have no {fit.cov_type.name} form."
    return (
        "Each term is tested with its interactions, given the others. No smooth's test rests on "
        "its own fit."
        f"{unmet} {by_group_note(fit)}"
    ).rstrip()
