"""A fit as a file, without its rows, or as statsmodels' own."""

from pathlib import Path
from typing import Any

from ..core.errors import NotApplicableError
from ..fitting.effect_tests import available_tests
from ..fitting.to_statsmodels import as_stock
from ..storage.document import write_document
from ..storage.fits import write_fit
from .statistics import FitStatistics


class SavingResults(FitStatistics):
    """The members that save a fit, or hand it on."""

    def _before_losing_rows(self) -> None:
        """Compute the results that need the rows, which the fit's digest then keeps."""
        available_tests(self._fit)
        if len(self._estimate.design.keys) > 1 and self._fit.problem.in_memory:
            self._fit.landmarks()

    def save(self, path: Any) -> Path:
        """Write the fit as JSON, without its rows. `load` opens it.

        Parameters
        ----------
        path : str or Path
            The file, which is written whole or not at all.

        Returns
        -------
        Path

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.save("indy.json").name
        'indy.json'
        """
        self._before_losing_rows()
        return write_document(path, write_fit(self._fit))

    def remove_data(self) -> None:
        """Remove the rows. Summaries, predictions and tests of coefficients and knots remain.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.remove_data()
        >>> fit.predict({"x": [40]}).round(1).tolist()
        [125.2]
        """
        self._before_losing_rows()
        self._fit = self._fit.without_rows("remove_data() let them go; fit the model again.")
        self.model = self.model._with(self._fit.spec)

    def to_statsmodels(self) -> Any:
        """Return the equal fit by statsmodels' ``OLS``, ``WLS`` or ``GLM``, on a dense design.

        It serves the tools that insist on those classes. It has the same coefficients, covariance
        and degrees of freedom, and knows nothing of the formula or any search. Under a model of
        the noise it is the fit to the working rows, which for correlated errors are whitened.

        Returns
        -------
        results
            statsmodels' own.

        Raises
        ------
        NotApplicableError
            For a penalised fit, a quantile, or a curve held to points.

        Examples
        --------
        >>> from statsmodels.stats.diagnostic import linear_reset
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> round(float(linear_reset(fit.to_statsmodels(), use_f=True).pvalue), 3)
        0.003
        """
        if self._estimate.loss.width > 1:
            raise NotApplicableError(
                "A fit of several predictors has no such copy; use its params."
            )
        if self._estimate.loss.is_hazard:
            raise NotApplicableError("A Cox model has no such copy; give model.exog to PHReg.")
        return as_stock(self._fit)
