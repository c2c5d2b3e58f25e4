"""Codes the categories in a formula's terms, with the contrasts that patsy would choose."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import patsy

from ..basis.factors import Covariate, SplineFactor
from ..basis.terms import Term
from ..core.errors import InputError
from .evaluation import Factor
from .reader import (
    Input,
)


def coded_terms(
    terms: list[patsy.Term],
    factors: Mapping[str, Factor],
    inputs: Mapping[str, Input],
    built: Mapping[str, SplineFactor | Covariate],
) -> list[Term]:
    """Return the terms of a design. `factors` and `built` have each factor under its code."""
    coded = []
    for term, subterms in _patsy_codings(terms, factors, inputs).items():
        for subterm in subterms:
            if not subterm.num_columns:
                continue
            parts = [built[factor.name()] for factor in subterm.factors]
            for position, factor in enumerate(subterm.factors):
                if contrast := subterm.contrast_matrices.get(factor):
                    names = tuple(factor.name() + suffix for suffix in contrast.column_suffixes)
                    key = factors[factor.name()].keys[0]
                    parts[position] = Covariate(key, names, np.asarray(contrast.matrix, float))
            coded.append(Term(term.name(), tuple(parts)))
    return coded


def _patsy_codings(
    terms: list[patsy.Term], factors: Mapping[str, Factor], inputs: Mapping[str, Input]
) -> Any:
    """Let patsy code the terms on one dummy row, in which each spline is just a number."""
    dummy_row: dict[str, Any] = {}
    for code, factor in factors.items():
        levels = inputs[factor.keys[0]].levels
        if levels is None:
            dummy_row[code] = [1.0]
        else:
            contrast = factor.options.get("contrast")
            dummy_row[code] = patsy.builtins.C(list(levels[:1]), contrast, levels)
    lookups = [
        patsy.Term([patsy.LookupFactor(factor.code) for factor in term.factors]) for term in terms
    ]
    try:
        (info,) = patsy.design_matrix_builders([lookups], lambda: iter([dummy_row]), 0)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise InputError(f"The categories cannot be coded ({error}); check C(...).") from None
    return info.term_codings
