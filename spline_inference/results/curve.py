"""The description of the fitted curve: its knots, its degree and its polynomial pieces."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.interpolate import BSpline

from ..basis.curve import Curve
from ..basis.factors import Margin
from ..basis.plus import plus_rows
from ..export.surface import nd_bspline
from ..fitting.fit import Fit
from ..solve.estimate import Estimate


class CurveResults:
    """Results hold a model and a `Fit`, and no other state. `term` names one of several splines."""

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model, self._fit = model, fit

    @property
    def _estimate(self) -> Estimate:
        return self._fit.estimate

    def _describe(self, of: Callable[[Margin], Any], of_rcs: Callable | None = None) -> Any:
        """Return a property `of` the splines: a tuple by variable, and a dict for several terms."""
        by_term = {}
        for name, term in self._estimate.design.spline_terms.items():
            if len(term.margins) != 1:
                by_term[name] = tuple(map(of, term.margins))
            elif of_rcs and term.splines[0].style == "rcs":
                by_term[name] = of_rcs(term.margins[0])
            else:
                by_term[name] = of(term.margins[0])
        return next(iter(by_term.values())) if len(by_term) == 1 else by_term

    @property
    def knots(self) -> Any:
        """The interior knots: a pair of arrays for nodes, and a dict by term for several terms.

        Those of ``rcs`` include the outer two, which are also its `bounds`.
        """

        def breaks(margin: Margin) -> Any:
            return margin.axis.restore(margin.space.breaks.copy())

        return self._describe(lambda margin: breaks(margin)[1:-1], breaks)

    @property
    def degree(self) -> Any:
        """The polynomial degree, arranged as `knots` is."""
        return self._describe(lambda margin: margin.space.degree)

    @property
    def continuity(self) -> Any:
        """The highest continuous derivative at each knot, arranged as `knots` is."""
        return self._describe(
            lambda margin: margin.space.continuity.copy(),
            lambda margin: np.full(margin.space.breaks.size, 2),
        )

    @property
    def bounds(self) -> Any:
        """The ends of the interval, arranged as `knots` is."""
        return self._describe(
            lambda margin: tuple(margin.axis.restore(margin.space.bounds).tolist())
        )

    def pieces(self, term: str | None = None) -> pd.DataFrame:
        """Return the polynomial on each interval.

        Parameters
        ----------
        term : str, optional
            The spline term, if there are several.

        Returns
        -------
        DataFrame
            Columns ``left``, ``right`` and ``c0`` to ``cd``, where the curve is the sum of
            ``ck * (x - left)**k``.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.pieces().round(2)
           left  right      c0    c1
        0   1.0   33.5   79.28  1.12
        1  33.5   61.0  115.82  1.45
        """
        curve = Curve.of(self._estimate.design, term)
        space = curve.margin.space
        breaks = curve.margin.axis.restore(space.breaks)
        columns = {"left": breaks[:-1], "right": breaks[1:]}
        for power in range(space.degree + 1):
            rows = space.rows(space.breaks[:-1], power) @ curve.coefficients
            columns[f"c{power}"] = self._estimate.values(rows) / special.factorial(power)
        return pd.DataFrame(columns)

    def plus_params(self, term: str | None = None) -> pd.Series:
        """Return the coefficients of 1, x, ..., x^d and of each truncated power (x - t)+^k.

        Parameters
        ----------
        term : str, optional
            The spline term, if there are several.

        Returns
        -------
        Series

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS(indy.speed, indy.x, knots=[33.5], degree=1).fit()
        >>> fit.plus_params().round(2).to_dict()
        {'Intercept': 78.15, 'x': 1.12, 'x[33.5]^1': 0.32}
        """
        curve = Curve.of(self._estimate.design, term)
        rows = plus_rows(curve.margin.space) @ curve.coefficients
        return pd.Series(self._estimate.values(rows), ["Intercept", *curve.margin.plus_names()[1:]])

    def to_bspline(self, term: str | None = None) -> Any:
        """Return the curve as a SciPy ``BSpline``, or a surface as an ``NdBSpline``.

        Over dates, its argument is in days from the earliest date fitted. It extends its end
        polynomials, even where a natural spline would go on as a line.

        Parameters
        ----------
        term : str, optional
            The spline term, if there are several.

        Returns
        -------
        scipy.interpolate.BSpline or NdBSpline
            The second has the term's variables in their order there.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.to_bspline().t
        array([ 1. ,  1. , 33.5, 61. , 61. ])
        """
        if len(self._estimate.design.spline_term(term).margins) > 1:
            return nd_bspline(self._fit, term)
        curve = Curve.of(self._estimate.design, term)
        space = curve.margin.space
        coefficients = space.bspline_coefficients(self._estimate.values(curve.coefficients))
        extrapolate = "periodic" if space.periodic else True
        return BSpline(space.knot_vector.copy(), coefficients, space.degree, extrapolate)

    def control_polygon(self, term: str | None = None) -> pd.DataFrame:
        """Return the B-spline coefficients ``y`` at their Greville abscissae ``x``.

        Parameters
        ----------
        term : str, optional
            The spline term, if there are several.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.control_polygon().round(1)
              x      y
        0   1.0   79.3
        1  33.5  115.8
        2  61.0  155.6
        """
        margin = Curve.of(self._estimate.design, term).margin
        places = margin.space.greville
        order = np.argsort(places, kind="stable")
        heights = self.to_bspline(term).c[order]
        return pd.DataFrame({"x": margin.axis.restore(places[order]), "y": heights})
