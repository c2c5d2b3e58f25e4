"""The reported coefficients, with their covariance, p-values and intervals."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from ..core.checks import check_alpha
from ..core.errors import AssumptionWarning, NotApplicableError, warn
from ..core.limits import MAX_COEFFICIENTS
from ..core.types import Array, Rows
from ..inference.contrasts import quantile
from ..solve.covariance import Covariance
from .plots import PlotResults

_HC = "HC0", "HC1", "HC2", "HC3"


def _robust_matrix(name: str) -> Any:
    return property(
        lambda self: np.asarray(self.get_robustcov_results(name).cov_params()),
        doc=f"The {name} covariance.",
    )


def _robust_errors(name: str) -> Any:
    return property(
        lambda self: self.get_robustcov_results(name).bse, doc=f"The {name} standard errors."
    )


class CoefficientResults(PlotResults):
    """The estimates `params` and their uncertainty, which treats the knots as given."""

    def _by_name(self, values: Array) -> Any:
        labelled = self._fit.spec.labelled
        return pd.Series(values, self._estimate.design.names) if labelled else values.copy()

    @property
    def cov_type(self) -> str:
        """The name of the covariance in use."""
        return self._fit.cov_type.name

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """The options of that covariance, and its description."""
        return {**self._fit.cov_type.keywords, "description": self._fit.cov_type.description}

    @property
    def use_t(self) -> bool:
        """Whether p-values and intervals use Student's distribution, and not the normal."""
        return self._estimate.use_t

    @property
    def df_resid_inference(self) -> float:
        """The denominator degrees of freedom of tests: with clusters, one less than their count."""
        return self._estimate.df_inference

    @property
    def params(self) -> Any:
        """The coefficients; NaN where the data do not determine one."""
        return self._by_name(self._fit.params)

    @property
    def bse(self) -> Any:
        """Their standard errors."""
        return self._by_name(self._fit.bse)

    @property
    def _param_df(self) -> Array:
        return self._fit.df_of(self._estimate.design.param_rows)

    def _t_ratios(self, values: Array, se: Array) -> Array:
        usable = self._estimate.testable & (se > 0)
        return np.asarray(values / np.where(usable, se, np.nan))

    @property
    def tvalues(self) -> Any:
        """``params / bse``."""
        return self._by_name(self._t_ratios(self._fit.params, self._fit.bse))

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values of `tvalues`."""
        lower = -np.abs(self._t_ratios(self._fit.params, self._fit.bse))
        tail = special.stdtr(self._param_df, lower) if self.use_t else special.ndtr(lower)
        return self._by_name(2 * tail)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Return the lower and upper limits of each coefficient.

        Parameters
        ----------
        alpha : float
            The confidence is ``1 - alpha``.

        Returns
        -------
        DataFrame or ndarray

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.conf_int().loc["x"].round(2).tolist()
        [1.02, 1.23]
        """
        check_alpha(alpha)
        half_width = quantile(alpha, self._param_df if self.use_t else None) * self._fit.bse
        limits = np.column_stack([self._fit.params - half_width, self._fit.params + half_width])
        return (
            pd.DataFrame(limits, self._estimate.design.names) if self._fit.spec.labelled else limits
        )

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of `params`, or of linear combinations of them.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Combinations, one a row; the result is ``r_matrix @ cov @ other.T``.
        column : int or sequence of int, optional
            Positions of the coefficients wanted.
        scale : float, optional
            An error variance to use in place of the estimated one, with the nonrobust covariance.

        Returns
        -------
        DataFrame or ndarray

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.cov_params(r_matrix=[0, 1, 1]).round(4)
        array([[0.0037]])
        """
        estimate, rows = self._estimate, self._estimate.design.param_rows
        if column is not None:
            rows = rows[np.atleast_1d(column)]
        left = rows if r_matrix is None else Rows(np.atleast_2d(r_matrix)) @ rows
        right = left if other is None else Rows(np.atleast_2d(other)) @ rows
        rescale = scale is not None and not self._fit.cov_type.robust
        covariance = estimate.bread.scaled(scale or 0.0) if rescale else estimate.covariance
        matrix = self._covariance(covariance, left, right, r_matrix is None and column is None)
        return matrix[0, 0] if column is not None and not np.ndim(column) else matrix

    def _covariance(self, covariance: Covariance, left: Rows, right: Rows, labelled: bool) -> Any:
        if left.shape[0] > MAX_COEFFICIENTS:
            raise NotApplicableError(
                f"The covariance of {left.shape[0]:,} coefficients is over the limit of "
                f"{MAX_COEFFICIENTS:,}; use bse, get_prediction, or column= for a part of it."
            )
        matrix, null = covariance.between(left, right), self._estimate.null
        matrix[~null.estimable(left)] = matrix[:, ~null.estimable(right)] = np.nan
        names = self._estimate.design.names
        return (
            pd.DataFrame(matrix, names, names) if labelled and self._fit.spec.labelled else matrix
        )

    @property
    def normalized_cov_params(self) -> Any:
        """The nonrobust covariance of `params` at a scale of one: (X'WX + any penalty)^-1."""
        rows = self._estimate.design.param_rows
        return self._covariance(self._estimate.bread, rows, rows, labelled=True)

    @property
    def condition_number(self) -> float:
        """The ratio of the extreme singular values of the whitened design, as in statsmodels.

        It describes the basis of `params`. That of a truncated power basis may be huge without
        harming the fit, which is solved in B-splines.
        """
        if self._estimate.design.penalised:
            raise NotApplicableError(
                "A penalised fit has no condition number; see the concurvity of SplineGAM."
            )
        root = self._estimate.bread.root_of(self._estimate.design.param_rows)
        return np.inf if self._estimate.null.directions.size else float(np.linalg.cond(root))

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **cov_kwds: Any
    ) -> Self:
        """Return the same fit with another covariance. A search is not repeated.

        Parameters
        ----------
        cov_type : str
            As in the fit methods.
        use_t : bool, optional
            By default as in this fit.
        **cov_kwds
            The covariance's options, such as ``maxlags`` or ``groups``.

        Returns
        -------
        results

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.get_robustcov_results("HAC", maxlags=3).bse.round(3).tolist()
        [1.44, 0.077, 0.155]
        """
        use_t = self.use_t if use_t is None else use_t
        cov = self._fit.spec.cov_type(cov_type, cov_kwds, use_t)
        return type(self)(self.model, self._fit.with_cov_type(cov))

    cov_HC0, cov_HC1, cov_HC2, cov_HC3 = map(_robust_matrix, _HC)
    HC0_se, HC1_se, HC2_se, HC3_se = map(_robust_errors, _HC)

    def _warn_if_robust(self, test: str, remedy: str) -> None:
        if self._fit.cov_type.robust:
            warn(
                f"{test} has no {self.cov_type} form, and assumes independent errors of equal "
                f"variance; {remedy}.",
                AssumptionWarning,
            )
