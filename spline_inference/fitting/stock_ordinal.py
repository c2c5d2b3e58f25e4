"""statsmodels' ordinal fit, restated as ours."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ..core.errors import NotApplicableError
from ..core.stock_kinds import StockKind
from ..core.subclasses import overridden
from ..core.types import Array
from ..formula.predictors import PredictorsBuilder, with_thresholds
from ..inference.cov_type import CovType
from ..inference.links import Link
from ..selection.procedure import Outcome
from ..solve.covariance import RootCovariance, matrix_root
from ..solve.likelihoods import Ordinal
from ..solve.stacked.problem import StackedProblem
from .likelihood_options import read_likelihood
from .sources import with_formula
from .specification import Specification
from .stacked import StackedFit
from .stock import in_our_terms, stock_builder

_LINKS = {"logistic": "logit", "norm": "probit"}


def _link_of(model: Any) -> str:
    name = getattr(model.distr, "name", type(model.distr).__name__)
    if name not in _LINKS or overridden(model, ("cdf", "predict", "transform_threshold_params")):
        raise NotApplicableError(
            f"This OrderedModel has the distribution {name}, or methods of its own; give a plain "
            'one with distr="logit" or "probit", or use test_knots(results).'
        )
    return _LINKS[name]


def _threshold_slopes(params: Array) -> Array:
    """Return the thresholds' derivatives in statsmodels' parameters: the first, then log steps."""
    return np.asarray(np.tril(np.ones((params.size,) * 2)) * np.append(1, np.exp(params[1:])))


def stock_ordinal_fit(kind: StockKind, scope: Mapping[str, Any]) -> StackedFit:
    results, model = kind.results, kind.model
    builder = stock_builder(results, scope, PredictorsBuilder)
    builder.needs_intercept = True
    rows = replace(builder.sample(None, "drop"), extras=kind.extras)
    plain = builder.design(rows.inputs)
    levels = tuple(pd.Index(model.labels).tolist())
    likelihood = read_likelihood("ordinal", _link_of(model))
    assert isinstance(likelihood, Ordinal)
    problem = StackedProblem.of(replace(likelihood, levels=levels), rows, model.endog_names)
    design = with_thresholds(plain, list(map(str, levels)))

    # Each of its columns is some of our terms, and a constant that the thresholds take up.
    ours, count = in_our_terms(rows, plain, np.asarray(model.exog)), len(levels) - 1
    intercept = plain.columns_of(next(term for term in plain.terms if not term.factors))
    others = np.delete(ours, intercept, axis=0)
    change = np.block(
        [
            [others, np.zeros((len(others), count))],
            [-ours[intercept].repeat(count, 0), np.eye(count)],
        ]
    )
    params = np.asarray(results.params)
    thresholds = model.transform_threshold_params(params)[1:-1]
    coefficients = change @ np.append(params[:-count], thresholds)
    slopes = change @ linalg.block_diag(
        np.eye(params.size - count), _threshold_slopes(params[-count:])
    )
    estimate = replace(
        problem.fit(design, start=coefficients),
        coefficients=coefficients,
        deviance=problem.deviance_of(design, coefficients),
        sandwich=RootCovariance(slopes @ matrix_root(np.asarray(results.cov_params()))),
        use_t=bool(results.use_t),
    )
    spec = Specification(
        kind.name, model.endog_names, design, problem, builder.reader(rows.used), True
    )
    spec = with_formula(spec, builder)
    reader = replace(builder.reader(rows.used), response=None)
    spec = replace(spec, formula=model.formula, reader=reader, link=Link(likelihood.link, False))
    is_plain = getattr(results, "cov_type", "nonrobust") == "nonrobust"
    name = "nonrobust" if is_plain else f"that of {kind.name}"
    return StackedFit(spec, Outcome(estimate), CovType(name, estimate.use_t))
