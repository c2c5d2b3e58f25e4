"""The results of one predictor of a model that has several."""

from typing import NoReturn

import pandas as pd

from ..fitting.effect_tests import row_name, term_tests
from ..fitting.interactions import importance
from ..fitting.predictor_fits import PredictorFit
from ..inference.contrasts import HypothesisTest
from ..report.summary import Presentation
from ..selection.details import differences_name
from .absent import absent
from .plots import PlotResults
from .spline import SplineResults


class PredictorResults(PlotResults):
    """One predictor, with the questions and the plots of any other curve.

    Its intervals allow for the error of the other predictors. Its terms have no label before them.

    Examples
    --------
    >>> import spline_inference as si
    >>> indy = si.datasets.load("indy")
    >>> fit = si.SplineGAM.from_formula("speed ~ s(x)", indy, dispersion="s(x)").fit()
    >>> spread = fit.by_predictor["dispersion"]
    >>> list(spread.test_terms().index), list(spread.importance().index)
    (['s(x)'], ['s(x)'])
    >>> test = spread.test_linear()
    """

    _fit: PredictorFit

    def __repr__(self) -> str:
        return f"<The predictor of {self._fit.spec.response}; see .plot() and .test_terms()>"

    def __getattr__(self, name: str) -> NoReturn:
        raise absent(name, SplineResults, "One predictor", "ask the whole fit")

    def _presentation(self) -> Presentation:
        return Presentation(shows_knots=not self._estimate.design.fixed.penalised)

    @property
    def params(self) -> pd.Series:
        """Its coefficients."""
        return pd.Series(self._fit.params, self._estimate.design.names)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(self._fit.bse, self._estimate.design.names)

    def test_terms(self) -> pd.DataFrame:
        """Test that each of its terms has no effect, given all the others.

        A term of an ordinal or a multinomial fit is tested for all the levels together.

        Returns
        -------
        DataFrame
            Its rows of the whole fit's ``test_terms``.
        """
        table, sources = term_tests(self._fit.whole), self._fit.view.sources
        rows = {name: row_name(terms[0]) for name, terms in sources.items() if terms[0].factors}
        alike = {differences_name(name): differences_name(row) for name, row in rows.items()}
        rows |= {name: row for name, row in alike.items() if row in table.index}
        return table.loc[list(rows.values())].set_axis(list(rows))

    def test_linear(
        self, term: str | None = None, *, post_selection: bool = True
    ) -> HypothesisTest:
        """Test that one of its curves is a straight line.

        Parameters
        ----------
        term : str, optional
            The curve, if it has several.
        post_selection : bool
            Allow for any search of the knots.

        Returns
        -------
        HypothesisTest
        """
        name = self._fit.whole_name(self._estimate.design.spline_term(term).name)
        return self._fit.whole.linearity.test(name, post_selection)

    def importance(self) -> pd.Series:
        """Return each term's share of the variance of this predictor, the largest first.

        Returns
        -------
        Series
        """
        return importance(self._fit)
