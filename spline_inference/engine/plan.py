"""The first layout of each term of a design."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..basis.design import Design
from ..basis.factors import Covariate, Margin
from ..basis.products import ProductTerm
from ..basis.terms import Term
from ..core.types import BoolArray
from ..solve.problem import Problem
from ..solve.survival.problem import CoxProblem
from .baseline import WithBaseline
from .layouts import Direct, Layout, binned_layouts, is_free_curve
from .margins import variables_of
from .settings import SETTINGS
from .surfaces import Surface


def held_supports(terms: Sequence[Term], term: Term) -> BoolArray:
    """Mark the sets of a smooth's variables, as binary numbers, whose effects are its own.

    It leaves out whatever a spline in fewer of them holds, if that has the same `by`.
    """
    keys = [margin.key for margin in term.margins]
    supports = np.arange(2 ** len(keys))
    holds = supports > 0
    for other in terms:
        inner = {margin.key for margin in other.margins}
        is_alike = other.multiplier_key == term.multiplier_key and not isinstance(
            other, ProductTerm
        )
        if inner < set(keys) and is_alike:
            holds &= (supports & ~sum(2 ** keys.index(key) for key in inner)) > 0
    return holds


def _curves(terms: Sequence[Term], problem: Problem) -> dict[Term, Layout]:
    curves = list(filter(is_free_curve, terms))
    # Two curves meet in a table with a cell for each pair of their nodes.
    count = max(len(curves), 1)
    most_nodes = max(SETTINGS.nodes_alone // count**2, SETTINGS.nodes_among_many)
    most_unrounded = max(2 * most_nodes, 4 * SETTINGS.nodes_among_many)
    layouts = binned_layouts(curves, problem, most_nodes, most_unrounded)
    return dict(zip(curves, layouts, strict=True))


def _sources(term: Term) -> Sequence[Margin | Covariate]:
    return [basis.source for basis in term.bases] if isinstance(term, ProductTerm) else term.margins


def _surfaces(design: Design, problem: Problem, laid_out: Container[Term]) -> dict[Term, Layout]:
    smooths = (t for t in design.terms if t.penalised and t.margins[1:] and t.smoothing.lam is None)
    terms = list(
        dict.fromkeys([*smooths, *(t for t in design.terms if isinstance(t, ProductTerm))])
    )
    terms = [term for term in terms if term not in laid_out]
    sources = [(source, term.smoothing) for term in terms for source in _sources(term)]
    variables = iter(variables_of(sources, problem) if sources else ())
    # An ordinary term may follow a surface in detail that the response does not.
    has_exposures = any(term.factors and not term.penalised for term in design.terms)
    least = SETTINGS.screen_probes * 2 if has_exposures else SETTINGS.screen_probes // 2
    lacking = {term.keys[0] for term in design.terms if term.is_missing_level}
    layouts: dict[Term, Layout] = {}
    for term in terms:
        its_variables = [next(variables) for _ in _sources(term)]
        if isinstance(term, ProductTerm):
            layouts[term] = Surface.pure(term, its_variables, 1.0)
        else:
            fewest = max(least // term.width, SETTINGS.screen_probes // 4)
            holds = held_supports(design.terms, term)
            # B-splines could not average over one variable that is missing.
            is_whole = holds.size == 4 and holds[1:].all() and lacking.isdisjoint(term.keys)
            first = Surface.first(term, its_variables, holds, fewest)
            layouts[term] = replace(first, is_whole=bool(is_whole))
    return layouts


def layouts_of(
    design: Design, problem: Problem, surfaces: Mapping[Term, Layout] | None = None
) -> tuple[Layout, ...]:
    """Return the layout of the ordinary terms, and then each penalised term's. It takes passes."""
    terms = [term for term in design.terms if term.penalised]
    layouts: dict[Term, Layout] = {term: Direct(Design((term,))) for term in terms}
    surfaces = surfaces or {}
    layouts |= {**_curves(terms, problem), **_surfaces(design, problem, surfaces), **surfaces}
    ordinary = Design(tuple(term for term in design.terms if not term.penalised))
    if isinstance(problem, CoxProblem):
        return WithBaseline.of(ordinary, problem), *layouts.values()
    return Direct(ordinary), *layouts.values()
