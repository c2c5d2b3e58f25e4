"""The members that take a fit out of Python."""

import pandas as pd

from ..core.checks import Faults
from ..export.code import source_code
from ..export.equation import equation
from ..export.table import lookup_table
from .hypotheses import HypothesisResults


class ExportResults(HypothesisResults):
    """Each gives the mean, with no error. See :doc:`/docs/export`."""

    def equation(self, latex: bool = False) -> str:
        """Return an unpenalised fit in Smith's "+" form, on the scale of the link.

        ``(x - t)+^k`` is (x - t)^k from t on, and zero before it. ``[g = b]`` is 1 in that level,
        and else zero.

        Parameters
        ----------
        latex : bool
            Give an ``aligned`` block for LaTeX's amsmath, in place of text.

        Returns
        -------
        str

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> print(fit.equation())
        speed = 78.151
              + 1.12446 * x
              + 0.321888 * (x - 33.5)+
        """
        with Faults() as faults:
            faults.flag("latex", latex)
        return equation(self._fit, latex)

    def to_table(self, tolerance: float) -> pd.DataFrame:
        """Return a small grid of the variables, whose multilinear interpolation is near the fit.

        Parameters
        ----------
        tolerance : float
            The largest error, in the units of the mean. If that takes over a million rows, the
            error says how many.

        Returns
        -------
        DataFrame
            A column for each variable, the last of which runs fastest, and ``mean``. It spans the
            fitted range of each number, and has every level of each category.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.to_table(0.01).round(1)
              x   mean
        0   1.0   79.3
        1  33.5  115.8
        2  61.0  155.6
        """
        return lookup_table(self._fit, tolerance)

    def to_code(self, language: str, name: str = "predict", *, extrapolate: str = "extend") -> str:
        """Return the source of a function that gives `predict` for one row, with no dependency.

        Parameters
        ----------
        language : {"python", "c", "matlab"}
            The C is C99, and the MATLAB also runs in Octave.
        name : str
            The function's. Its arguments are the formula's columns, in their order there.
        extrapolate : {"extend", "linear", "constant"}
            What happens beyond the bounds, as in `predict`.

        Returns
        -------
        str

        Examples
        --------
        >>> import spline_inference as si
        >>> fit = si.SplineOLS.from_formula("speed ~ rcs(x, 3)", si.datasets.load("indy")).fit()
        >>> names = {}
        >>> exec(fit.to_code("python"), names)
        >>> round(names["predict"](40), 1)
        125.5
        """
        return source_code(self._fit, language, name, extrapolate)
