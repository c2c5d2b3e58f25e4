"""Errors with long tails: Student's t, and skewed errors, whose mean must not be lost."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, optimize, special, stats
from scipy.interpolate import make_interp_spline

from ..core.types import Array, BoolArray


@dataclass(frozen=True)
class TailSettings:
    df_range: tuple[float, float] = (1, 200)  # From Cauchy's distribution to almost the normal.
    start_df: float = 2  # The first weights resist outliers strongly, and df is estimated later.
    window: tuple[int, int] = (5, 51)  # The running median takes a tenth of the rows, within these.
    false_outliers: float = 0.05  # The chance that normal errors have any row called an outlier.
    skew_z: float = 2.5  # The critical z between the bulk's mean and its mode: a 1% test.
    gross: int = 5  # Beyond this normal score under a lognormal, even a skewed error is an outlier.
    largest_error: float = 100  # Errors are capped at this many median errors, to estimate df.
    reach: float = 2  # The secant of psi spans this many standard errors of the fit each way.
    most_points: int = 2_000  # Order statistics that stand for all the residuals.


SETTINGS = TailSettings()
_NORMAL_MAD = 0.6745
_LEAST_STEP = 1e-3  # Of the scale: a secant is then the derivative, and safe from rounding.
# Normal scores at which the quantiles of skewed errors are kept.
SCORES = np.linspace(-2.5, 2.5, 11)
_MOMENT_POINTS = 100_000


def outlier_limit(count: int) -> float:
    # A spread from the median error is worth 0.37 of the rows, which widens the limit for few.
    return float(-special.stdtrit(0.37 * count, SETTINGS.false_outliers / 2 / count))


def departures(values: Array, window: int) -> Array:
    """Return how far each is from the running median, in standard deviations of the noise."""
    steps = np.abs(np.diff(values))
    sd = (np.median(steps) or steps.mean() or 1.0) / (np.sqrt(2) * _NORMAL_MAD)
    # As a table, since SciPy 1.15.2 writes past the end of a mirrored vector.
    medians = ndimage.median_filter(values[None], (1, window), mode="mirror")[0]
    return np.asarray((values - medians) / sd)


def first_weights(y: Array, x: Array | None) -> Array:
    """Return robust starting weights, from the median of y, or its running median along x."""
    if x is None:
        deviations = y - np.median(y)
        deviations /= (
            np.median(np.abs(deviations)) or np.abs(deviations).mean() or 1.0
        ) / _NORMAL_MAD
    else:
        order, deviations = np.argsort(x, kind="stable"), np.empty(y.size)
        deviations[order] = departures(y[order], int(np.clip(y.size // 10, *SETTINGS.window)) | 1)
    return Student(SETTINGS.start_df, 1.0).weights(deviations)


def _summary(errors: Array) -> tuple[Array, Array]:
    """Return order statistics, all those of the tails among them, and how many each stands for."""
    errors = np.sort(errors)
    if errors.size <= SETTINGS.most_points:
        return errors, np.ones(errors.size)
    edges = np.unique(errors.size * special.ndtr(np.linspace(-6, 6, SETTINGS.most_points)) // 1)
    edges = np.append(edges[edges < errors.size], errors.size).astype(int)
    return errors[(edges[1:] + edges[:-1]) // 2], np.diff(edges) * 1.0


@dataclass(frozen=True)
class Student:
    """Errors that are `scale` times Student's t. Each is normal, with a precision of its own."""

    df: float
    scale: float

    @classmethod
    def fit(cls, errors: Array, least_scale: float) -> "Student":
        """Maximise the likelihood, in the logarithms of df and the scale."""
        errors, counts = _summary(errors)
        unit = max(float(np.median(np.abs(errors))), least_scale)
        squares = np.minimum(np.abs(errors) / unit, SETTINGS.largest_error) ** 2

        def loss(logs: Array) -> tuple[float, Array]:
            df, ratios = np.exp(logs[0]), squares * np.exp(-logs[0] - 2 * logs[1])
            tail, tail_slope = counts @ np.log1p(ratios), counts @ (ratios / (1 + ratios))
            rise = special.digamma((df + 1) / 2) - special.digamma(df / 2) - 1 / df
            value = (df + 1) * tail + 2 * counts.sum() * (logs[1] - _log_peak(df))
            by_df = df * (tail - counts.sum() * rise) - (df + 1) * tail_slope
            return value, np.array([by_df, 2 * counts.sum() - 2 * (df + 1) * tail_slope])

        bounds = [np.log(SETTINGS.df_range), (np.log(least_scale / unit), None)]
        logs = optimize.minimize(loss, [1.5, 0.3], jac=True, method="L-BFGS-B", bounds=bounds).x
        return cls(float(np.exp(logs[0])), unit * float(np.exp(logs[1])))

    def loglike(self, errors: Array) -> float:
        tail = np.log1p((errors / self.scale) ** 2 / self.df).sum() * (self.df + 1) / 2
        return float(errors.size * (_log_peak(self.df) - np.log(self.scale)) - tail)

    def gain(self, errors: Array) -> float:
        """Return twice the log of the likelihood ratio against normal errors."""
        return 2 * self.loglike(errors) + errors.size * (np.log(2 * np.pi * np.mean(errors**2)) + 1)

    def weights(self, errors: Array) -> Array:
        """Return each error's expected precision, which is its weight in the EM algorithm."""
        return np.asarray((self.df + 1) / (self.df + (errors / self.scale) ** 2))

    def excess_deviance(self, weights: Array) -> float:
        """Return -2 log likelihood, less that of normal errors with these weights."""
        df, shrinkage = self.df, weights * self.df / (self.df + 1)
        each = np.log(weights) - (df + 1) * (np.log(shrinkage) + 1 - shrinkage) - 2 * _log_peak(df)
        return float(np.sum(each - np.log(2 * np.pi)))

    def outliers(self, errors: Array) -> BoolArray:
        """Mark the errors that normal noise as wide as the bulk would not give."""
        sd = max(self.quantiles(np.array(0.75)), np.median(np.abs(errors))) / _NORMAL_MAD
        return np.asarray(np.abs(errors) > outlier_limit(errors.size) * sd)

    def contamination_gain(self, errors: Array) -> float:
        """Return twice the log likelihood ratio of a contaminated normal against this t, or zero.

        Student's t fits one extreme outlier badly. In the contaminated normal, an outlier's size is
        uniform in its logarithm.
        """
        is_outlier = self.outliers(errors)
        if not 0 < is_outlier.sum() < errors.size / 2 or not (
            variance := np.mean(errors[~is_outlier] ** 2)
        ):
            return 0.0
        share, log_range = is_outlier.mean(), np.log(SETTINGS.largest_error)
        bulk = np.sum(~is_outlier) * (2 * np.log1p(-share) - np.log(2 * np.pi * variance) - 1)
        contamination = 2 * np.log(share / (2 * log_range * np.abs(errors[is_outlier]))).sum()
        return max(float(bulk + contamination) - 2 * self.loglike(errors), 0.0)

    def _slopes(self, errors: Array) -> Array:
        """Return the derivative of the score psi(e) = weight * e."""
        weights = self.weights(errors)
        return np.asarray(weights * (2 * weights * self.df / (self.df + 1) - 1))

    def _secant(self, errors: Array, step: float) -> float:
        """Return the mean slope of psi over a step either side of each error."""
        below, above = (
            self.weights(shifted) @ shifted for shifted in (errors - step, errors + step)
        )
        return float(above - below) / (2 * step * errors.size)

    def working(self, errors: Array, edf: float) -> tuple[Array, Array]:
        """Return errors and weights on which least squares gives this fit, and its variance.

        They are Huber's pseudo-observations psi / mean(psi'). A fit to few rows passes close to
        some of them, where psi is steepest. So psi' is replaced by a secant over the fit's standard
        error. An outlier keeps its value and loses weight instead, so that a later search can still
        fit it.
        """
        outliers = self.outliers(errors)
        se = np.sqrt(np.mean(errors[~outliers] ** 2) * edf / max(errors.size - edf, 1))
        slope = self._secant(errors, max(SETTINGS.reach * se, _LEAST_STEP * self.scale))
        # In theory psi' has the mean (df + 1) / (df + 3), but a sample's may be near zero.
        weights = self.weights(errors) / max(slope, (self.df + 1) / (self.df + 3) / 2)
        return np.where(outliers, errors, weights * errors), np.where(outliers, weights, 1.0)

    def is_skewed(self, errors: Array) -> bool:
        """Whether the errors are skewed, so that this distribution's centre is not their mean.

        Either a shifted lognormal fits better, or the bulk has another mean (Hausman's test).
        """
        bulk = ~self.outliers(errors)
        scores = self.weights(errors) * errors / self._slopes(errors).mean()
        contrasts = errors * bulk / bulk.mean() - scores
        if abs(contrasts.sum()) > SETTINGS.skew_z * np.linalg.norm(contrasts):
            return True
        errors = errors[~Skewed.fit(errors).outliers(errors)]
        if not np.ptp(errors):
            return False
        symmetric = Student.fit(errors, self.scale / 10).loglike(errors)
        return 2 * (_lognormal_loglike(errors) - symmetric) > SETTINGS.skew_z**2

    def quantiles(self, levels: Array) -> Array:
        return np.asarray(self.scale * special.stdtrit(self.df, levels))


def _log_peak(df: float) -> float:
    return float(-special.betaln(df / 2, 0.5) - np.log(df) / 2)


def _lognormal_loglike(errors: Array) -> float:
    """Return the greatest log likelihood of a lognormal that starts beyond either end."""
    errors, counts = _summary(errors)
    beyond = np.mean(np.abs(errors - np.median(errors))) * np.geomspace(0.02, 10, 12)[:, None]
    logs = np.log(np.vstack([errors - errors[0] + beyond, errors[-1] - errors + beyond]))
    means = logs @ counts / counts.sum()
    variances = (logs - means[:, None]) ** 2 @ counts / counts.sum()
    return float(counts.sum() * np.max(-means - (np.log(2 * np.pi * variances) + 1) / 2))


@dataclass(frozen=True, eq=False)
class Skewed:
    """Errors with these quantiles at `SCORES`. All count in full, but for gross ones."""

    table: Array

    @classmethod
    def fit(cls, errors: Array) -> "Skewed":
        rough = cls(np.quantile(errors, special.ndtr(SCORES)))
        usual = errors[~rough.outliers(errors)]
        return cls(np.quantile(usual, special.ndtr(SCORES), method="weibull"))

    @property
    def _limit(self) -> float:
        # Under a shifted lognormal, equal steps of the score have widths in a fixed ratio.
        short, long = np.sort(np.diff(np.interp([-1, 0, 1], SCORES, self.table)))
        return (
            float(long * np.sum((long / short) ** np.arange(SETTINGS.gross))) if short else np.inf
        )

    def weights(self, errors: Array) -> Array:
        return np.asarray(np.maximum(np.abs(errors) / self._limit, 1) ** -4.0)

    def outliers(self, errors: Array) -> BoolArray:
        return np.asarray(np.abs(errors) > self._limit)

    def working(self, errors: Array, edf: float) -> tuple[Array, Array]:
        return errors, self.weights(errors)

    def quantiles(self, levels: Array) -> Array:
        return np.asarray(make_interp_spline(SCORES, self.table, k=1)(special.ndtri(levels)))

    @property
    def distribution(self) -> Any:
        return _FromNormalScores(self.table)


class _FromNormalScores(stats.rv_continuous):
    """The distribution of a broken line in a standard normal value, with heights at `SCORES`."""

    def __init__(self, table: Array, **options: Any) -> None:
        super().__init__(**options)
        # Tied heights are parted, so that the line has an inverse.
        self.table = table + 1e-12 * (np.ptp(table) or 1.0) * SCORES
        self._line = make_interp_spline(SCORES, self.table, k=1)
        self._inverse = make_interp_spline(self.table, SCORES, k=1)

    def _ppf(self, q: Array) -> Any:
        return self._line(special.ndtri(q))

    def _cdf(self, x: Array) -> Any:
        return special.ndtr(self._inverse(x))

    def _sf(self, x: Array) -> Any:
        return special.ndtr(-self._inverse(x))

    def _logpdf(self, x: Array) -> Any:
        return stats.norm.logpdf(self._inverse(x)) + np.log(self._inverse(x, 1))

    def _stats(self) -> Any:
        values = self._ppf((np.arange(_MOMENT_POINTS) + 0.5) / _MOMENT_POINTS)
        return values.mean(), values.var(), None, None


Tails = Student | Skewed
