"""The noise of a fit, in words."""

import numpy as np

from ..fitting.fit import Fit
from ..noise.tails import Skewed, Student
from .numbers import number

_SYMPTOMS = {
    "correlated": "neighbours err together (or the curve misses a feature)",
    "unequal": "their scatter changes",
    "heavy": "they have outliers or long tails",
}


def noise_line(fit: Fit) -> str | None:
    """Return the line that states the noise, if a model of it was asked for."""
    noise, parts = fit.noise, []
    if noise.rho.size:
        rho = ", ".join(f"{own:.3g}" if abs(own) < 0.9995 else f"{own:.6g}" for own in noise.rho)
        parts.append(f"AR({noise.rho.size}) along {noise.along}, rho = {rho}")
    if noise.variance is not None:
        ends = np.exp(np.array([noise.variance.values.min(), noise.variance.values.max()]) / 2)
        low, high = (number(own, 3) for own in noise.sd(fit.estimate.scale) * ends)
        parts.append(f"sd from {low} to {high} with {noise.key or 'the fitted mean'}")
    if isinstance(noise.tails, Student):
        parts.append(f"Student's t with {noise.tails.df:.3g} df")
    parts += ["skewed"] * isinstance(noise.tails, Skewed)
    if "heavy" in noise.kinds:
        parts.append(f"{noise.outlier_count:,} outlier{'s' * (noise.outlier_count != 1)}")
    if not parts and not noise.chosen:
        return None
    return f"Noise{', as the data chose it' * noise.chosen}: {'; '.join(parts) or 'independent'}."


def noise_warning(fit: Fit) -> str | None:
    """Return a note on what the residuals show, and neither the noise nor the covariance allows."""
    allowed = ["unequal"] * fit.cov_type.robust + ["correlated"] * fit.cov_type.correlated
    if not (kinds := [kind for kind in fit.doubts() if kind not in allowed]):
        return None
    option = f"noise={kinds if len(kinds) > 1 else kinds[0]!r}".replace("'", '"')
    where = "" if fit.spec.takes_noise else " to SplineOLS, SmoothingSpline or AutoSpline"
    return (
        "The residuals reject independent normal errors of equal variance: "
        f"{', and '.join(_SYMPTOMS[kind] for kind in kinds)}. Pass {option}{where}."
    )
