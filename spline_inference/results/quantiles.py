"""The distribution that a smoothed quantile function defines."""

from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from scipy.interpolate import BSpline

from ..basis.functionals import gauss_rule
from ..core.axis import as_numbers
from ..core.checks import Faults, generator, show
from ..core.errors import InputError
from ..core.types import Array
from ..report.figures import canvas
from ..report.numbers import number
from ..report.tables import Summary, Table
from ..storage.document import write_document
from ..storage.fits import write_quantiles
from .absent import absent
from .selection import Selection
from .spline import SplineResults


def _floats(values: Any, name: str) -> Array:
    return as_numbers(np.ravel(values), name).reshape(np.shape(values))


class SmoothQuantiles:
    """A continuous distribution, with the methods of a frozen SciPy one.

    Attributes
    ----------
    nobs : int
        The size of the sample.
    knots : ndarray
        The probabilities at which the quantile function has knots.
    selection : Selection
        The elimination. It has no p-values, because order statistics are dependent.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import spline_inference as si
    >>> engel = sm.datasets.engel.load().data
    >>> law = si.smooth_quantiles(engel.income)
    >>> [round(value, -1) for value in (law.mean(), law.median(), law.std())]
    [980.0, 880.0, 510.0]
    >>> law.cdf([500, 1000]).round(2)
    array([0.09, 0.66])
    >>> law.rvs(3, seed=1).shape
    (3,)
    """

    def __init__(self, spline: BSpline, nobs: int, selection: Selection) -> None:
        self._spline, self.nobs, self.selection = spline, nobs, selection
        self.knots, self.degree = np.unique(spline.t)[1:-1], spline.k

    def __getattr__(self, name: str) -> NoReturn:
        remedy = "use ppf, cdf, summary or plot, or for quantiles along an x SplineQuantReg"
        raise absent(name, SplineResults, "A distribution", remedy)

    def to_bspline(self) -> BSpline:
        """Return the quantile function."""
        return BSpline(self._spline.t.copy(), self._spline.c.copy(), self._spline.k, False)

    def support(self) -> tuple[float, float]:
        """Return the least and the greatest value."""
        return float(self._spline.c[0]), float(self._spline.c[-1])

    def ppf(self, q: Any) -> Any:
        """Return quantiles.

        Parameters
        ----------
        q : array_like
            Probabilities, from 0 to 1.
        """
        q = _floats(q, "q")
        if ((q < 0) | (q > 1)).any():
            raise InputError(
                f"q holds {show(q[(q < 0) | (q > 1)][0])}; give probabilities from 0 to 1."
            )
        return self._spline(q)[()]

    def cdf(self, x: Any) -> Any:
        """Return the probability of a value at most x.

        Parameters
        ----------
        x : array_like
            Any values.
        """
        x, (least, greatest) = _floats(x, "x"), self.support()
        below = np.zeros(x.shape)
        for halvings in range(1, 54):
            below += np.where(self._spline(below + 0.5**halvings) <= x, 0.5**halvings, 0)
        return np.select([np.isnan(x), x <= least, x >= greatest], [np.nan, 0, 1], below)[()]

    def sf(self, x: Any) -> Any:
        """Return ``1 - cdf(x)``.

        Parameters
        ----------
        x : array_like
            Any values.
        """
        return 1 - self.cdf(x)

    def isf(self, q: Any) -> Any:
        """Return the value that is exceeded with probability q.

        Parameters
        ----------
        q : array_like
            Probabilities, from 0 to 1.
        """
        return self.ppf(1 - _floats(q, "q"))

    def pdf(self, x: Any) -> Any:
        """Return the density, which is one over the slope of the quantile function.

        Parameters
        ----------
        x : array_like
            Any values.
        """
        x, (least, greatest) = _floats(x, "x"), self.support()
        slope = np.maximum(self._spline(self.cdf(x), 1), np.finfo(float).tiny)
        return np.where((x < least) | (x > greatest), 0, 1 / slope)[()]

    def rvs(self, size: Any = None, random_state: Any = None, *, seed: Any = None) -> Any:
        """Draw values.

        Parameters
        ----------
        size : int or tuple, optional
            The shape of the result; by default one number.
        random_state, seed : int or Generator, optional
            Two names for the source of randomness. With neither, every call draws the same
            values, so pass a ``Generator`` for fresh ones in a loop.
        """
        with Faults() as faults:
            faults.at_most_one(random_state=random_state, seed=seed)
        source = seed if random_state is None else random_state
        rng = source if hasattr(source, "uniform") else generator(source)
        return self.ppf(rng.uniform(size=size))

    def mean(self) -> float:
        """Return the mean."""
        return float(self._spline.integrate(0, 1))

    def median(self) -> float:
        """Return the median."""
        return float(self.ppf(0.5))

    def var(self) -> float:
        """Return the variance."""
        q, weights = gauss_rule(self.knots, 0, 1, 2 * self.degree)
        return float(weights @ (self._spline(q) - self.mean()) ** 2)

    def std(self) -> float:
        """Return the standard deviation."""
        return float(np.sqrt(self.var()))

    def interval(self, confidence: float) -> tuple[float, float]:
        """Return the ends of a central interval.

        Parameters
        ----------
        confidence : float
            The probability that it holds.
        """
        return self.ppf((1 - confidence) / 2), self.ppf((1 + confidence) / 2)

    def summary(self) -> Summary:
        """Return the moments, and the quantile function at its knots."""
        facts = [["No. Observations", str(self.nobs)], ["Degree", str(self.degree)]]
        facts += [["Mean", number(self.mean())], ["Std. Deviation", number(self.std())]]
        rows = [[f"{q:.4f}", number(self.ppf(q))] for q in (0, *self.knots, 1)]
        tables = [Table("", [], facts), Table("Ends and knots", ["probability", "quantile"], rows)]
        note = "Order statistics are dependent, so no standard errors or tests are given."
        return Summary("Smoothed Quantile Function", tables, [note])

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def plot(self, *, ax: Any = None, fig: Any = None) -> Any:
        """Draw the quantile function and its knots.

        Parameters
        ----------
        ax, fig : optional
            Axes or a figure to draw in.

        Returns
        -------
        matplotlib.figure.Figure
        """
        fig, (ax,) = canvas.axes_for(1, ax, fig)
        q = np.linspace(0, 1, 1001)
        ax.plot(q, self.ppf(q), color="C0")
        ax.plot(self.knots, self.ppf(self.knots), "^", color="C1")
        canvas.label(ax, "probability", "quantile")
        return fig

    def save(self, path: Any) -> Path:
        """Write the distribution as JSON, without the sample. `load` opens it.

        Parameters
        ----------
        path : str or Path
            The file, which is written whole or not at all.

        Returns
        -------
        Path
        """
        return write_document(path, write_quantiles(self._spline, self.nobs, self.selection.path))
