"""An unpenalised fit, restated as statsmodels' own."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults
from statsmodels.regression.linear_model import OLS, WLS

from ..basis.points import Points
from ..core.compat import unwrapped
from ..core.errors import NotApplicableError
from ..core.limits import MAX_DENSE_ENTRIES
from ..core.types import Array
from .fit import Fit


class EstimatedAlphaResults(GLMResults):
    """statsmodels' results, whose information criteria count the negative binomial's alpha."""

    def info_criteria(self, crit: str, scale: float | None = None, dk_params: float = 0) -> Any:
        return super().info_criteria(crit, scale, dk_params + 1)


def _labelled(fit: Fit, endog: Array, exog: Array) -> tuple[Any, Any]:
    if not fit.spec.labelled:
        return endog, exog
    index = fit.spec.index
    response = pd.Series(endog, index, name=fit.spec.response) if endog.ndim == 1 else endog
    return response, pd.DataFrame(exog, index, fit.estimate.design.names)


def _least_squares(fit: Fit, exog: Array) -> Any:
    problem, rows = fit.problem, fit.problem.sample
    if problem.noise.correlated:  # GLS would take a dense covariance of all the rows.
        return OLS(*_labelled(fit, problem.whiten(rows.endog), problem.whiten(exog)), hasconst=True)
    data = _labelled(fit, rows.endog, exog)
    return OLS(*data) if rows.weights is None else WLS(*data, weights=rows.weights)


def _generalised(fit: Fit, exog: Array) -> Any:
    rows, trials = fit.problem.sample, fit.problem.sample.extras.get("trials")
    assert fit.family is not None
    shares = rows.endog
    endog = shares if trials is None else trials[:, None] * np.column_stack([shares, 1 - shares])
    return GLM(
        *_labelled(fit, endog, exog),
        fit.family.to_statsmodels(),
        offset=rows.extras.get("offset"),
        freq_weights=rows.extras.get("freq_weights"),
        var_weights=rows.variance_weights / (1 if trials is None else trials),
    )


def as_stock(fit: Fit) -> Any:
    design, cov = fit.estimate.design, fit.cov_type
    if design.penalised:
        raise NotApplicableError(
            "A penalised fit has no equal in statsmodels; use SplineOLS or SplineGLM with knots."
        )
    if np.any(design.baseline):
        raise NotApplicableError("statsmodels cannot hold a curve to points; drop through.")
    rows = fit.problem.sample
    if (entries := len(rows) * len(design.names)) > MAX_DENSE_ENTRIES:
        raise NotApplicableError(
            f"statsmodels needs a dense design, of {entries:,} entries here, and the limit is "
            f"{MAX_DENSE_ENTRIES:,}; fit a sample of the rows."
        )

    exog = design.columns(Points(rows.inputs, len(rows)))
    model = (_generalised if fit.family else _least_squares)(fit, exog)
    if fit.estimate.tangent is not None:  # Its knots have used degrees of freedom too.
        model.df_model += model.df_resid - fit.estimate.df_resid
        model.df_resid = fit.estimate.df_resid
    keywords = dict(cov.keywords)
    keywords |= {"groups": np.column_stack(cov.groups).squeeze()} if cov.groups else {}
    options = {"cov_type": cov.name, "cov_kwds": keywords, "use_t": fit.estimate.use_t}
    if fit.family:
        options |= {"scale": float(fit.estimate.scale), "tol": 1e-12}
        options |= {"start_params": fit.params} if np.isfinite(fit.params).all() else {}
    results = model.fit(**options)
    if fit.family and fit.family.estimated_parameters:
        unwrapped(results).__class__ = EstimatedAlphaResults
    return results
