"""The results of SplineQuantReg."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from ..core.checks import check_alpha
from ..core.errors import NotApplicableError
from ..fitting.effect_tests import term_tests
from ..fitting.quantile_fits import position
from ..formula.reader import FormulaReader, as_table
from ..report import additive
from ..report.figures import canvas, quantile_curves
from ..report.quantiles import presentation, report_quantiles
from ..report.summary import Presentation
from ..report.tables import Summary
from ..storage.document import write_document
from ..storage.fits import write_fit
from .absent import absent
from .common import FitResults
from .distribution import DistributionResults
from .spline import SplineResults

_ONE_LEVEL = "A centile needs several levels; ask a fit of them all, as with q=[0.1, 0.5, 0.9]."


class QuantileResults(FitResults):
    """The curve of one quantile, with its standard errors, tests and questions."""

    def __repr__(self) -> str:
        return f"<QuantileResults at q = {self.q:g}: {self.nobs:.0f} rows; see .summary()>"

    def __getattr__(self, name: str) -> NoReturn:
        remedy = "that is of least squares, so use check_loss, wald_test or test_terms"
        if name in vars(DistributionResults):
            remedy = 'it assumes no distribution, so use predict, centile_of or family="box_cox"'
        raise absent(name, SplineResults, "The fit of a quantile", remedy)

    @property
    def q(self) -> float:
        """The level."""
        return float(self._fit.outcome.details.q)

    @property
    def by_quantile(self) -> dict[float, Self]:
        """This fit by its level, as for several."""
        return {self.q: self}

    @property
    def check_loss(self) -> float:
        """The sum of ``r * (q - (r < 0))`` over the residuals r."""
        return float(self._fit.outcome.details.check_loss)

    @property
    def prsquared(self) -> float:
        """The share of a constant's check loss that the fit saves."""
        return 1 - self.check_loss / (self._fit.outcome.details.null_loss or np.nan)

    @property
    def resid(self) -> Any:
        """y less `fittedvalues`."""
        return self._by_row(self._fit.residuals)

    def test_terms(self) -> pd.DataFrame:
        """Test that each term has no effect on this quantile, as in `SplineGAM`.

        Returns
        -------
        DataFrame
            A row for each term, with ``edf``, ``statistic``, ``pvalue`` and ``df``.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> engel = sm.datasets.engel.load().data
        >>> fit = si.SplineQuantReg.from_formula("foodexp ~ rcs(income, 3)", engel).fit([0.1, 0.9])
        >>> (fit.by_quantile[0.9].test_terms().pvalue < 0.001).to_dict()
        {'rcs(income, 3)': True}
        """
        return term_tests(self._fit)

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **cov_kwds: Any
    ) -> Self:
        """Return a fit on given knots with a sandwich covariance, as for clusters or HAC.

        Parameters
        ----------
        cov_type, use_t, **cov_kwds
            As in `SplineResults.get_robustcov_results`.

        Returns
        -------
        QuantileResults

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> median = si.SplineQuantReg.from_formula("speed ~ x", indy).fit(0.5)
        >>> median.get_robustcov_results("HAC", maxlags=3).cov_type
        'HAC'
        """
        if self._estimate.design.penalised:
            raise NotApplicableError(
                "Penalised quantiles have no other covariance; use random_effect, or given knots."
            )
        other = super().get_robustcov_results(cov_type, use_t, **cov_kwds)
        other._fit.digest = replace(self._fit.digest, linearity={})
        return other

    def plot_diagnostics(self, *, ax: Any = None, fig: Any = None) -> NoReturn:
        """Refuse: those checks are of least squares."""
        raise NotApplicableError(
            "A quantile assumes no distribution of errors to check; use plot()."
        )

    def to_statsmodels(self) -> NoReturn:
        """Refuse: statsmodels' ``QuantReg`` has another covariance."""
        raise NotApplicableError("No statsmodels fit equals this; use smf.quantreg with our terms.")

    def centile_of(self, frame: Any) -> NoReturn:
        """Refuse: it takes several levels."""
        raise NotApplicableError(_ONE_LEVEL)

    def report(self, path: Any, *, title: str | None = None) -> Path:  # type: ignore[override]
        """Write one self-contained HTML page about the fit.

        Parameters
        ----------
        path, title
            As in `SplineResults.report`.

        Returns
        -------
        Path

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> si.SplineQuantReg.from_formula("speed ~ x", indy).fit(0.5).report("median.html").name
        'median.html'
        """
        return QuantRegResults([self]).report(path, title=title)

    def _presentation(self) -> Presentation:
        return presentation(self._fit, additive.tables(self._fit))


def _stacked(name: str) -> Any:
    return property(
        lambda self: self._columns(lambda fit: getattr(fit, name)),
        doc=f"`{name}`, with a column for each level.",
    )


class QuantRegResults:
    """Quantile curves at several levels, which do not cross.

    Attributes
    ----------
    by_quantile : dict of QuantileResults
        The fit at each level, with its standard errors, tests and questions.
    q : list of float
        The levels, rising.
    nobs : float
        The number of rows.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import spline_inference as si
    >>> engel = sm.datasets.engel.load().data
    >>> fit = si.SplineQuantReg.from_formula("foodexp ~ rcs(income, 3)", engel).fit([0.1, 0.9])
    >>> fit.predict({"income": [500, 1000]}).round()
         0.1    0.9
    0  292.0  411.0
    1  536.0  747.0
    >>> fit.centile_of({"income": [1000], "foodexp": [700]}).round(1).tolist()
    [0.7]
    >>> summary, figure = fit.summary(), fit.plot()
    >>> fit.report("engel.html").name, fit.save("engel.json").name
    ('engel.html', 'engel.json')
    >>> fit.remove_data()
    """

    params, bse, fittedvalues, resid = map(_stacked, ("params", "bse", "fittedvalues", "resid"))
    selection = None

    def __init__(self, levels: list[QuantileResults]) -> None:
        self.by_quantile, self.q = {fit.q: fit for fit in levels}, [fit.q for fit in levels]
        self._first, self.nobs = levels[0], levels[0].nobs

    def __repr__(self) -> str:
        return f"<QuantRegResults at q = {self.q}: {self.nobs:.0f} rows; see .summary()>"

    def _by_heading(self) -> dict[str, Any]:
        return {f"q{q:g}": level for q, level in self.by_quantile.items()}

    def __getattr__(self, name: str) -> NoReturn:
        if name in vars(DistributionResults):
            remedy = 'it assumes no distribution, so use predict, centile_of or family="box_cox"'
            raise absent(name, DistributionResults, "A fit of several quantiles", remedy)
        remedy = f"ask one level, as in by_quantile[q].{name}"
        raise absent(name, QuantileResults, "A fit of several quantiles", remedy)

    @property
    def model(self) -> Any:
        """The model."""
        return self._first.model

    @property
    def _fits(self) -> list[Any]:
        return [results._fit for results in self.by_quantile.values()]

    def _columns(self, of: Any) -> pd.DataFrame:
        return pd.DataFrame({q: of(fit) for q, fit in self.by_quantile.items()})

    def predict(
        self, exog: Any = None, derivative: Any = 0, extrapolate: str = "extend"
    ) -> pd.DataFrame:
        """Return the curves or a derivative, with a column for each level.

        Parameters
        ----------
        exog, derivative, extrapolate
            As in `SplineResults.predict`. Beyond the range of the data the curves may cross.

        Returns
        -------
        DataFrame
        """
        return self._columns(lambda fit: fit.predict(exog, derivative, extrapolate))

    def centile_of(self, frame: Any) -> pd.Series:
        """Return the level at which each new observation lies, from 0 to 1.

        On a fitted curve it is that curve's level. Between and beyond the curves it follows the
        ranks of the rows that were fitted, so it never goes past their most extreme.

        Parameters
        ----------
        frame : DataFrame or dict
            The response and the explanatory columns. A missing value gives NaN.

        Returns
        -------
        Series
        """
        if len(self.q) < 2:
            raise NotApplicableError(_ONE_LEVEL)
        table, fit = as_table(frame).rename(columns=str), self._first._fit
        assert isinstance(fit.spec.reader, FormulaReader)
        y = fit.spec.reader.read_response(table)
        places = position(y, self.predict(table).to_numpy())
        centiles = fit.outcome.details.centiles
        assert centiles is not None
        return pd.Series(np.interp(places, *centiles), table.index)

    def summary(self, alpha: float = 0.05, *, max_rows: int | None = 30) -> Summary:
        """Return the summary of each level in turn.

        Parameters
        ----------
        alpha, max_rows
            As in `SplineResults.summary`.

        Returns
        -------
        Summary
        """
        summaries = {
            q: fit.summary(alpha=alpha, max_rows=max_rows) for q, fit in self.by_quantile.items()
        }
        by_label = {f"q = {q:g}": summary for q, summary in summaries.items()}
        return Summary._joined("Quantile Regression Results", by_label)

    def plot(
        self, *, ax: Any = None, fig: Any = None, alpha: float = 0.05, data: bool = True
    ) -> Any:
        """Draw all the levels with their bands: a panel for each curve's variable and each group.

        Other numbers are held at their medians, and other categories at their first level.

        Parameters
        ----------
        ax, fig, alpha, data
            As in `SplineResults.plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        check_alpha(alpha)
        if not (painters := quantile_curves.painters(self._fits, alpha, data)):
            raise NotApplicableError("There is no variable here to plot along; use predict.")
        fig, axes = canvas.axes_for(len(painters), ax, fig)
        for paint, panel in zip(painters, axes, strict=True):
            paint(panel)
        limits = np.array([panel.get_ylim() for panel in axes])
        for panel in axes:
            panel.set_ylim(limits.min(), limits.max())
        return fig

    def report(self, path: Any, *, title: str | None = None) -> Path:
        """Write one self-contained HTML page about the curves.

        Parameters
        ----------
        path, title
            As in `SplineResults.report`.

        Returns
        -------
        Path
        """
        return report_quantiles(path, self, self._fits, title)

    def save(self, path: Any) -> Path:
        """Write the fits as JSON, without their rows. `load` opens them.

        Parameters
        ----------
        path : str or Path
            The file, which is written whole or not at all.

        Returns
        -------
        Path
        """
        levels = list(map(write_fit, self._fits))
        return write_document(path, {"model": "SplineQuantReg", "levels": levels})

    def remove_data(self) -> None:
        """Let go of the rows."""
        for fit in self.by_quantile.values():
            fit.remove_data()

    def _record_call(self, call: str) -> None:
        for fit in self.by_quantile.values():
            fit._record_call(call)

    def _repr_html_(self) -> str:
        return self.summary().as_html()
