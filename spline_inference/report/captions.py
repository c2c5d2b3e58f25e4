"""The caption under a curve's panel: what kind of curve it is, and then its course."""

from ..basis.terms import Term
from ..core.checks import listing
from ..fitting.fit import Fit
from ..solve.families import Binomial
from ..solve.survival.cox import Cox
from .course import Course
from .course_sentences import sentences
from .family_notes import mean_name, scale_name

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
    if space.natural and (space.reach or term.splines[0].style == "rcs"):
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


def has_one_curve(fit: Fit) -> bool:
    design = fit.estimate.design
    has_idle_smooth = any(is_idle(fit, name) for name in fit.outcome.details.terms)
    return bool(design.margins) and len(design.keys) == 1 and not has_idle_smooth


def time_key_of(fit: Fit) -> str | None:
    """Return the input that is a Cox model's time, if any effect changes with that."""
    return fit.family.follow_up.time_key if isinstance(fit.family, Cox) else None


def _response(fit: Fit) -> str:
    return f"the {mean_name(fit)}" if isinstance(fit.family, Binomial) else mean_name(fit)


def _scale(fit: Fit) -> str:
    return "" if fit.spec.link.is_identity else f", on the {scale_name(fit)} scale"


def curve_paragraph(fit: Fit, term: Term, group: str, course: Course, shape: str | None) -> str:
    """Describe one group's curve of a term, or the only curve. `shape` is as in `Presentation`."""
    response, path, scale = _response(fit), fit.outcome.path, _scale(fit)
    # One level of an outcome is already named "b against a".
    of_what = f"{response} {'along' if ' against ' in response else 'against'} {course.name}"
    if not has_one_curve(fit):
        where, form = f"Where {group}, the" if group else "The", _shape(term, course)
        first = f"{where} curve of {of_what} is {form}{_inner(course)}{scale}."
        return " ".join([first, *sentences(course)])
    splines = fit.estimate.design.spline_terms.values()
    form = shape or " plus ".join(_shape(spline, course) for spline in splines)
    first = f"The fit of {of_what} is {form}{_inner(course)}{scale}."
    if shape is None and path is not None:
        first = f"The fit is of {of_what}. {path.notes[0]}"
    unsearched = path.notes if path is not None and not path.chose else []
    return " ".join([first, *unsearched, *sentences(course)])
