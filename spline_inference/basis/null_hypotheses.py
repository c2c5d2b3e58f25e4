"""What it means that a term has no effect: the one null hypothesis of every model's term tests.

A term is tested together with each term that has all of its variables. The null is that the fit
does not depend on those variables, or for an interaction that it depends on them only through
simpler terms. So no test rests on the origin of a variable or on the baseline of a category.
"""

import ast
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import linalg, sparse

from ..core.types import Array, BoolArray, Rows, identity
from .design import Design
from .factors import Covariate, kronecker
from .nodes import has_nodes, involves
from .terms import Term


@cache
def variable(key: str) -> str:
    """Return the variable behind an input, which is the same for g and for ``C(g, ...)``."""
    with suppress(SyntaxError):  # A column's name need not be Python.
        match ast.parse(key, mode="eval").body:
            case ast.Call(ast.Name("C"), [inner, *_]):
                return ast.unparse(inner)
    return key


def term_variables(term: Term) -> set[str]:
    return set(map(variable, term.keys))


def variables_of(design: Design, name: str) -> set[str]:
    return {variable(key) for term in design.named(name) for key in term.keys}


def containing(design: Design, name: str) -> list[Term]:
    """Return a term, and those that have its variables and more."""
    variables, named = variables_of(design, name), design.named(name)

    def contains(term: Term) -> bool:
        if term.is_random or not (named and term.is_tested_with(named[0])):
            return False
        # The same smooth in another level's predictor is part of the same effect.
        return variables < term_variables(term) or term.plain.name == named[0].plain.name

    return [term for term in design.terms if term.name == name or contains(term)]


def has_every_level(covariate: Covariate) -> bool:
    """Whether a category is coded by a column for each level, so that it spans the constant."""
    return covariate.coding is not None and covariate.size == len(covariate.coding)


def level_contrasts(covariate: Covariate) -> Array:
    """Return the rows that are zero if the levels of such a category are all alike."""
    assert covariate.coding is not None
    return np.asarray(linalg.helmert(covariate.size) @ covariate.coding)


def _tested_nodes(design: Design, term: Term, name: str) -> BoolArray:
    """Mark the columns of a term of nodes that the test of a named term sets to zero."""
    spline, variables = term.splines[0], variables_of(design, name)
    others = (other for other in design.terms if other not in containing(design, name))
    elsewhere = {key for other in others if not other.is_random for key in other.keys}
    tested = spline.kept.copy()
    is_surface = has_nodes(design.named(name)[0])
    for axis, margin in enumerate(spline.margins):
        if not is_surface and margin.key in variables:
            tested &= involves(spline, axis)
        elif is_surface and margin.key in elsewhere:
            # The columns of a shared variable alone stay, as they serve the other terms too.
            tested &= involves(spline, 1 - axis)
    # A search may have left a term nothing else.
    return spline.kept if is_surface and not tested.any() else tested


def _term_rows(design: Design, term: Term, name: str) -> Rows:
    variables = variables_of(design, name)
    if term.name == name and term.splines and term.splines[0].keeps_first:
        return design.effect_rows(name)
    if has_nodes(term):
        tested = _tested_nodes(design, term, name)
        if (tested == term.splines[0].kept).all():
            factors = [Rows(term.splines[0].restriction(design.constrained_at_bound(term)).T)]
        else:
            factors = [term.splines[0].param_rows(local=True)[tested.ravel()]]
    else:
        local = design.constrained_at_bound(term)
        factors = [Rows(spline.restriction(local).T) for spline in term.splines]
    for covariate in term.covariates:
        # What the levels have in common is the effect of the term's other variables.
        common_stays = term.name != name and variable(covariate.key) in variables
        if common_stays and has_every_level(covariate):
            factors.append(Rows(level_contrasts(covariate)))
        else:
            factors.append(identity(covariate.size))
    return design.place(term, kronecker(factors))


def null_rows(design: Design, name: str) -> Rows:
    """Return rows that are all zero exactly if a term's unpenalised part has no effect."""
    terms = [term for term in containing(design, name) if not term.penalised]
    parts = [_term_rows(design, term, name) for term in terms]
    rows = sparse.vstack([Rows((0, design.size)), *parts], format="csr")
    # In a formula with no intercept, the constant is no part of a category's effect.
    if design.constant is not None and np.abs(level := rows @ design.constant).sum() > 1e-8:
        return Rows(linalg.null_space(level[None]).T) @ rows
    return rows


def null_design(design: Design, name: str) -> Design:
    """Return the design without a term's effect, but with all that does not depend on it."""
    variables = variables_of(design, name)
    tested = containing(design, name)
    terms = []
    for term in design.terms:
        if term not in tested:
            terms.append(term)
            continue
        if has_nodes(term):
            spline = term.splines[0]
            fewer = replace(spline, kept=spline.kept & ~_tested_nodes(design, term, name))
            factors = tuple(fewer if factor is spline else factor for factor in term.factors)
            if fewer.kept.any():
                terms.append(replace(term, factors=factors))
        if term.name == name:
            continue
        for covariate in term.covariates:
            if variable(covariate.key) in variables and has_every_level(covariate):
                factors = tuple(factor for factor in term.factors if factor is not covariate)
                terms.append(
                    replace(term, name=f"{term.name}, without {covariate.key}", factors=factors)
                )
    if design.constant is not None and (not terms or Design(tuple(terms)).constant is None):
        terms.insert(0, Term("Intercept"))
    return Design(tuple(terms))
