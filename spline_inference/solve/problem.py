"""Rows, loss and noise: the data of a model, ready to be fitted with one design after another."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from ..basis.design import Design
from ..basis.terms import Term
from ..core.chunks import joined
from ..core.errors import enough_memory
from ..core.progress import report
from ..core.sample import NoRows, RowSource, Sample
from ..core.totals import Totals
from ..core.types import Array, Rows
from .compression import BlockRows, IntervalRows, compress, merge_compressed
from .condensed import predictor
from .covariance import Covariance
from .error_covariance import INDEPENDENT, Block, Noise
from .estimate import Estimate
from .families import Family
from .least_squares import RANK_TOLERANCE, Reduced, solve
from .loss import GAUSSIAN, Loss
from .penalised import PenalisedProblem
from .ties import Pooled, merge_ties

CRITERIA = ("aic", "aicc", "bic", "gcv", "sure")
_Prepared = TypeVar("_Prepared")


class WorkingBlock(NamedTuple):
    """Working rows at a fit, with their design. The residuals are whitened."""

    block: Block
    rows: Rows
    eta: Array
    residuals: Array
    leverage: Array


class AtRows(NamedTuple):
    """A fit at all the rows. The leverages are empty unless they were asked for."""

    eta: Array
    residuals: Array
    leverage: Array


def _room_for(design: Design) -> AbstractContextManager[None]:
    return enough_memory(f"A model of {design.size:,} coefficients", "use fewer knots or levels")


def _with_ones(design: Design) -> Design:
    return design if design.constant is not None else Design((*design.terms, Term("1")))


def _misfit(loss: Any, noise: Any, design: Design, coefficients: Array, rows: Sample) -> Array:
    """Return the deviance and Pearson's chi-square."""
    eta = predictor(design, coefficients, rows)
    if isinstance(loss, Family):
        found = loss.linearised(rows, eta)
        return np.array([found.deviance, found.pearson])
    return np.full(2, np.sum(noise.whiten(rows, rows.endog - eta) ** 2))


@dataclass(eq=False)
class Problem:
    """The rows, their loss and their noise. It caches the compressed rows between fits."""

    source: RowSource
    loss: Loss = GAUSSIAN
    noise: Noise = INDEPENDENT
    _totals: Totals | None = None
    _compressed: IntervalRows | BlockRows | None = None
    # The design for which the rows were compressed.
    layout: Design | None = None
    _prepared: dict[Any, Any] = field(default_factory=dict, init=False)
    # Whether the rows are their own working rows, as under least squares.
    linear: ClassVar[bool] = True

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_prepared": {}}

    @property
    def sample(self) -> Sample:
        return self.source.whole()

    @property
    def observations(self) -> Sample:
        """The rows, with one for each observation."""
        return self.sample

    @property
    def in_memory(self) -> bool:
        return isinstance(self.source, Sample)

    @property
    def totals(self) -> Totals:
        if self._totals is None:
            self._totals = self.noise.totals(self.sample)
        return self._totals

    @property
    def count(self) -> int:
        """The rows, each counted once whatever its frequency."""
        return len(self.sample) if self.in_memory else self.totals.nobs

    @property
    def index(self) -> Any:
        """The labels of those rows, if they have any."""
        return self.sample.index if self.in_memory else None

    @property
    def least_block(self) -> int:
        """The fewest rows on which the loss can be evaluated."""
        return 1

    @property
    def most_functions(self) -> float:
        """The most basis functions in one test, if that is limited by the number of events."""
        return np.inf

    @property
    def at_start(self) -> "Problem":
        """Working rows that do not depend on any fit."""
        return self

    def at(self, design: Design, coefficients: Array) -> "Problem":
        """Return the working rows at a fit: the least-squares problem that has it for solution."""
        return self

    def with_dispersion(self, design: Design) -> "Problem":
        return self

    def curvature(self, estimate: Estimate) -> Covariance:
        return estimate.bread

    def misfit(self, design: Design, coefficients: Array) -> Array:
        """Return the deviance and Pearson's chi-square."""
        misfit = partial(_misfit, self.loss, self.noise, design, coefficients)
        return np.asarray(misfit(self.sample) if self.noise.correlated else self.over_rows(misfit))

    def has_run_away(self, deviance: float, before: float, edf: float, leeway: float) -> bool:
        """Whether a step has diverged. A `leeway` above 1 allows a larger rise in the deviance."""
        return not deviance < 2 * leeway * before + edf

    def loglike(self, deviance: Any) -> Any:
        return self.loss.loglike(deviance, self.totals)

    def whiten(self, values: Any) -> Any:
        return self.noise.whiten(self.sample, values)

    def colour(self, values: Array) -> Array:
        return self.noise.colour(self.sample, values)

    def blocks(self, size: int) -> Iterator[Block]:
        return self.noise.blocks(self.source, size)

    def over_rows(
        self, function: Callable[[Sample], Any], merge: Callable[[Any, Any], Any] = np.add
    ) -> Any:
        """Merge what a function makes of each block, where the rows lie."""
        fold = getattr(self.source, "fold", None)
        return fold(function, merge) if fold else reduce(merge, map(function, self.source.blocks()))

    def over_source(self, function: Callable[[RowSource], Any], merge: Callable) -> Any:
        """Do the same with a function that takes all the rows of one partition."""
        fold = getattr(self.source, "fold", None)
        return fold(function, merge) if fold else function(self.source)

    def thinned(self, most: int) -> Sample:
        """Return about so many of the rows, evenly spaced, or all if there are no more."""
        step, parts, passed = math.ceil(self.count / most), [], 0
        for rows in self.source.blocks():
            parts.append(rows.take(np.arange(-passed % step, len(rows), step)))
            passed += len(rows)
        return joined(parts)

    def pooled(self) -> Pooled:
        return merge_ties((rows := self.sample).endog, rows.x, rows.weights)

    def prepared(self, build: Callable[["Problem"], _Prepared]) -> _Prepared:
        """Return a solver's own form of the rows, which is built once."""
        if build not in self._prepared:
            self._prepared[build] = build(self)
        return self._prepared[build]

    def compressed(self, design: Design) -> IntervalRows | BlockRows:
        """Return compressed rows that serve a design, passing over the data only if need be."""
        if self._compressed is None or not self._compressed.holds(design):
            design = _with_ones(design)
            with _room_for(design):
                found = self.over_source(partial(compress, design, self.noise), merge_compressed)
            self._compressed, self._totals = found
            self.layout = design
        return self._compressed

    def reduced(self, design: Design) -> Reduced:
        return self.compressed(design).reduced(design)

    def fit(self, design: Design, theta: Array | None = None) -> Estimate:
        """Fit a design, with `theta` the log multipliers of its penalties."""
        report()
        with _room_for(design):
            if theta is None:
                return replace(solve(design, self.reduced(design), self.totals), loss=self.loss)
            penalised = PenalisedProblem(design, self.reduced(design), self.totals)
            return replace(penalised.fit(theta), loss=self.loss)

    def constant(self, design: Design) -> Array | None:
        """Return the coefficients of the constant 1, if the columns make it on these rows."""
        if design.constant is not None or design.penalised:
            return design.constant
        found = solve(design, self._ones(design), self.totals)
        exact = found.deviance < (10 * RANK_TOLERANCE) ** 2 * self.totals.weight
        return found.coefficients if exact else None

    def mean_row(self, design: Design) -> Array:
        ones = self._ones(design)
        return np.asarray(ones.response @ ones.rows / self.totals.weight)

    def _ones(self, design: Design) -> Reduced:
        """Return a design's compressed rows, with a column of ones for the response."""
        wider = _with_ones(design)
        rows = self.reduced(wider).rows
        return Reduced(rows[:, : design.size], rows @ wider.constant, 0.0)

    def orthonormal(self, estimate: Estimate) -> Array:
        """Return a least-squares fit's orthonormal basis, on the compressed rows."""
        return np.asarray(self.reduced(estimate.design).rows @ estimate.root)

    def response(self, layout: Design | None) -> tuple[Array, float]:
        """Return y as compressed for a layout, and the residual sum that nothing can explain."""
        assert layout is not None
        return self.compressed(layout).response

    def linearised(self, at: Estimate, leverage: bool = False) -> Iterator[WorkingBlock]:
        """Pass over the working rows of a fit, finding their leverages if asked."""
        for block in self.blocks(at.design.block_rows):
            rows = at.design.rows_at(block.sample.inputs, len(block.sample))
            eta = rows @ at.coefficients
            block = block._replace(sample=self.loss.working(block.sample, eta))
            hat = at.bread.variances(block.whiten(rows)) if leverage else np.zeros(0)
            residuals = block.whiten(block.sample.endog - eta)
            yield WorkingBlock(block, rows, eta[block.wanted], residuals, hat)

    def at_rows(self, at: Estimate, leverage: bool = False) -> AtRows:
        parts = (
            (block.eta, block.residuals, block.leverage) for block in self.linearised(at, leverage)
        )
        return AtRows(*map(np.concatenate, zip(*parts, strict=True)))

    def criterion(self, name: str, deviance: Any, edf: Any, sigma2: float = np.nan) -> Any:
        """Return one of `CRITERIA`, for one fit or an array of them. Smaller is better."""
        nobs, edf = self.totals.nobs, np.asarray(edf, dtype=float)
        if name == "sure":
            return (deviance + 2 * sigma2 * edf) / nobs - sigma2
        with np.errstate(divide="ignore", invalid="ignore"):
            if name == "gcv":
                return np.where(edf < nobs, deviance / nobs / (1 - edf / nobs) ** 2, np.inf)
            if name == "aicc":
                penalty = 2 * nobs / np.maximum(nobs - edf - 1, 0)
            else:
                penalty = {"aic": 2.0, "bic": np.log(nobs)}[name]
            return penalty * edf - 2 * self.loglike(deviance)

    def rough_scale(self, largest: Design) -> float:
        """Return a scale that no search has biased: from neighbours, or from a large design."""
        along_x = (
            self.linear and self.in_memory and largest.margins and len(self.sample.inputs) == 1
        )
        scale = self.noise.rough_scale(self.sample) if along_x else np.nan
        return scale if np.isfinite(scale) else self.fit(largest).scale

    def with_rows(self, source: RowSource, totals: Totals | None = None) -> "Problem":
        return Problem(source, self.loss, self.noise, totals)

    def with_endog(self, endog: Array) -> "Problem":
        return self.with_rows(replace(self.sample, endog=endog, index=None))

    def reweighted(self, factors: Array) -> "Problem":
        """Return the problem in which each whitened row counts this many times as much."""
        sample, noise = self.noise.reweighted(self.sample, factors)
        return Problem(sample, self.loss, noise)

    def with_compressed(self, response: Array, remainder: float) -> "Problem":
        """Return a problem on the same compressed rows, with another response and no data."""
        assert self._compressed is not None
        compressed = self._compressed.with_response(response, remainder)
        return replace(self, source=NoRows("they were compressed."), _compressed=compressed)

    def simulate(self, eta: Array, scale: float, rng: np.random.Generator) -> "Problem":
        """Return the problem with a response drawn around a true linear predictor."""
        errors = self.colour(rng.standard_normal(eta.size))
        return self.with_endog(eta + np.sqrt(scale) * errors)
