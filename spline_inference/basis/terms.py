"""One term of a model: a product of splines and covariates."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core.errors import NotApplicableError
from ..core.sample import observed
from ..core.types import Array, IntArray, Rows, identity, scaled_rows
from .factors import (
    Covariate,
    Indicators,
    Margin,
    MissingLevel,
    SplineFactor,
    kronecker,
    row_products,
)
from .penalty import Penalty, Smoothing
from .points import Points
from .predictors import PREDICTOR, Predictor
from .space import LocalRows, SplineSpace


@dataclass(frozen=True, eq=False)
class Term:
    """A product of factors; with none it is the intercept.

    Its working coefficients run over the B-splines of each margin and then over the covariates'
    columns, the last fastest, which keeps the design banded. A `penalised` term is shrunk: by the
    rows of its `penalty`, or without them in the smoothing spline's chain or in an average.
    """

    name: str
    factors: tuple[SplineFactor | Covariate, ...] = ()
    penalised: bool = False
    penalty: Penalty | None = None
    # In a model of several predictors, the one that it belongs to. With none it is in them all.
    predictor: Predictor | None = None

    @classmethod
    def smooth(cls, name: str, margin: Margin, smoothing: Smoothing) -> "Term":
        """Return a penalised cubic curve over a margin's domain or period, with no knots yet."""
        space = SplineSpace.smoothest(margin.space.domain, 3)
        if margin.space.periodic:
            breaks = np.linspace(*margin.space.bounds, 5)
            space = SplineSpace(breaks, 3, np.full(3, 2), seam=2, reach=margin.space.reach)
        spline = SplineFactor.build(margin.key, [replace(margin, space=space)], "bspline", True)
        return cls(name, (replace(spline, smoothing=smoothing),), penalised=True)

    def require_unpenalised(self, what: str) -> None:
        if self.penalised:
            raise NotApplicableError(
                f"{what} has no meaning for a penalised fit, whose jumps are all shrunk towards "
                "zero together. Call test_order() to test the curve against a line, get_prediction "
                "with derivative= to see where it bends, or SplineOLS to test knots."
            )

    @cached_property
    def splines(self) -> list[SplineFactor]:
        return [factor for factor in self.factors if isinstance(factor, SplineFactor)]

    @cached_property
    def covariates(self) -> list[Covariate]:
        return [factor for factor in self.factors if isinstance(factor, Covariate)]

    @property
    def is_random(self) -> bool:
        return any(isinstance(factor, Indicators) for factor in self.factors)

    @property
    def is_optional(self) -> bool:
        """Whether it is left out of the model unless the data support it."""
        return self.predictor is not None and self.predictor.optional

    @property
    def is_missing_level(self) -> bool:
        return any(isinstance(factor, MissingLevel) for factor in self.factors)

    @property
    def is_curve(self) -> bool:
        """Whether it is a spline in one variable, times any covariates."""
        return len(self.margins) == 1

    @property
    def smoothing(self) -> Smoothing:
        """What the user fixed of a smooth that is yet to be fitted."""
        given = self.splines[0].smoothing if self.splines else None
        return given or Smoothing(grows=True, adaptive=True, lam=None)

    @property
    def entries(self) -> int:
        """The number of non-zero entries in one of its rows."""
        columns = (
            1 if isinstance(covariate, Indicators) else covariate.size
            for covariate in self.covariates
        )
        return math.prod(columns) * math.prod(margin.space.degree + 1 for margin in self.margins)

    @cached_property
    def margins(self) -> list[Margin]:
        return [margin for spline in self.splines for margin in spline.margins]

    @property
    def width(self) -> int:
        """The number of columns that multiply the splines."""
        return math.prod(covariate.size for covariate in self.covariates)

    @property
    def size(self) -> int:
        return self.width * math.prod(margin.size for margin in self.margins)

    @property
    def keys(self) -> list[str]:
        return [part.key for part in self._parts]

    @property
    def _parts(self) -> list[Margin | Covariate]:
        return [*self.margins, *self.covariates]

    @property
    def multiplier_key(self) -> tuple[tuple[str, ...], ...]:
        """Equal for terms whose splines are multiplied by the same columns."""
        return (*(covariate.names for covariate in self.covariates), *self._predictor_key)

    @property
    def _predictor_key(self) -> tuple[tuple[str, ...], ...]:
        tag = self.predictor
        return () if tag is None else ((PREDICTOR, str(tag.number), str(tag.sign)),)

    @property
    def prefix(self) -> str:
        """What its predictor puts before its names."""
        return self.predictor.prefix if self.predictor else ""

    @cached_property
    def plain(self) -> "Term":
        """The term as a model of one predictor would have it."""
        if self.predictor is None:
            return self
        return replace(self, name=self.name.removeprefix(self.prefix), predictor=None)

    def is_tested_with(self, other: "Term") -> bool:
        """Whether the two are in the same predictor, or in exchangeable ones."""
        if self.predictor is None or other.predictor is None:
            return True
        return self.predictor.exchangeable or self.predictor.number == other.predictor.number

    def loadings(self, inputs: Mapping[str, Array]) -> Any:
        """Return what it is multiplied by in each row, which is zero for another predictor's."""
        return 1.0 if self.predictor is None else self.predictor.loadings(inputs)

    def multipliers(self, points: Points) -> Array:
        tables = [covariate.at(points) for covariate in self.covariates]
        products = row_products(tables, points.count)
        if self.predictor:
            return products * np.reshape(self.loadings(points.inputs), (-1, 1))
        return products

    def rows(self, points: Points) -> Rows:
        """Return the rows for the term's value, or by the product rule for its derivative."""
        parts, total = self._parts, None
        for shares in shares_of_derivative(points.by, len(parts)):
            factors = (part.local(points, share) for part, share in zip(parts, shares, strict=True))
            present = [factor for factor in factors if factor is not None]
            if len(present) == len(parts):
                local = _tensor(present, [part.size for part in parts], points.count)
                rows = local.to_sparse(self.size)
                total = rows if total is None else total + rows
        if total is None:
            return Rows((points.count, self.size))
        factors = self._observed(points) * self.loadings(points.inputs)
        if np.ndim(factors):
            return scaled_rows(factors, total)
        return total if factors == 1 else factors * total

    def _observed(self, points: Points) -> Any:
        """Return 0 where a smooth's input is missing, which sets it to its mean, and else 1."""
        return observed(points.inputs, self.keys if self.penalised and self.splines else ())

    def expand(self, matrices: list[Rows]) -> Rows:
        """Extend one matrix for each spline over the covariates' columns."""
        if self.width > 1:
            matrices = [*matrices, identity(self.width)]
        return kronecker(matrices)

    def restriction(self, local: bool) -> Rows:
        """Return a basis of the coefficients that meet the constraints of its splines."""
        return self.expand([spline.restriction(local) for spline in self.splines])

    @cached_property
    def report_order(self) -> IntArray:
        """The order that formula engines give the columns: the leftmost factor runs fastest."""
        working: list[SplineFactor | Covariate] = [*self.splines, *self.covariates]
        shape = [int(f.kept.sum()) if isinstance(f, SplineFactor) else f.size for f in working]
        axes = [working.index(factor) for factor in reversed(self.factors)]
        return np.arange(math.prod(shape)).reshape(shape).transpose(axes).ravel()

    @property
    def names(self) -> list[str]:
        if not self.factors:
            return [self.prefix + self.plain.name]
        parts = itertools.product(*(factor.names for factor in reversed(self.factors)))
        return [self.prefix + ":".join(reversed(part)) for part in parts]

    def param_rows(self) -> Rows:
        """Return the rows for the coefficients that are reported."""
        kept = [spline.param_rows()[spline.kept.ravel()] for spline in self.splines]
        return self.expand(kept)[self.report_order]

    def columns(self, points: Points) -> Array:
        """Evaluate densely the columns that those coefficients multiply."""
        tables = [spline.columns(points) for spline in self.splines]
        tables.append((self.multipliers(points).T * self._observed(points)).T)
        return row_products(tables, points.count)[:, self.report_order]


@dataclass(frozen=True, eq=False)
class Level(Term):
    """The intercept of a predictor that is known only up to a constant. It is not reported."""

    @cached_property
    def report_order(self) -> IntArray:
        return np.zeros(0, dtype=int)

    @property
    def names(self) -> list[str]:
        return []


def shares_of_derivative(by: tuple[str, ...], count: int) -> Iterator[list[tuple[str, ...]]]:
    """Yield each way in which the product rule assigns some derivatives to its factors."""
    for owners in itertools.product(range(count), repeat=len(by)):
        yield [tuple(itertools.compress(by, np.equal(owners, place))) for place in range(count)]


def _tensor(parts: list[LocalRows], sizes: list[int], count: int) -> LocalRows:
    columns = parts[0].columns if parts else np.zeros((count, 1), dtype=int)
    for part, size in zip(parts[1:], sizes[1:], strict=True):
        width = columns.shape[1] * part.columns.shape[1]
        columns = (columns[:, :, None] * size + part.columns[:, None, :]).reshape(count, width)
    return LocalRows(columns, row_products([part.values for part in parts], count))
