"""Regression splines by least squares."""

from typing import Any, ClassVar, Self

from ..basis.placement import SpaceOptions
from ..fitting import sources
from ..results.spline import SplineResults
from .knots import KnotModel

__all__ = ["SplineOLS"]


class SplineOLS(KnotModel[SplineResults]):
    """A spline fitted by least squares, with tests of its knots, continuity and order.

    Parameters
    ----------
    endog : array_like
        The response y.
    exog : array_like
        x: numbers, dates or durations, in any order.
    knots : sequence or int, optional
        The interior knots, strictly increasing, or how many to place. With none, `fit` gives a
        polynomial, and the searches for knots start from a pool of up to 19.
    degree : int
        The degree of each piece, from 0 to 19.
    continuity : int or sequence of int, optional
        The highest continuous derivative, at every knot or at each: ``degree - 1`` by default, and
        -1 for a jump.
    bounds : pair, optional
        The ends of the interval; by default the range of x.
    placement : {"quantile", "uniform"}
        Where a count of knots goes: at quantiles of the distinct x, or evenly between the bounds.
    natural : bool
        Make the second derivative of a cubic zero at both bounds.
    periodic : bool
        Join the upper bound to the lower, with continuity ``degree - 1``.
    flat : {"left", "right", "both"}, optional
        Make the slope zero at that end. At degree 1 the whole end piece is then level.
    through : sequence of (x, y), optional
        Points that the curve must pass. The default bounds widen to hold them.
    weights : array_like, optional
        Inverse variances. A row of weight zero is left out.
    missing : {"raise", "drop"}
        What to do about rows with NaN.
    noise : str, Correlated or list
        "independent", "correlated", "unequal", "heavy", a list of those last three, or "auto" for
        whichever the data support. It is estimated with the curve; see :doc:`/docs/noise`.

    Notes
    -----
    A knot can go when no derivative jumps there, and a jump is linear in the coefficients. So each
    test is Wald's F. The fit compresses the rows in one pass, and searches work on the compressed
    rows. See :doc:`/docs/regression`.

    References
    ----------
    Smith, P. L. (1982). Fitting multidimensional splines using statistical variable selection
    techniques. Final report, NASA grant NAG-1-223.

    Examples
    --------
    >>> import spline_inference as si
    >>> indy = si.datasets.load("indy")
    >>> model = si.SplineOLS(indy.speed, indy.x, knots=[7.5, 33.5], degree=1, bounds=(0, 62))
    >>> model.fit_backward(f_remove=8).knots
    array([33.5])
    """

    _results = SplineResults
    _commands: ClassVar = {
        "fixed": "fit",
        "backward": "fit_backward",
        "stepwise": "fit_stepwise",
        "order": "fit_reduced_order",
        "free": "fit_free_knots",
    }

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        knots: Any = None,
        degree: int = 3,
        continuity: Any = None,
        bounds: Any = None,
        placement: str = "quantile",
        natural: bool = False,
        periodic: bool = False,
        flat: str | None = None,
        through: Any = None,
        weights: Any = None,
        missing: str = "raise",
        noise: Any = "independent",
    ) -> None:
        options = SpaceOptions(
            knots, degree, continuity, bounds, placement, natural, periodic, flat, through
        )
        self._spec = sources.from_arrays(
            type(self), endog, exog, weights, missing, options, noise=noise
        )

    @classmethod
    def from_chunks(
        cls,
        chunks: Any,
        *,
        knots: Any = None,
        bounds: Any = None,
        degree: int = 3,
        continuity: Any = None,
        placement: str = "uniform",
        natural: bool = False,
        periodic: bool = False,
        flat: str | None = None,
        missing: str = "raise",
    ) -> Self:
        """Build the model from any number of rows, in one pass and in constant memory.

        Parameters
        ----------
        chunks : iterable or callable
            Yields ``(y, x)`` or ``(y, x, weights)``. A list, or a function that starts the chunks
            afresh, can be read again for residuals, PRESS and robust covariances.
        bounds : pair
            Required, since the rows are not known beforehand.
        knots, degree, continuity, placement, natural, periodic, flat, missing
            As in the constructor, but a count of knots is placed uniformly.

        Returns
        -------
        SplineOLS

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> chunks = ((part.speed, part.x) for part in (indy[:30], indy[30:]))
        >>> model = si.SplineOLS.from_chunks(chunks, knots=[33.5], degree=1, bounds=(0, 62))
        >>> round(model.fit().ssr, 2)
        503.34
        """
        options = SpaceOptions(
            knots, degree, continuity, bounds, placement, natural, periodic, flat
        )
        return cls._of(sources.from_chunks(cls, chunks, missing, options))
