"""A problem with a family, which is fitted by reweighted least squares through the compression."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..basis.design import Design
from ..basis.terms import Term
from ..core.chunks import MappedRows
from ..core.errors import InputError
from ..core.sample import NoRows, RowSource, Sample
from ..core.totals import Totals
from ..core.types import Array, IntArray
from .compression import BlockRows, IntervalRows, merge_compressed
from .condensed import NODES, condensed, predictor
from .covariance import Covariance, RootCovariance
from .estimate import Estimate
from .families import DiscreteFamily, Family, Gaussian, NegativeBinomial
from .families.link_functions import link_name
from .families.negative_binomial import likeliest_alphas
from .loss import Loss
from .problem import Problem
from .scoring import MOST_ITERATIONS, Tolerance, descend


@dataclass(frozen=True)
class ReweightingSettings:
    # Gains at which a fit stops, as shares of the total: nine digits of the coefficients for the
    # fit itself, twelve of the deviance for a candidate, and enough to rank a draw.
    tolerances: tuple[float, float, float] = (1e-18, 1e-12, 1e-6)
    # The same for gains that have stalled. With more, a separated draw would stop far too soon.
    slacks: tuple[float, float, float] = (1e-12, 1e-6, 1e-6)
    # With more rows a deviance test is chi-square, and its null need not be drawn from the family.
    most_drawn: int = 1_000
    least_condensed: int = 50_000  # Rows, below which condensing would save little.
    alpha_rounds: int = 30  # alpha is orthogonal to the curve, so each round gains a digit or two.


SETTINGS = ReweightingSettings()
_FIT, _CANDIDATE, _DRAW = range(3)  # The positions in `tolerances` and `slacks`.


def problem_for(source: RowSource, loss: Loss, response: str) -> Problem:
    """Return the problem, having checked that a family can have these responses."""
    if not isinstance(loss, Family):
        return Problem(source, loss)
    problem = Reweighted(source, loss, name=response)
    if not isinstance(source, NoRows):
        problem.suit_family()
    return problem


def _working(family: Family, design: Design, coefficients: Array, rows: Sample) -> Sample:
    return family.working(rows, predictor(design, coefficients, rows))


def _starting_rows(family: Family, mean: float, rows: Sample) -> Sample:
    """Return the working rows at the family's starting means."""
    mu = family.starting_means(rows.endog, mean)
    return family.working(rows, family.link(mu) - rows.offset)


def _linearised(family: Family, design: Design, coefficients: Array, rows: Sample) -> tuple:
    """Return the compressed working rows, their totals and layout, the deviance and Pearson's."""
    eta = predictor(design, coefficients, rows)
    found = family.linearised(rows, eta)
    working = Problem(replace(rows, endog=eta + found.residuals, weights=found.weights))
    sums = np.array([found.deviance, found.pearson])
    return working.compressed(design), working.totals, working.layout, sums


def _merge_linearised(first: tuple, second: tuple) -> tuple:
    return *merge_compressed(first, second), first[2], first[3] + second[3]


class _Tally(NamedTuple):
    """What one pass learns of the response. `log_size` sums log |y| over the `nonzero` rows."""

    totals: Totals
    rows: int
    offsets: float
    nonzero: int
    log_size: float

    @classmethod
    def of(cls, family: Family, response: str, rows: Sample) -> "_Tally":
        family.check(rows, response)
        y, offsets = rows.endog, np.sum(rows.full_weights * rows.offset)
        sizes = np.abs(y[y != 0])
        log_size = np.log(sizes).sum()
        return cls(Totals.of(rows), len(rows), offsets, sizes.size, log_size)

    def merge(self, other: "_Tally") -> "_Tally":
        return _Tally(
            self.totals.merge(other.totals),
            self.rows + other.rows,
            self.offsets + other.offsets,
            self.nonzero + other.nonzero,
            self.log_size + other.log_size,
        )

    @property
    def size(self) -> float:
        """The geometric mean of |y|, without the zeros."""
        return float(np.exp(self.log_size / max(self.nonzero, 1)))


@dataclass(eq=False)
class Reweighted(Problem):
    """A GLM problem, fitted by iteratively reweighted least squares.

    Whatever depends only on the design uses the working rows `at_start`, which depend on no fit.
    """

    loss: Family = field(default_factory=Gaussian)
    name: str = "y"
    most_iterations: int = MOST_ITERATIONS
    drawn: bool = False
    linear: ClassVar[bool] = False

    @cached_property
    def _tally(self) -> _Tally:
        tally: _Tally = self.over_rows(partial(_Tally.of, self.loss, self.name), _Tally.merge)
        if not self.drawn and (mean := tally.totals.mean) in self.loss.edges:
            raise InputError(
                f"{self.name} is {mean:g} in every row, so there is no curve to fit; give rows "
                "of both outcomes, or with some events."
            )
        return tally

    def suit_family(self) -> None:
        """Check the response, and put the family's extreme means in its units."""
        self.loss = self.loss.suited_to(self.name, self._tally.size, self._tally.totals.mean)
        _ = self.totals

    @property
    def count(self) -> int:
        return self.totals.nobs if isinstance(self.source, NoRows) else self._tally.rows

    @property
    def average(self) -> float:
        mean, family = self._tally.totals.mean, self.loss
        return mean if family.is_normal else float(np.clip(mean, *family.mean_range))

    @property
    def totals(self) -> Totals:
        """The totals of y over its typical standard deviation, which have the deviance's unit."""
        if self._totals is None:
            raw, variance = self._tally.totals, self.loss.variance(self.average)
            mean, tss = raw.mean / np.sqrt(variance), raw.centered_tss / variance
            self._totals = replace(raw, mean=float(mean), centered_tss=float(tss), log_weight=0.0)
        return self._totals

    @cached_property
    def level(self) -> float:
        """A constant predictor that is near the best."""
        mean_offset = self._tally.offsets / self._tally.totals.weight
        return float(self.loss.link(np.array([self.average]))[0] - mean_offset)

    def deviance_of(self, design: Design, coefficients: Array) -> float:
        return float(self.over_rows(partial(_deviance, self.loss, design, coefficients)))

    def flat(self, design: Design) -> Array:
        """Return the coefficients of that constant, towards which a diverging step is halved."""
        return np.zeros(design.size) if design.constant is None else self.level * design.constant

    def ceiling(self, design: Design) -> float:
        """Return a deviance that the best fit of a design cannot exceed."""
        return np.inf if design.constant is None else self.deviance_of(design, self.flat(design))

    @cached_property
    def saturated(self) -> float:
        """What `loglike` lacks of the log-likelihood, where that does not depend on the fit."""
        if isinstance(self.loss, DiscreteFamily) and self.loss.fixed_scale == 1:
            return float(self.over_rows(self.loss.saturated_loglike))
        return 0.0

    def loglike(self, deviance: Any) -> Any:
        return super().loglike(deviance) + self.saturated

    def tolerance(self, candidate: bool = True) -> Tolerance:
        total = self.totals.centered_tss + 1e-6 * self.totals.uncentered_tss
        if self.drawn:
            kind = _DRAW
        elif candidate:
            kind = _CANDIDATE
        else:
            kind = _FIT
        floor = self.totals.floor
        return Tolerance(
            SETTINGS.tolerances[kind] * total + floor, SETTINGS.slacks[kind] * total + 1e6 * floor
        )

    def _working_problem(self, change: Callable[[Sample], Sample]) -> Problem:
        source = change(self.sample) if self.in_memory else MappedRows(self.source, change)
        return Problem(source, Loss(self.loss.fixed_scale))

    @cached_property
    def at_start(self) -> Problem:
        return self._working_problem(partial(_starting_rows, self.loss, self.average))

    def at(self, design: Design, coefficients: Array) -> Problem:
        return self._working_problem(partial(_working, self.loss, design, coefficients))

    def compressed(self, design: Design) -> IntervalRows | BlockRows:
        return self.at_start.compressed(design)

    def constant(self, design: Design) -> Array | None:
        return self.at_start.constant(design) if design.constant is None else design.constant

    def mean_row(self, design: Design) -> Array:
        return self.at_start.mean_row(design)

    def with_rows(self, source: RowSource, totals: Totals | None = None) -> "Reweighted":
        return replace(self, source=source, _totals=totals)

    def with_loss(self, loss: Family) -> "Reweighted":
        return replace(self, loss=loss, _totals=None)

    def condensed(self, design: Design) -> "Reweighted | None":
        """Return any small problem whose deviances differ from these by a constant."""
        nodes = NODES * sum(margin.space.knots.size + 1 for margin in design.margins)
        if self.count < max(SETTINGS.least_condensed, 4 * nodes):
            return None
        rows = condensed(self.source, self.loss, design)
        return None if rows is None else self.with_rows(rows)

    def aligned(self, few: "Reweighted", design: Design) -> "Reweighted":
        """Return condensed rows whose responses are moved, so that they have these rows' fit.

        That takes out the part of their error that would grow with the counts.
        """
        rows, rough = few.sample, few.fit(design).coefficients
        exact = self.at(design, rough).fit(design).coefficients
        new, old = (
            self.loss.mean(rows, predictor(design, coefficients, rows))
            for coefficients in (exact, rough)
        )
        return few.with_rows(replace(rows, endog=self.loss.possible(rows.endog + new - old)))

    def _compressed_at(self, design: Design, coefficients: Array) -> tuple:
        linearised = partial(_linearised, self.loss, design, coefficients)
        return tuple(self.over_rows(linearised, _merge_linearised))

    def fit(
        self, design: Design, theta: Array | None = None, start: Array | None = None
    ) -> Estimate:
        """Each iteration is one pass, which finds the deviance and compresses the working rows."""
        if start is None:
            start = (self.condensed(design) or self.at_start).fit(design).coefficients
        found: list[Estimate] = []
        passes = 0

        def score(_: IntArray, tried: Array) -> tuple[Array, Array, Array]:
            nonlocal passes
            rows, totals, layout, (deviance, pearson) = self._compressed_at(design, tried[0])
            move, gain, passes = 0 * tried[0], np.inf, passes + 1
            if np.isfinite(deviance + pearson):
                working = Problem(self.source, _totals=totals, _compressed=rows, layout=layout)
                fit = working.fit(design)
                move = fit.coefficients - tried[0]
                gain = np.sum((working.reduced(design).rows @ move) ** 2)
                found[:] = [
                    replace(
                        fit,
                        coefficients=tried[0],
                        deviance=max(float(deviance), 0.0),
                        pearson=float(pearson),
                    )
                ]
            return np.array([deviance]), move[None], np.array([gain])

        safe = self.flat(design)
        with np.errstate(over="ignore", invalid="ignore"):
            (coefficients,), (converged,) = descend(
                score, safe[None], np.inf, start[None], self.tolerance(False), self.most_iterations
            )
        if not found:
            raise InputError(
                f"Under the {link_name(self.loss.link).lower()} link no fit was found whose "
                "means are all possible; use the family's usual link, or add an intercept."
            )
        coefficients = coefficients if converged else found[0].coefficients
        return replace(
            found[0],
            coefficients=coefficients,
            totals=self.totals,
            loss=self.loss,
            effects=None,
            iterations=passes,
            converged=bool(converged),
        )

    def null_fit(self) -> Estimate:
        return self.fit(Design((Term("Intercept"),)))

    def with_dispersion(self, design: Design) -> "Reweighted":
        """Return the problem with the negative binomial's alpha at its most likely for a design."""
        problem, family, start = self, self.loss, None
        if not (isinstance(family, NegativeBinomial) and family.estimates_alpha):
            return self
        for _ in range(SETTINGS.alpha_rounds):
            start = problem.fit(design, start=start).coefficients
            alpha = self.likeliest_alpha(design, start)
            if np.isclose(alpha, family.alpha, 1e-7, 1e-7 / self.average):
                break
            family = replace(family, alpha=alpha)
            problem = problem.with_loss(family)
        return problem

    def likeliest_alpha(self, design: Design, coefficients: Array) -> float:
        """Return the negative binomial's alpha that suits a fit."""
        parts = [
            (
                rows.endog,
                self.loss.mean(rows, predictor(design, coefficients, rows)),
                rows.full_weights,
            )
            for rows in self.source.blocks()
        ]
        y, mu, weights = map(np.concatenate, zip(*parts, strict=True))
        return float(likeliest_alphas(y[None], mu[None], weights)[0])

    def curvature(self, estimate: Estimate) -> Covariance:
        """Return the inverse of the observed information, which a sandwich needs."""
        root, information = estimate.root, np.zeros((estimate.design.size,) * 2)
        for working, rows in zip(
            self.linearised(estimate), self.blocks(estimate.design.block_rows), strict=True
        ):
            weights = working.block.sample.full_weights * self.loss.information_ratio(
                rows.sample, working.eta
            )
            information += working.rows.T @ working.rows.multiply(weights[:, None])
        values, directions = np.linalg.eigh(root.T @ information @ root)
        # Short of an optimum a direction may have none, and keeps the expected information.
        return RootCovariance(root @ directions / np.sqrt(np.where(values > 1e-8, values, 1)))

    @property
    def drawable(self) -> bool:
        """Whether simulations draw from the family, and not from the normal limit."""
        return self.count == self.totals.nobs <= SETTINGS.most_drawn

    def simulate(self, eta: Array, scale: float, rng: np.random.Generator) -> "Reweighted":
        mu = self.loss.mean(self.sample, eta)
        return self.with_draw(self.loss.law(self.sample, mu, scale).draw(rng), self.loss)

    def with_draw(self, y: Array, loss: Family) -> "Reweighted":
        rows = replace(self.sample, endog=y, index=None)
        return replace(self, source=rows, loss=loss, _totals=None, drawn=True)


def _deviance(family: Family, design: Design, coefficients: Array, rows: Sample) -> Array:
    return family.linearised(rows, predictor(design, coefficients, rows)).deviance
