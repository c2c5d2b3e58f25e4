"""Tests that a curve is a straight line: in the fitted spline, or in splines chosen blind."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse, special

from ..basis.design import Design
from ..basis.factors import SplineFactor, kronecker
from ..basis.null_hypotheses import null_design, null_rows
from ..basis.pins import pinned_polynomial
from ..basis.placement import count_distinct, quantile_knots
from ..basis.space import SplineSpace
from ..basis.terms import Term
from ..core.errors import NotApplicableError
from ..core.types import Array, Rows
from ..solve.embedding import embed_space
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .contrasts import Contrasts, HypothesisTest
from .cov_type import CovType
from .nested import sized_test


@dataclass(frozen=True)
class StageSettings:
    # The knots of each stage. Each set halves the intervals of the last, so that they are nested.
    knots: tuple[int, ...] = (1, 3, 7, 15, 31)
    # Each stage's say in the whole. Most curves show on the first two.
    shares: tuple[int, ...] = (3, 2, 1, 1, 1, 1, 1)
    rows_each: int = 3  # Independent rows for each knot: fewer would leave no residuals.
    noise_stage: int = 3  # A correlation is estimated round this one, which holds the usual bends.
    ample_df: int = 200  # With a rho that is known this well, no bend could move it much.
    most_tested: int = 500  # Coefficients in one Wald test, whose cost is cubic and power slight.


SETTINGS = StageSettings()


def curves_of(design: Design, name: str | None) -> list[Term]:
    """Return the named term with its interactions, or else all splines, if in one variable."""
    terms = [term for term in design.terms if term.splines]
    if name is None and not all(term.is_tested_with(terms[0]) for term in terms):
        name = design.spline_term(None).name
    if name is not None or len({margin.key for margin in design.margins}) != 1:
        terms = [t for t in design.with_interactions(design.spline_term(name).name) if t in terms]
    if not all(term.is_curve for term in terms):
        raise NotApplicableError(
            f"The term {terms[0].name!r} is a surface, and no curve; test_knots() tests its nodes."
        )
    if (space := terms[0].margins[0].space).pins and pinned_polynomial(_line(space)) is None:
        raise NotApplicableError("No line meets flat and through, so there is none to test.")
    return terms


def null_of(terms: Sequence[Term]) -> str:
    (margin,) = terms[0].margins
    level = margin.space.periodic or any(pin.derivative for pin in margin.space.pins)
    return f"the curve in {margin.key} is {'level' if level else 'a straight line'}"


def _line(space: SplineSpace) -> SplineSpace:
    line = SplineSpace.smoothest(space.bounds, 1)
    return replace(line, seam=0 if space.periodic else None, reach=space.reach, pins=space.pins)


def effect_test(estimate: Estimate, name: str) -> HypothesisTest:
    """Return Wald's test that an unpenalised term has no effect."""
    rows = _estimable(estimate, null_rows(estimate.design, name))
    return Contrasts.of(estimate, rows).test(estimate)


def without_effect(design: Design, name: str) -> Design:
    smaller = null_design(design, name)
    if not smaller.terms:
        raise NotApplicableError("With no constant, no model is left without this term.")
    return smaller


def _rows_outside(design: Design, term: Term, inner: Array) -> Rows:
    """Return rows that are all zero exactly if a term's spline lies in the span of some others."""
    inner, local = linalg.orth(inner), design.constrained_at_bound(term)
    allowed = linalg.orth(kronecker(spline.restriction(local) for spline in term.splines).toarray())
    left, strengths, _ = linalg.svd(allowed - inner @ (inner.T @ allowed), full_matrices=False)
    return design.place(term, term.expand([Rows(left[:, strengths > 1e-8].T)]))


def wald_test(estimate: Estimate, terms: Sequence[Term]) -> HypothesisTest:
    """Test that the coefficients are those of a line, which is linear in Greville's abscissae."""
    parts = []
    for term in terms:
        space = term.margins[0].space
        places = (space.greville - space.bounds[0]) / space.length
        lines = np.vander(places, 1 if space.periodic else 2)
        parts.append(_rows_outside(estimate.design, term, lines))
    rows = sparse.vstack(parts, format="csr")
    if not rows.shape[0]:
        raise NotApplicableError(
            f"{terms[0].name} can only be a line here; give it knots or a higher degree."
        )
    return Contrasts.of(estimate, _estimable(estimate, rows)).test(estimate, null_of(terms))


def wald_within(estimate: Estimate, smaller: Design, name: str, null: str) -> HypothesisTest:
    """Test that a term lies in the splines that it has in a smaller design."""
    design, parts = estimate.design, []
    for term, low in zip(design.named(name), smaller.named(name), strict=True):
        pairs = zip(low.margins, term.margins, strict=True)
        inner = kronecker(embed_space(narrow.space, wide.space) for narrow, wide in pairs)
        parts.append(_rows_outside(design, term, inner.toarray()))
    rows = _estimable(estimate, sparse.vstack(parts, format="csr"))
    return Contrasts.of(estimate, rows).test(estimate, null)


def with_sized_pvalue(
    test: HypothesisTest, larger: Design, smaller: Design, problem: Problem, cov: CovType
) -> HypothesisTest:
    """Return a Wald test with a p-value that allows for few lags or clusters under each piece."""
    fitted = problem.fit(larger)
    sized = sized_test(problem.fit(smaller), fitted, problem, cov)
    return replace(test, pvalue=float(np.fmax(test.pvalue, sized.pvalue)))


def _estimable(estimate: Estimate, rows: Rows) -> Rows:
    """Return those combinations of some rows that the data determine."""
    if estimate.null.estimable(rows).all():
        return rows
    loose = rows @ linalg.orth(estimate.null.directions * estimate.null.units[:, None])
    left, strengths, _ = linalg.svd(loose)
    return Rows(left[:, np.sum(strengths > 1e-8) :].T) @ rows


def with_curves(design: Design, terms: Sequence[Term], space: SplineSpace | None) -> Design:
    """Return the design, unpenalised, with some terms on another space: by default a line's."""

    def changed(term: Term) -> Term:
        old, (margin,) = term.splines[0], term.margins
        margin = replace(margin, space=space or _line(margin.space))
        # With no intercept, a "+" term is zero at x = 0.
        plus = old.from_zero and not (old.keeps_first or margin.space.pins)
        style = ("rcs" if space else "plus") if plus else "bspline"
        new = SplineFactor.build(old.label, [margin], style, old.keeps_first)
        factors = tuple(new if factor is old else factor for factor in term.factors)
        return Term(term.name, factors, predictor=term.predictor)

    return Design(tuple(changed(term) if term in terms else term for term in design.terms))


def stage_designs(
    design: Design, terms: Sequence[Term], problem: Problem, cov: CovType
) -> list[Design]:
    """Return the line, and natural splines of ever more knots, as far as the rows allow."""
    (margin,), designs = terms[0].margins, [with_curves(design, terms, None)]
    fitted_space, x = margin.space, margin.space.folded(problem.sample.inputs[margin.key])
    spare = cov.independent_rows(problem.totals.nobs) - designs[0].restriction.shape[1]
    most = min(spare / SETTINGS.rows_each, problem.most_functions) / sum(t.width for t in terms)
    most = min(max(most, 1), count_distinct(x, SETTINGS.knots[-1] + 2) - 2)
    counts = [count for count in SETTINGS.knots if count <= most]
    finest = quantile_knots(x, counts[-1]) if counts else x[:0]
    for count in counts:
        step = (counts[-1] + 1) // (count + 1)
        breaks = np.unique([*fitted_space.bounds, *finest[step - 1 :: step]])
        space = replace(
            SplineSpace.smoothest(breaks, 3, natural=not fitted_space.periodic),
            seam=2 if fitted_space.periodic else None,
            reach=fitted_space.reach,
            pins=fitted_space.pins,
        )
        designs.append(with_curves(design, terms, space))
    return designs


def sequential_test(
    designs: Sequence[Design], problem: Problem, cov: CovType, null: str
) -> HypothesisTest:
    """Test each design against the one before, and add up the evidence.

    Under the null such F tests are independent (Hogg, 1961). So their p-values, as chi-squares
    with the stages' shares for degrees of freedom, add up to another (Lancaster, 1961). No design
    depends on y, so there is no search to allow for.
    """
    if problem.linear:
        problem = problem.with_rows(problem.source)
        problem.compressed(designs[-1])
    tests = [sized_test(*pair, problem, cov) for pair in pairwise(map(problem.fit, designs))]
    return combined(np.array([test.pvalue for test in tests]), null)


def combined(pvalues: Array, null: str) -> HypothesisTest:
    """Add up the evidence of the stages, but for those that have none (NaN)."""
    shares = np.array(SETTINGS.shares[: pvalues.size])[np.isfinite(pvalues)]
    total = special.chdtri(shares, np.maximum(pvalues[np.isfinite(pvalues)], 1e-300)).sum()
    statistic = total / shares.sum() if shares.size else np.nan
    return HypothesisTest.from_f(statistic, shares.sum(), np.inf, null)
