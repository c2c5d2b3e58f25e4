"""The results of fits that shrink the jumps at their knots instead of testing them."""

from typing import Any, NoReturn

import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from ..core.errors import AssumptionWarning, NotApplicableError, warn
from ..inference import penalised
from ..inference.contrasts import HypothesisTest
from ..inference.estimate import Estimate
from ..inference.nested import overall_test
from ..inference.sandwich import ErrorModel
from ..report.numbers import number
from ..report.summary import coefficient_table
from ..report.tables import Table
from .spline import SplineResults


def _refuse(what: str) -> NoReturn:
    raise NotApplicableError(
        f"{what} has no meaning for a penalised fit, whose jumps are all shrunk towards zero "
        "together. Call test_order() to test the curve against a line, get_prediction with "
        "derivative= to see where it bends, or SplineOLS to test knots."
    )


class PenalisedResults(SplineResults):
    """A penalised spline. Its default covariance is the Bayesian one."""

    _penalised = True

    def _with_errors(self, errors: ErrorModel) -> Estimate:
        return penalised.with_errors(self._estimate, errors, self._source.whole())

    def _overall_test(self) -> HypothesisTest:
        return overall_test(self._estimate, self.model.problem, robust=False)

    def test_knots(self, term: str | None = None) -> pd.DataFrame:
        """Raise `NotApplicableError`: a penalised fit has no test of one knot."""
        _refuse("A test of one knot")

    def test_continuity(
        self, knot: Any, derivative: int, term: str | None = None
    ) -> HypothesisTest:
        """Raise `NotApplicableError`: a penalised fit has no test of one jump."""
        _refuse("A test of one jump")

    def compare_f_test(self, restricted: Any) -> tuple[float, float, float]:
        """Raise `NotApplicableError`: penalised fits are not nested."""
        _refuse("An F test of nested models")

    @property
    def effects(self) -> Any:
        """Not available: a penalised fit has no sequential sums of squares."""
        _refuse("An analysis of variance")

    def test_order(self, term: str | None = None) -> HypothesisTest:
        """Test the curve against a straight line, by an approximate F at the smoothness fitted."""
        if self._errors.robust:
            warn(
                f"This test has no {self.cov_type} form, and assumes independent errors of equal "
                "variance; SplineOLS has robust tests.",
                AssumptionWarning,
            )
        return penalised.line_test(self._estimate, self._source.whole())

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> WaldTestResults:
        """Test the one term against a constant, by the approximate F of `fvalue`."""
        row = [self.fvalue, self.f_pvalue, self.df_model, self.df_resid]
        names = ["statistic", "pvalue", "df_constraint", "df_denom"]
        table = pd.DataFrame([row], self._estimate.design.term_names, names)
        return WaldTestResults(None, "F", None, table=table)

    def _detail_tables(
        self, names: list[str] | None, alpha: float, most: int | None
    ) -> list[Table]:
        return []

    def _notes(self) -> list[str]:
        approximate = "The F-statistic is approximate, and assumes errors of equal variance."
        return [*super()._notes(), approximate]


class SmoothingResults(PenalisedResults):
    """A cubic smoothing spline. `params` are its values at the distinct x."""

    _title = "Smoothing Spline Results"
    _knots_matter = False

    @property
    def lam(self) -> float:
        """The multiplier of the integral of the squared second derivative."""
        return float(self._facts["lam"])

    @property
    def rho(self) -> float:
        """The same smoothness as NAG's G10ABF states it."""
        return float(self._facts["rho"])

    def _own_rows(self) -> list[list[str]]:
        return [["lam", number(self.lam)], ["rho", number(self.rho)], ["edf", number(self.edf)]]


class DierckxResults(PenalisedResults):
    """Dierckx's smoothing spline. `params` are its B-spline coefficients."""

    _title = "Dierckx Spline Results"

    @property
    def s(self) -> float:
        """The target for the residual sum."""
        return float(self._facts["s"])

    @property
    def status(self) -> str:
        """One of "polynomial", "smoothing" and "interpolating"."""
        return str(self._facts["status"])

    def _own_rows(self) -> list[list[str]]:
        return [["Target s", number(self.s, 7)], ["Status", self.status], ["edf", number(self.edf)]]

    def _detail_tables(
        self, names: list[str] | None, alpha: float, most: int | None
    ) -> list[Table]:
        return [coefficient_table(self, names or self._estimate.design.names, alpha, most)]
