"""Elimination of one set of knots from several responses at once."""

from dataclasses import replace

import numpy as np

from ..basis.design import Design
from ..basis.factors import Covariate
from ..core.sample import Sample
from ..inference.sandwich import ErrorModel
from ..solve.problem import Problem
from .backward import eliminate
from .path import SearchPath
from .rule import Rule


def eliminate_jointly(
    samples: list[Sample], design: Design, rule: Rule, errors: ErrorModel
) -> tuple[Design, SearchPath]:
    """Stack responses on the same x, so that they are one spline times a category."""
    first, count, (term,) = samples[0], len(samples), design.terms
    which = np.repeat(np.arange(float(count)), len(first))
    stacked = Sample(
        np.concatenate([sample.endog for sample in samples]),
        {term.keys[0]: np.tile(first.x, count), "response": which},
        np.tile(first.full_weights, count),
    )
    category = Covariate("response", tuple(map(str, range(count))), np.eye(count))
    joint = Design((replace(term, factors=(*term.factors, category)),))
    tiled = replace(errors, groups=tuple(np.tile(codes, count) for codes in errors.groups))
    chosen, path = eliminate(Problem(stacked), joint, rule, tiled)
    return design.with_space(chosen.margins[0].space), path
