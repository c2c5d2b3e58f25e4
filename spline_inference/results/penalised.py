"""The results of the two classic smoothers."""

from ..report.numbers import number
from ..report.summary import Presentation
from .spline import SplineResults


class SmoothingResults(SplineResults):
    """A cubic smoothing spline. `params` are its values at the distinct x."""

    @property
    def lam(self) -> float:
        """The multiplier of the integral of the squared second derivative."""
        return float(self._fit.outcome.details.lam)

    @property
    def rho(self) -> float:
        """The same smoothness as NAG's G10ABF states it."""
        return float(self._fit.outcome.details.rho)

    def _presentation(self) -> Presentation:
        rows = [["lam", number(self.lam)], ["rho", number(self.rho)]]
        title, shape = "Smoothing Spline Results", "a cubic smoothing spline"
        return Presentation(title, rows, shows_params=False, shows_knots=False, shape=shape)


class DierckxResults(SplineResults):
    """Dierckx's smoothing spline. `params` are its B-spline coefficients."""

    @property
    def s(self) -> float:
        """The target for the residual sum."""
        return float(self._fit.outcome.details.s)

    @property
    def status(self) -> str:
        """One of "polynomial", "smoothing" and "interpolating"."""
        return str(self._fit.outcome.details.status)

    def _presentation(self) -> Presentation:
        rows = [["Target s", number(self.s, 7)], ["Status", self.status]]
        return Presentation("Dierckx Spline Results", rows)
