"""One predictor of a model that has several, restated as a model of its own."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

from scipy import sparse

from ..basis.design import Design
from ..basis.predictors import Predictor
from ..basis.products import ProductTerm
from ..basis.terms import Term
from ..core.types import Rows
from ..solve.covariance import ArrowCovariance, Covariance, RootCovariance
from ..solve.embedding import embed_space, with_all_knots
from ..solve.estimate import Estimate, NullSpace
from ..solve.loss import Loss
from .uncertainty import CurveSet, Refits


def _joined(term: Term, other: Term) -> Term:
    """Return a term whose splines hold those of another copy of it too."""
    if not term.splines:
        return term
    pairs = zip(term.margins, other.margins, strict=True)
    spaces = [with_all_knots([first.space, second.space]) for first, second in pairs]
    return replace(term, factors=(term.splines[0].with_spaces(spaces), *term.covariates))


def _mapped(covariance: Covariance, rows: Rows) -> Covariance:
    if isinstance(covariance, ArrowCovariance):
        return ArrowCovariance(RootCovariance(rows @ covariance.few.root), rows @ covariance.many)
    return RootCovariance(rows @ covariance.root)


@dataclass(frozen=True, eq=False)
class View:
    """A `design` of one predictor, whose coefficients are `rows` times those of the whole.

    `sources` has the terms of the whole behind each of its terms, by name.
    """

    design: Design
    rows: Rows
    sources: dict[str, list[Term]]

    @classmethod
    def of(cls, whole: Design, number: int) -> "View":
        """For a level of an unordered outcome, the view is its predictor less the baseline's."""
        parts: dict[Any, list[tuple[Term, float]]] = {}
        for term in whole.terms:
            tag = term.predictor or Predictor(number)
            is_baseline = tag.exchangeable and not tag.number
            if tag.number == number or is_baseline:
                # Products of different functions cannot be stated as one term.
                name = term.name if isinstance(term, ProductTerm) else term.plain.name
                sign = -tag.sign if is_baseline else tag.sign
                parts.setdefault((name, term.plain.multiplier_key), []).append((term, sign))
        terms, tables = [], []
        sources: dict[str, list[Term]] = defaultdict(list)
        for copies in sorted(parts.values(), key=lambda copies: bool(copies[0][0].factors)):
            term = reduce(_joined, (copy.plain for copy, _ in copies))
            if isinstance(term, ProductTerm) and copies[0][1] < 0:
                term = replace(term, name=f"minus {copies[0][0].name}")
            term = term if term.factors else Term("Intercept")
            tables.append(sum(sign * whole.place(c, _within(c, term)) for c, sign in copies))
            terms.append(term)
            sources[term.name] += [copy for copy, _ in copies]
        return cls(Design(tuple(terms)), sparse.vstack(tables, format="csr"), dict(sources))

    @cached_property
    def names(self) -> dict[str, str]:
        """Its name for each term of the whole that it holds."""
        return {term.name: name for name, terms in self.sources.items() for term in terms}

    def estimate(self, whole: Estimate, number: int, loss: Loss) -> Estimate:
        rows, null, tangent = self.rows, whole.null, whole.tangent
        if null.directions.size:
            null = NullSpace(rows @ null.directions, abs(rows) @ null.units)
        return replace(
            whole,
            design=self.design,
            coefficients=rows @ whole.coefficients,
            bread=_mapped(whole.bread, rows),
            sandwich=whole.sandwich and _mapped(whole.sandwich, rows),
            disagreement=None if whole.disagreement is None else rows @ whole.disagreement,
            null=null,
            loss=loss,
            tangent=tangent and View.of(tangent.design, number).estimate(tangent, number, loss),
            knot_moves=None,
        )


def _within(term: Term, larger: Term) -> Rows:
    """Return the map from a term's coefficients to those of one whose splines hold its own."""
    pairs = zip(term.margins, larger.margins, strict=True)
    return term.expand([embed_space(inner.space, outer.space) for inner, outer in pairs])


def refits_of(refits: Refits, number: int) -> Refits:
    """Return one predictor's part of the refits of a search."""

    def part(curves: CurveSet) -> CurveSet:
        view = View.of(curves.design, number)
        return CurveSet(view.design, view.rows @ curves.coefficients)

    return Refits(part(refits.pilot), list(map(part, refits.groups)), None, refits.pilot_share)
