"""The reported coefficients, and tests of hypotheses about them."""

from typing import Any, Self

import numpy as np
import pandas as pd
import patsy
from scipy import sparse, special
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)

from ..basis.null_hypotheses import containing
from ..core.checks import check_alpha, listing, show
from ..core.errors import AssumptionWarning, InputError, NotApplicableError, warn
from ..core.limits import MAX_COEFFICIENTS
from ..core.types import Array, Rows
from ..fitting.effect_tests import named_terms, no_effect
from ..fitting.pairwise import pairwise_contrasts
from ..inference.contrasts import Contrasts, quantile
from ..solve.covariance import Covariance, matrix_root
from .pictures import PictureResults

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


class CoefficientResults(PictureResults):
    """Estimates and tests of `params`. The tests treat the knots as given."""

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

    def _ratios(self, values: Array, se: Array) -> Array:
        usable = self._estimate.testable & (se > 0)
        return np.asarray(values / np.where(usable, se, np.nan))

    @property
    def tvalues(self) -> Any:
        """``params / bse``."""
        return self._by_name(self._ratios(self._fit.params, self._fit.bse))

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values of `tvalues`."""
        lower = -np.abs(self._ratios(self._fit.params, self._fit.bse))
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
        half = quantile(alpha, self._param_df if self.use_t else None) * self._fit.bse
        limits = np.column_stack([self._fit.params - half, self._fit.params + half])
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

        It speaks of `params` alone: a "+" basis may have a huge one, and is solved in B-splines.
        """
        if self._estimate.design.penalised:
            raise NotApplicableError(
                "A penalised fit has no condition number; see the concurvity of SplineGAM."
            )
        root = self._estimate.bread.root_of(self._estimate.design.param_rows)
        return np.inf if self._estimate.null.directions.size else float(np.linalg.cond(root))

    def _hypothesis(self, r_matrix: Any, cov_p: Any) -> tuple[Contrasts, Array, float]:
        """Return the estimates of a hypothesis's left sides, its right sides, and the least df."""
        design = self._estimate.design
        try:
            constraint = patsy.DesignInfo(design.names).linear_constraint(r_matrix)
        except (patsy.PatsyError, ValueError, TypeError, AssertionError) as error:
            raise InputError(
                f"The hypothesis {show(r_matrix)} cannot be read ({str(error).splitlines()[:1]}); "
                f"give {len(design.names)} weights a row, or use the names {listing(design.names)}."
            ) from None
        matrix = constraint.coefs
        contrasts = Contrasts.of(self._estimate, rows := Rows(matrix) @ design.param_rows)
        # anova_lm hands our own covariance back, and its root is the more accurate form.
        if cov_p is not None and not np.array_equal(cov_p, self.cov_params(), equal_nan=True):
            contrasts = Contrasts(
                contrasts.values, matrix_root(matrix @ np.asarray(cov_p) @ matrix.T)
            )
        return contrasts, constraint.constants.ravel(), float(self._fit.df_of(rows).min())

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses about `params` one by one, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Equations in the coefficients' names, a matrix R for ``R params = 0``, or ``(R, q)``.
        cov_p : array_like, optional
            Another covariance of `params`.
        use_t : bool, optional
            Student's distribution or the normal; by default as in the fit.

        Returns
        -------
        ContrastResults
            statsmodels' object.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.t_test("x + x[33.5]^1 = 1.5").pvalue.round(2).item()
        0.38
        """
        contrasts, targets, df = self._hypothesis(r_matrix, cov_p)
        ratios = self._ratios(contrasts.values - targets, contrasts.se)
        shared = {"effect": contrasts.values, "sd": contrasts.se, "df_denom": df}
        if self.use_t if use_t is None else use_t:
            return ContrastResults(t=ratios, **shared)
        return ContrastResults(statistic=ratios, distribution="norm", **shared)

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> MultiCompResult:
        """Compare each pair of a category's levels, allowing for the number of pairs.

        Parameters
        ----------
        term_name : str
            The category's term.
        method : str or list of str
            The correction, as in statsmodels' ``multipletests``. By default Holm and Sidak's.
        alpha : float
            The chance of any false rejection.
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        MultiCompResult
            statsmodels' object, whose ``result_frame`` has a row for each pair.

        Examples
        --------
        >>> import spline_inference as si
        >>> wing = si.datasets.load("naca0012")
        >>> fit = si.SplineOLS.from_formula("cl ~ rcs(alpha, 5) + C(grit)", wing).fit()
        >>> fit.t_test_pairwise("C(grit)").result_frame["reject-hs"].to_dict()
        {'120-80': False, '180-80': False, '180-120': False}
        """
        check_alpha(alpha)
        pairs, weights, term, coding = pairwise_contrasts(self._fit, term_name, factor_labels)
        return MultiCompResult(
            result_frame=t_test_multi(self, weights, method, alpha, contrast_names=pairs),
            contrasts=weights,
            term=term,
            contrast_labels=pairs,
            term_encoding_matrix=coding,
        )

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, *, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix, cov_p
            As in `t_test`.
        use_f : bool, optional
            F, or chi-square. By default it follows `use_t`.
        scalar : bool
            Accepted for compatibility; the statistic is always a scalar.

        Returns
        -------
        ContrastResults
            statsmodels' object.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> round(fit.wald_test("x = 1, x[33.5]^1 = 0", use_f=False).statistic, 1)
        143.5
        """
        contrasts, targets, df = self._hypothesis(r_matrix, cov_p)
        return self._joint(Contrasts(contrasts.values - targets, contrasts.root), use_f, df)

    def f_test(self, r_matrix: Any, cov_p: Any = None) -> ContrastResults:
        """Test linear hypotheses jointly, by F.

        Parameters
        ----------
        r_matrix, cov_p
            As in `t_test`.

        Returns
        -------
        ContrastResults
            statsmodels' object.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> round(fit.f_test("x[33.5]^1 = 0").fvalue, 2)
        9.83
        """
        return self.wald_test(r_matrix, cov_p, use_f=True)

    def _joint(self, contrasts: Contrasts, use_f: bool | None, df: float) -> ContrastResults:
        test = contrasts.test(self._estimate)
        if test.df_num < contrasts.values.size:
            warn(
                f"Only {test.df_num:.0f} of the {contrasts.values.size} hypotheses are independent "
                "under this covariance, so the test has that many degrees of freedom.",
                AssumptionWarning,
            )
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=test.statistic, df_denom=df, df_num=test.df_num)
        chi2 = test.statistic * test.df_num
        return ContrastResults(statistic=chi2, df_denom=test.df_num, distribution="chi2")

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term as a whole, as statsmodels does.

        A smoother has the F of `fvalue`. In an additive model, each smooth and each term that a
        smooth contains has its row of `test_terms`.

        Parameters
        ----------
        skip_single : bool
            Leave out terms of one column.
        extra_constraints : list of (str, array_like), optional
            More hypotheses, each with its name.
        combine_terms : list of str, optional
            For each text, also test together all terms whose names hold it.
        scalar : bool
            Accepted for compatibility; statistics are always scalars.

        Returns
        -------
        WaldTestResults
            statsmodels' object, whose ``table`` has a row for each term.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ rcs(x, 3)", indy).fit()
        >>> fit.wald_test_terms().table.df_constraint.to_dict()
        {'Intercept': 1, 'rcs(x, 3)': 2}
        """
        design = self._estimate.design
        columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
        if design.is_smoother:
            # Shrunk coefficients have no Wald test, so the one term gets the overall F.
            estimate = self._estimate
            row = [
                *self._fit.overall(),
                estimate.edf - self._fit.has_constant(),
                estimate.df_resid,
            ][:4]
            return WaldTestResults(
                None, "F", None, table=pd.DataFrame([row], design.term_names, columns)
            )
        plain = (term.name for term in design.terms if not term.penalised)
        rows = {name: design.effect_rows(name) for name in dict.fromkeys(plain)}
        chosen = [
            (name, restriction)
            for name, restriction in rows.items()
            if restriction.shape[0] > skip_single
        ]
        for text in combine_terms or []:
            parts = [restriction for name, restriction in rows.items() if text in name]
            if not parts:
                raise InputError(f"No term's name holds {text!r}; the terms are {listing(rows)}.")
            chosen.append((text, sparse.vstack(parts, format="csr")))
        tests = [
            (
                name,
                self._joint(
                    Contrasts.of(self._estimate, restriction),
                    None,
                    self._fit.df_of(restriction).min(),
                ),
            )
            for name, restriction in chosen
        ]
        tests += [(name, self.wald_test(matrix)) for name, matrix in extra_constraints or []]
        found = [
            (t.statistic, float(t.pvalue), int(getattr(t, "df_num", t.df_denom))) for _, t in tests
        ]
        table = pd.DataFrame(found, [name for name, _ in tests], columns[:3])
        if self.use_t:
            table["df_denom"] = [float(test.df_denom) for _, test in tests]
        for name in named_terms(self._fit):
            # The coefficients of g beside s(x, by=g) only centre its curves, so they test nothing.
            if any(term.penalised for term in containing(design, name)):
                self._warn_if_robust("The test of a penalised term", "use noise=, or random_effect")
                statistic, pvalue, df, df_denom = no_effect(self._fit, name).numbers
                row = [statistic * (1 if self.use_t else df), pvalue, df, df_denom]
                table.loc[name] = row[: table.shape[1]]
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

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
