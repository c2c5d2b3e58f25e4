"""Wald tests of linear hypotheses about the reported coefficients."""

from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import sparse
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)

from ..basis.null_hypotheses import containing
from ..core.checks import check_alpha, listing, show
from ..core.errors import AssumptionWarning, InputError, warn
from ..core.types import Array, Rows
from ..fitting.effect_tests import named_terms, no_effect
from ..fitting.pairwise import pairwise_contrasts
from ..inference.contrasts import Contrasts
from ..solve.covariance import matrix_root
from .coefficients import CoefficientResults

_TERM_COLUMNS = ["statistic", "pvalue", "df_constraint", "df_denom"]


class WaldResults(CoefficientResults):
    """statsmodels' t, F and Wald tests. They treat the knots as given."""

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
        rows = Rows(matrix) @ design.param_rows
        contrasts = Contrasts.of(self._estimate, rows)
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
        t_values = self._t_ratios(contrasts.values - targets, contrasts.se)
        shared = {"effect": contrasts.values, "sd": contrasts.se, "df_denom": df}
        if use_t is None:
            use_t = self.use_t
        if use_t:
            return ContrastResults(t=t_values, **shared)
        return ContrastResults(statistic=t_values, distribution="norm", **shared)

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
        if use_f is None:
            use_f = self.use_t
        if use_f:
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
        if design.is_smoother:
            return self._overall_test_table()
        tests = []
        for name, rows in self._term_restrictions(skip_single, combine_terms):
            contrasts = Contrasts.of(self._estimate, rows)
            tests.append((name, self._joint(contrasts, None, self._fit.df_of(rows).min())))
        tests += [(name, self.wald_test(matrix)) for name, matrix in extra_constraints or []]
        # statsmodels keeps the degrees of freedom of a chi-square in df_denom.
        numbers = [
            (test.statistic, float(test.pvalue), int(getattr(test, "df_num", test.df_denom)))
            for _, test in tests
        ]
        table = pd.DataFrame(numbers, [name for name, _ in tests], _TERM_COLUMNS[:3])
        if self.use_t:
            table["df_denom"] = [float(test.df_denom) for _, test in tests]
        for name in named_terms(self._fit):
            # The coefficients of g beside s(x, by=g) only centre its curves, so they test nothing.
            if any(term.penalised for term in containing(design, name)):
                self._warn_if_robust("The test of a penalised term", "use noise=, or random_effect")
                statistic, pvalue, df, df_denom = no_effect(self._fit, name).numbers
                if not self.use_t:
                    statistic = statistic * df  # From F to chi-square.
                row = [statistic, pvalue, df, df_denom]
                table.loc[name] = row[: table.shape[1]]
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def _overall_test_table(self) -> WaldTestResults:
        """Give a smoother's one term the overall F, as shrunk coefficients have no Wald test."""
        estimate = self._estimate
        statistic, pvalue, *df = self._fit.overall()
        df = df or [estimate.edf - self._fit.has_constant(), estimate.df_resid]
        table = pd.DataFrame([[statistic, pvalue, *df]], estimate.design.term_names, _TERM_COLUMNS)
        return WaldTestResults(None, "F", None, table=table)

    def _term_restrictions(self, skip_single: bool, combine_terms: Any) -> list[tuple[str, Rows]]:
        """Return the name and the restriction of each unpenalised term, and of each combination."""
        design = self._estimate.design
        names = dict.fromkeys(term.name for term in design.terms if not term.penalised)
        by_term = {name: design.effect_rows(name) for name in names}
        fewest = 2 if skip_single else 1
        restrictions = [(name, rows) for name, rows in by_term.items() if rows.shape[0] >= fewest]
        for text in combine_terms or []:
            parts = [rows for name, rows in by_term.items() if text in name]
            if not parts:
                raise InputError(
                    f"No term's name holds {text!r}; the terms are {listing(by_term)}."
                )
            restrictions.append((text, sparse.vstack(parts, format="csr")))
        return restrictions
