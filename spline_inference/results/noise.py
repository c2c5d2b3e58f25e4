"""The noise of a fit, as the user sees it."""

from typing import Any

import numpy as np
import pandas as pd

from ..fitting.fit import Fit
from ..inference.prediction import predict
from ..noise.tails import Student
from ..report.noise_notes import noise_line


class NoiseResults:
    """The noise that a fit assumed or found.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import spline_inference as si
    >>> engel = sm.datasets.engel.load().data
    >>> noise = si.SplineOLS(engel.foodexp, engel.income, degree=1, noise="unequal").fit().noise
    >>> noise.kinds, noise.sd([500, 2000]).round(-1).tolist()
    (('unequal',), [40.0, 210.0])
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def __repr__(self) -> str:
        return f"<{noise_line(self._fit) or 'Noise: independent.'}>"

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds found, of "correlated", "unequal" and "heavy", or else ``("independent",)``."""
        return self._fit.noise.kinds or ("independent",)

    @property
    def rho(self) -> Any:
        """The AR coefficient, or an array of them for a higher order; 0 if there is none."""
        rho = self._fit.noise.rho
        return rho.copy() if rho.size > 1 else float(rho.sum())

    @property
    def tail_df(self) -> float:
        """The degrees of freedom of Student's t, and infinity for any other distribution."""
        tails = self._fit.noise.tails
        return tails.df if isinstance(tails, Student) else np.inf

    @property
    def outliers(self) -> pd.Series:
        """For each row used, whether it lies far beyond the bulk and so has almost no weight."""
        return pd.Series(self._fit.outliers.copy(), self._fit.spec.index, name="outlier")

    def sd(self, exog: Any = None) -> Any:
        """Return the standard deviation of an error of weight one.

        For Student's t it is the scale parameter, since the standard deviation need not exist.

        Parameters
        ----------
        exog : array_like or DataFrame, optional
            As in ``predict``. Beyond the data it stays at its last value.

        Returns
        -------
        ndarray or Series
        """
        fit = self._fit
        points, index, _ = fit.points(exog, 0, "constant", None)
        mean = predict(fit.estimate, points, None)
        values = fit.noise.sd(fit.estimate.scale) * np.sqrt(
            fit.noise.variances(points.inputs, mean)
        )
        values[np.isnan(mean)] = np.nan
        return values if index is None or exog is None else pd.Series(values, index)
