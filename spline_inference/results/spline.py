"""The results of a spline fit."""

import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from ..core.checks import Faults
from ..core.errors import NotApplicableError
from ..core.types import Array
from ..inference.estimate import Estimate
from ..inference.sandwich import ErrorModel
from ..report import summary as tables
from ..report.tables import Summary, Table
from .coefficients import CoefficientResults
from .hypotheses import HypothesisResults
from .knots import FreeKnotResults
from .output import OutputResults

# A fit that loses its rows keeps the default intervals of up to this many free knots.
_PROFILED_KNOTS = 12


class SplineResults(CoefficientResults, OutputResults, HypothesisResults, FreeKnotResults):
    """A fitted spline, with the interface of statsmodels' regression results.

    Attributes
    ----------
    model : SplineModel
        The model, with the knots that were fitted.
    selection : Selection or None
        The search that chose the knots, degree or smoothness, or None if they were given.
    """

    _title = "Regression Spline Results"
    _penalised = False

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self.model.title}: {self.nobs:.0f} rows, "
            f"edf {self.edf:.4g}, ssr {self.ssr:.6g}; see .summary()>"
        )

    def _with_errors(self, errors: ErrorModel) -> Estimate:
        return self._estimate.with_errors(errors, self._source)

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
        """
        use_t = self.use_t if use_t is None else use_t
        errors = ErrorModel.parse(
            cov_type, cov_kwds, use_t, self._source, int(self.nobs), self._penalised
        )
        return self.with_errors(errors)

    def with_errors(self, errors: ErrorModel) -> Self:
        other = copy.copy(self)
        other._estimate, other._errors = self._with_errors(errors), errors
        other._facts = {name: fact for name, fact in self._facts.items() if name != "overall"}
        other.refits = None
        vars(other).pop("_bse", None)
        return other

    def _robust_matrix(self, cov_type: str) -> Array:
        return np.asarray(self.get_robustcov_results(cov_type).cov_params())

    cov_HC0 = property(lambda self: self._robust_matrix("HC0"), doc="The HC0 covariance.")
    cov_HC1 = property(lambda self: self._robust_matrix("HC1"), doc="The HC1 covariance.")
    cov_HC2 = property(lambda self: self._robust_matrix("HC2"), doc="The HC2 covariance.")
    cov_HC3 = property(lambda self: self._robust_matrix("HC3"), doc="The HC3 covariance.")

    @property
    def effects(self) -> Array:
        """For ``anova_lm``: their squares add up to each term's sequential sum of squares."""
        if self._estimate.tangent is not None:
            raise NotApplicableError(
                "An analysis of variance would leave the free knots uncounted; use fvalue, or bic."
            )
        steps = self.model.sequential_sums().values()
        return np.concatenate([np.full(df, np.sqrt(gain / max(df, 1))) for df, gain in steps])

    def _own_rows(self) -> list[list[str]]:
        """Return the lines of the summary's heading that only this kind of fit has."""
        return [["Converged", "yes" if self.converged else "no"]] if self._estimate.tangent else []

    def _detail_tables(
        self, names: list[str] | None, alpha: float, most: int | None
    ) -> list[Table]:
        design = self._estimate.design
        free = [self.knot_conf_int(alpha, "delta")] if self._estimate.tangent else []
        return [
            tables.coefficient_table(self, names or design.names, alpha, most),
            *(tables.free_knot_table(found, alpha, most) for found in free),
            *tables.knot_tables(self.test_knots(), len(design.spline_terms) > 1, most),
        ]

    def _selection_note(self) -> str:
        assert self.selection is not None
        return (
            f"The data chose the {self.selection.path.chose} ({self.selection.path.method}). The "
            "p-values and intervals here treat that as fixed, so they are too optimistic. "
            "get_prediction(post_selection=True) gives intervals that allow for the search."
        )

    def _notes(self) -> list[str]:
        notes = tables.fit_notes(self._estimate)
        if self.selection is not None:
            notes += [self._selection_note(), *self.selection.path.notes]
        if self._estimate.tangent is not None:
            notes.append(
                "The knots count as parameters in the degrees of freedom, the criteria and "
                "get_prediction. Their intervals here are by the delta method; see knot_conf_int()."
            )
        if self._diagnostics() is None:
            notes.append("There are no residual diagnostics: the rows cannot be read again.")
        return notes

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        max_rows: int | None = 30,
    ) -> Summary:
        """Summarise the fit, its coefficients, its knots and its residuals.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the response, the coefficients and the whole.
        alpha : float
            Intervals have confidence ``1 - alpha``.
        max_rows : int or None
            The most rows to print in one table, or None for all.

        Returns
        -------
        Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        with Faults() as faults:
            faults.probability("alpha", alpha)
            faults.integer("max_rows", 2 if max_rows is None else max_rows, 2)
            faults.require(
                xname is None or len(xname) == self._params.size,
                f"xname has {len(xname or [])} names; give {self._params.size}.",
            )
        heading = tables.fit_table(self, self._estimate, self._own_rows(), self.sure())
        heading.rows[0][1] = yname or heading.rows[0][1]
        found = self._diagnostics()
        parts = [heading, *self._detail_tables(xname, alpha, max_rows)]
        parts += [] if found is None else [tables.diagnostics_table(found)]
        return Summary(title or self._title, parts, self._notes())

    def summary2(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> summary2.Summary:
        """Return the summary in statsmodels' second format, whose tables are DataFrames."""
        first, second = self.summary(yname, xname, title, alpha), summary2.Summary()
        second.add_title(first.title)
        for part in first.parts:
            if part.title == "Coefficients":
                table = summary2.summary_params(self, xname=xname, alpha=alpha, use_t=self.use_t)
                second.add_df(table, float_format=float_format)
            elif part.header:
                second.add_df(pd.DataFrame(part.rows, columns=part.header), index=False)
            else:
                second.add_df(pd.DataFrame(part.paired), index=False, header=False, align="l")
        for note in first.notes:
            second.add_text(note)
        return second

    def _settle(self) -> None:
        super()._settle()
        moves = self._estimate.knot_moves
        if moves is not None and moves.shape[0] <= _PROFILED_KNOTS and self._has_rows:
            self.knot_conf_int()

    def remove_data(self) -> None:
        """Let go of the rows. Summaries, predictions and tests of coefficients and knots remain."""
        self._settle()
        self.model = self.model.without_rows("remove_data() let them go; fit the model again.")
        self._errors, self.search = ErrorModel(self.cov_type, self.use_t), None
        for name in ("_fitted", "press"):
            vars(self).pop(name, None)
