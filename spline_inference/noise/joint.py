"""A curve and its noise, each estimated in turn given the other."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, Protocol

import numpy as np
from statsmodels.tsa.stattools import acf

from ..basis.design import Design
from ..core.errors import InputError
from ..core.types import Array, BoolArray
from ..solve.cells import EXACT
from ..solve.estimate import Estimate
from ..solve.penalised import log_marginal, reml
from ..solve.problem import Problem
from .correlation import from_partial
from .model import NoiseModel
from .tails import Skewed, Student, Tails, departures, first_weights, outlier_limit
from .variance import LogVariance, VarianceSmoother


@dataclass(frozen=True)
class NoiseSettings:
    # What a kind must gain in -2 log likelihood to be chosen. Clean data pass each about once in
    # fifty. Correlation is the cheapest, as missing it costs the most.
    correlated_price: float = 4
    unequal_price: float = 5
    heavy_price: float = 5
    least_df: tuple[int, int] = (4, 12)  # Residual ones, to estimate a kind and to choose one.
    # With more of y at one value, as of counts, a variance or a scale could shrink onto that.
    most_alike: float = 0.25
    cycle: tuple[float, float] = (0.3, 4)  # How negative its correlation is, also in se.
    least_room: float = 0.02  # A row of more leverage is fitted, and says nothing of the noise.
    leverage_rows: int = 20_000  # With more rows, their mean leverage serves.
    stalled: int = 2  # A round that moves more than this many before it is going in circles.
    strides: tuple[float, float] = (0.3, 0.02)  # The first and the least, in atanh(rho).


SETTINGS = NoiseSettings()


class Curve(Protocol):
    """A fit whose `score` is -2 log of its evidence. It may choose its own smoothness."""

    @property
    def estimate(self) -> Estimate: ...

    @property
    def score(self) -> float: ...

    @property
    def precision(self) -> tuple[float, int]:
        """To how many squared standard errors its noise is found, and in how many rounds."""

    def refit(self, problem: Problem) -> "Curve": ...


@dataclass(frozen=True, eq=False)
class FixedDesign:
    estimate: Estimate
    # EM needs some tens of rounds for Cauchy's law, and the rest need about three.
    precision = (1e-4, 60)

    @classmethod
    def of(cls, design: Design, problem: Problem) -> "FixedDesign":
        return cls(problem.fit(design))

    @cached_property
    def score(self) -> float:
        own = self.estimate
        log_determinant = -2 * np.log(np.abs(np.diag(np.linalg.qr(own.root, "r")))).sum()
        df = max(own.df_resid, 1)
        value = reml(max(own.deviance, own.totals.floor), log_determinant, df)
        return log_marginal(value, df, own.totals)

    def refit(self, problem: Problem) -> "FixedDesign":
        return self.of(self.estimate.design, problem)


@dataclass(frozen=True, eq=False)
class Whitening:
    """The noise on the rows, but for its tails. Rows that stand `apart` are in no series.

    `pacf` are the partial autocorrelations, and `variances` those of the rows at weight one.
    """

    model: NoiseModel
    observed: Problem
    pacf: Array
    variances: Any = None
    apart: BoolArray | None = None

    @property
    def rho(self) -> Array:
        return from_partial(self.pacf) if self.model.rho is None else self.model.rho

    @cached_property
    def problem(self) -> Problem:
        own, series = self.observed, self.model.series
        own = own if self.variances is None else own.reweighted(1 / self.variances)
        if series is None or not self.rho.any():
            return own
        series = series if self.apart is None else series.without(self.apart)
        return Problem(own.sample, own.loss, series.noise(self.rho))

    @property
    def uncorrelated(self) -> "Whitening":
        return replace(self, model=NoiseModel(), pacf=np.zeros(1))

    def reweighted(self, weights: Array | None) -> Problem:
        return self.problem if weights is None else self.problem.reweighted(weights)


@dataclass(frozen=True, eq=False)
class Joint:
    """`curve` is fitted to the whitened rows, with the `weights` that their `tails` give them."""

    whitening: Whitening
    curve: Any
    variance: LogVariance | None = None
    tails: Tails | None = None
    weights: Array | None = None

    @classmethod
    def start(
        cls,
        model: NoiseModel,
        observed: Problem,
        fit: Callable[[Problem], Curve],
        wary: bool = True,
    ) -> "Joint":
        """Fit as if the errors were independent. If `wary`, outliers cannot move that fit."""
        whitening, sample = Whitening(model, observed, np.zeros(model.order)), observed.sample
        weights = None
        if wary and "heavy" in (*model.required, *model.optional) and len(sample) > 2:
            weights = first_weights(sample.endog, sample.inputs.get(model.key or ""))
        return cls(whitening, fit(whitening.reweighted(weights)), weights=weights)

    @property
    def model(self) -> NoiseModel:
        return self.whitening.model

    @property
    def is_plain(self) -> bool:
        return not (self.whitening.rho.any() or self.variance or self.tails)

    @property
    def score(self) -> float:
        """-2 log of the evidence for the curve and the noise, with the prices of its kinds."""
        price = SETTINGS.correlated_price * self.whitening.rho.any()
        if self.variance is not None:
            price += SETTINGS.unequal_price + 2 * self.variance.edf
        if isinstance(self.tails, Student) and self.weights is not None:
            price += SETTINGS.heavy_price + self.tails.price(self.weights)
            price -= self.tails.blunders_gain(self._standardised(self.whitening)[0])
        return float(self.curve.score + price)

    @property
    def hides_a_cycle(self) -> bool:
        """Whether the correlation that was chosen stands in for a wave, which no AR(1) could give.

        The residuals then have a plainly negative autocorrelation, half a period on.
        """
        series, rho = self.model.series, self.whitening.rho[0]
        if series is None or "correlated" not in self.model.optional or not rho:
            return False
        errors = self._errors(self.whitening.uncorrelated)[series.order]
        se = np.sqrt((1 + rho**2) / (1 - rho**2) / errors.size)  # Bartlett's, at a long lag.
        depth, multiple = SETTINGS.cycle
        return bool(acf(errors, nlags=errors.size // 4).min() < -max(depth, multiple * se))

    def refitted(self) -> "Joint":
        return replace(self, curve=self.curve.refit(self.whitening.reweighted(self.weights)))

    @cached_property
    def _at_rows(self) -> tuple[Array, Array]:
        """The curve at each row, and the share of its error that stays in the residual."""
        estimate, problem = self.curve.estimate, self.whitening.reweighted(self.weights)
        exact = estimate.totals.nobs <= SETTINGS.leverage_rows
        parts = [(own.eta, own.leverage) for own in problem.linearised(estimate, exact)]
        eta = np.concatenate([own for own, _ in parts])
        if exact:
            return eta, 1 - np.concatenate([own for _, own in parts])
        return eta, np.full(eta.size, estimate.df_resid / eta.size)

    def _errors(self, whitening: Whitening) -> Array:
        return np.asarray(
            whitening.problem.whiten(whitening.observed.sample.endog - self._at_rows[0])
        )

    def _standardised(self, whitening: Whitening) -> tuple[Array, BoolArray]:
        room = self._at_rows[1]
        usable = room > SETTINGS.least_room
        return self._errors(whitening)[usable] / np.sqrt(room[usable]), usable

    @cached_property
    def working(self) -> Problem:
        """The rows on which a search, a test or a simulation may take the errors as normal."""
        problem = self.whitening.problem
        if self.tails is None:
            return problem
        errors, weights = self.tails.working(self._errors(self.whitening), self.curve.estimate.edf)
        return problem.with_endog(self._at_rows[0] + problem.colour(errors)).reweighted(weights)

    @property
    def outliers(self) -> BoolArray:
        if self.tails is None:
            return np.zeros(len(self.whitening.observed.sample), dtype=bool)
        return self.tails.outliers(self._errors(self.whitening))

    def _kinds(self) -> tuple[str, ...]:
        """Return the kinds that these residuals can tell anything about."""
        model, estimate, (to_estimate, to_choose) = (
            self.model,
            self.curve.estimate,
            SETTINGS.least_df,
        )
        unknown = [own for own in model.required if own != "correlated" or model.rho is None]
        # A penalised curve can always grow stiffer, and leave more to the noise.
        df = estimate.totals.nobs - (2 if estimate.design.penalised else estimate.edf)
        if unknown and df < to_estimate + model.order - 1:
            raise InputError(
                f"The fit leaves {df:.0f} residual degrees of freedom, too few "
                f"to estimate {' and '.join(unknown)} noise; use fewer knots, or more rows."
            )
        if estimate.deviance <= 100 * EXACT * estimate.totals.centered_tss + estimate.totals.floor:
            # An exact fit has no noise to model, unless it owes that to rows set aside.
            aside = self.weights is not None and self.weights.min() < np.sqrt(EXACT)
            return ("heavy",) if aside else ()
        optional = model.optional if estimate.df_resid >= to_choose else ()
        y = self.whitening.observed.sample.endog
        if optional and np.unique(y, return_counts=True)[1].max() > SETTINGS.most_alike * y.size:
            optional = tuple(own for own in optional if own == "correlated")
        return (*unknown, *optional)

    def _variance(self) -> tuple[LogVariance | None, Whitening]:
        old, key = self.whitening, self.model.key
        v = self._at_rows[0] if key is None else old.observed.sample.inputs[key]
        errors, usable = self._standardised(old)
        squares = errors**2 * (1 if old.variances is None else old.variances[usable])
        smoother = VarianceSmoother(v[usable], squares)
        if "unequal" in self.model.optional and smoother.evidence() < SETTINGS.unequal_price:
            return None, replace(old, variances=None)
        variance = smoother.fit(self.variance)
        return variance, replace(old, variances=variance(v))

    def _student(self, whitening: Whitening) -> Student:
        totals = self.curve.estimate.totals
        least = np.sqrt((EXACT * totals.centered_tss + totals.floor) / totals.nobs)
        return Student.fit(self._standardised(whitening)[0], least)

    def _tails(self, whitening: Whitening) -> Tails | None:
        errors = self._standardised(whitening)[0]
        if isinstance(self.tails, Skewed):
            return Skewed.fit(errors)
        tails = self._student(whitening)
        needless = "heavy" in self.model.optional and tails.gain(errors) < SETTINGS.heavy_price
        return None if needless else tails

    def _apart(self, whitening: Whitening) -> BoolArray | None:
        """Mark the lone outliers of a series. Left in it, each would spoil the next row too."""
        if (series := self.model.series) is None:
            return None
        errors = self._errors(whitening.uncorrelated)[series.order]
        apart = np.empty(errors.size, dtype=bool)
        apart[series.order] = np.abs(departures(errors, 5)) > outlier_limit(errors.size)
        return apart

    def _reweighted(self, kinds: tuple[str, ...]) -> "Joint":
        """Estimate the variance and the tails from the residuals, and refit."""
        variance, whitening = None, replace(self.whitening, variances=None)
        if "unequal" in kinds:
            variance, whitening = self._variance()
        tails = self._tails(whitening) if "heavy" in kinds else None
        if not (variance or tails or self.variance) and self.weights is None:
            return self
        whitening = replace(whitening, apart=self._apart(whitening) if tails else None)
        weights = tails.weights(self._errors(whitening)) if tails else None
        return Joint(whitening, self.curve, variance, tails, weights).refitted()

    def _recorrelated(self, stride: float) -> "Joint":
        """Estimate the correlation, with the bulk of the errors taken as normal.

        Student's weights would hold it where it is, as they favour the rows that it suits.
        """
        found = self
        if isinstance(self.tails, Student):
            weights = self.tails.weights(self._errors(self.whitening))
            found = replace(self, weights=np.where(self.outliers, weights, 1)).refitted()
        for lag in range(self.model.order):
            found = found._correlated(lag, stride)
        if not isinstance(self.tails, Student):
            return found
        if np.array_equal(found.whitening.pacf, self.whitening.pacf):
            return self
        tails = self._student(found.whitening)
        weights = tails.weights(self._errors(found.whitening))
        return replace(found, tails=tails, weights=weights).refitted()

    def _with_pacf(self, lag: int, value: float) -> "Joint":
        pacf = self.whitening.pacf.copy()
        pacf[lag] = value
        return replace(self, whitening=replace(self.whitening, pacf=pacf)).refitted()

    def _correlated(self, lag: int, stride: float) -> "Joint":
        """Move one partial autocorrelation to where REML is best, with the curve refitted."""
        optional, start = "correlated" in self.model.optional, np.arctanh(self.whitening.pacf[lag])
        # A memory longer than the data cannot be told from their level.
        highest = np.arctanh(np.exp(-1 / self.curve.estimate.totals.nobs))

        @cache
        def at(z: float) -> Joint:
            return self if z == start else self._with_pacf(lag, np.tanh(z))

        bounds = 0.0 if optional else -highest, highest
        best = at(_downhill(lambda z: at(z).curve.score, start, stride, bounds))
        if optional and at(0.0).curve.score - best.curve.score < SETTINGS.correlated_price:
            return at(0.0)
        return best

    def settled(self) -> "Joint":
        """Return the joint estimate, once a round moves neither the curve nor the correlation."""
        now, (stride, least) = self, SETTINGS.strides
        (tolerance, rounds), moves = self.curve.precision, [np.inf] * SETTINGS.stalled
        for _ in range(rounds):
            before, kinds = now, now._kinds()
            now = now._reweighted(kinds)
            now = now._recorrelated(stride) if "correlated" in kinds else now
            moves.append(0 if now is before else now.distance(before))
            if moves[-1] < tolerance or moves[-1] >= max(moves[-SETTINGS.stalled - 1 : -1]):
                break
            turn = np.arctanh(now.whitening.pacf) - np.arctanh(before.whitening.pacf)
            stride = float(np.clip(np.abs(turn).max() / 2, least, stride))
        return now

    def distance(self, other: "Joint") -> float:
        """Return how far apart two are, in squared standard errors of the curve and of rho."""
        own, problem = self.curve.estimate, self.whitening.reweighted(self.weights)
        moves = problem.whiten(self._at_rows[0] - other._at_rows[0])
        scale = max(own.deviance, own.totals.floor) / max(own.df_resid, 1)
        turn = self.whitening.pacf - other.whitening.pacf
        kinds = [
            (one.variance is None, one.tails is None, one.weights is None) for one in (self, other)
        ]
        changed = kinds[0] != kinds[1]
        return float(moves @ moves / scale / max(own.edf, 1) + moves.size * turn @ turn + changed)

    def round_the_mean(self) -> "Joint":
        """Where long tails were chosen and prove to be skewed, let them count in full."""
        errors = self._standardised(self.whitening)[0] if self.tails else np.zeros(0)
        chosen = isinstance(self.tails, Student) and "heavy" in self.model.optional
        if not (chosen and isinstance(self.tails, Student) and self.tails.is_lopsided(errors)):
            return self
        # Under normal errors, the other kinds would now be chosen to stand in for the skew.
        absent = ["correlated"] * (not self.whitening.rho.any()) + ["unequal"] * (not self.variance)
        model = replace(
            self.model, optional=tuple(own for own in self.model.optional if own not in absent)
        )
        whitening = replace(self.whitening, model=model)
        return replace(self, whitening=whitening, tails=Skewed.fit(errors)).settled()


def fixed_noise(model: NoiseModel, problem: Problem, design: Design) -> Joint:
    """Return the noise round a least-squares design."""
    return Joint.start(model, problem, partial(FixedDesign.of, design)).settled().round_the_mean()


def _downhill(
    function: Callable[[float], float], start: float, stride: float, bounds: tuple[float, float]
) -> float:
    """Return about where a function is least: stride until it rises, and then fit a parabola."""
    places = {float(np.clip(start + own, *bounds)) for own in (-stride, 0, stride)}
    while True:
        tried = sorted(places)
        best = min(tried, key=function)
        if best in bounds:
            return best
        if tried[0] < best < tried[-1]:
            break
        stride *= 1.6
        places.add(float(np.clip(best + (stride if best == tried[-1] else -stride), *bounds)))
    near = np.array(tried[tried.index(best) - 1 :][:3])
    curvature, slope, _ = np.polyfit(near - best, [function(own) for own in near], 2)
    return min(best, best - slope / (2 * curvature) if curvature > 0 else best, key=function)
