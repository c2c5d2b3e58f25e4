"""The tests of a fit's terms, of its shape and of its knots."""

from typing import Any

import pandas as pd

from ..basis.shapes import read_shape
from ..core.checks import Faults, show
from ..core.errors import InputError
from ..fitting.effect_tests import term_tests
from ..inference import knot_tests
from ..inference.contrasts import HypothesisTest
from ..questions.section import Section
from ..questions.shape_tests import shape_test
from .questions import QuestionResults


class HypothesisResults(QuestionResults):
    """The members that give a p-value."""

    def test_terms(self) -> pd.DataFrame:
        """Test that each term has no effect, given the others.

        Returns
        -------
        DataFrame
            A row for each term, with its own ``edf``, and the ``statistic``, ``pvalue`` and ``df``
            of its test. A term is tested together with its interactions, so ``df`` can exceed
            ``edf``. The statistic is an F, and a curve's is found as in `test_linear`.

        Examples
        --------
        >>> import spline_inference as si
        >>> wing = si.datasets.load("naca0012")
        >>> fit = si.SplineOLS.from_formula("cl ~ rcs(alpha, 5) + C(grit)", wing).fit()
        >>> fit.test_terms().pvalue.round(2).to_dict()
        {'C(grit)': 0.79, 'rcs(alpha, 5)': 0.0}
        """
        return term_tests(self._fit)

    def test_linear(
        self, term: str | None = None, *, post_selection: bool = True
    ) -> HypothesisTest:
        """Test that the curve is a straight line in the spline's variable.

        Parameters
        ----------
        term : str, optional
            The spline term. By default all of them together, if they are in one variable.
        post_selection : bool
            False treats knots that were chosen from a pool as given, so p is too small.

        Returns
        -------
        HypothesisTest

        Notes
        -----
        With given knots this is the F test of the spline against the line. For a penalised curve, a
        step function or knots that the data chose, it combines the F tests of up to five nested
        splines, which do not depend on the fit. Both follow the covariance and the noise. Under HAC
        or clusters the p-value allows for the sampling error of the sandwich covariance, since that
        of the F distribution is far too small.

        References
        ----------
        Lancaster, H. O. (1961). The combination of probabilities: an application of orthonormal
        functions. Australian Journal of Statistics 3, 20-33.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> engel = sm.datasets.engel.load().data
        >>> print(si.SplineOLS.from_formula("foodexp ~ rcs(income, 4)", engel).fit().test_linear())
        Null: the curve in income is a straight line
        F(2, 231) = 17.6458, p = 7.386e-08
        """
        with Faults() as faults:
            faults.flag("post_selection", post_selection)
        return self._fit.linearity.test(term, post_selection)

    def test_shape(
        self, shape: Any, term: str | None = None, *, at: Any = None, seed: Any = None
    ) -> HypothesisTest:
        """Test that the curve has a shape, in the spline's variable and on the scale of the link.

        Parameters
        ----------
        shape : {"increasing", "decreasing", "convex", "concave"} or pair
            The null. A level curve has every shape.
        term, at
            As in `slopes`.
        seed : int or Generator, optional
            For the simulated p-value. The result repeats without one.

        Returns
        -------
        HypothesisTest

        Notes
        -----
        It compares stretches of many widths. With given knots their heights are the fit's, and else
        those of the rows, so it holds after any search or penalty, and on a shaped fit. See
        :doc:`/docs/shapes`.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ rcs(x, 3)", indy).fit()
        >>> [fit.test_shape(shape).pvalue < 0.05 for shape in ("increasing", "decreasing")]
        [False, True]
        """
        if not (null := read_shape(shape)):
            raise InputError(f"shape is {show(shape)}; give one, such as 'increasing'.")
        return shape_test(Section.of(self._fit, term, at, False), null, seed)

    def test_knots(self, term: str | None = None) -> pd.DataFrame:
        """Test, for each knot, that no derivative jumps there, so that it can be removed.

        Parameters
        ----------
        term : str, optional
            One spline term; by default all.

        Returns
        -------
        DataFrame
            Columns ``term``, ``knot``, ``jump``, ``se``, ``F``, ``df`` and ``pvalue``. Where
            several derivatives may jump, or the term has several columns, F tests them jointly,
            and ``jump`` is that of the lowest derivative in the first column. A node has a row
            for each of its columns, told apart by ``powers``.

        Notes
        -----
        Each is Wald's F with the fit's covariance. It treats the knots as given, so it cannot show
        that a knot which the data chose is real; ``model.test_any_knot()`` can.

        References
        ----------
        Smith, P. L. (1982). Fitting multidimensional splines using statistical variable selection
        techniques. Final report, NASA grant NAG-1-223.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.test_knots().round(3)
                                   term  knot   jump     se      F  df  pvalue
        0  bs_plus(x, [33.5], degree=1)  33.5  0.322  0.103  9.834   1   0.003
        """
        return knot_tests.knot_tests(self._estimate, term)
