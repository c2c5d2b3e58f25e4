"""Terms in several variables, as chosen products of one function of each.

A tensor product of k functions in d variables has k^d columns. A smooth term needs only the few
whose frequencies are low together, so this kind of term lists its products.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ..core.sample import missing_key, observed
from ..core.types import Array, IntArray, Rows, identity
from .factors import Covariate, Margin, SplineFactor
from .points import Points
from .predictors import Predictor
from .terms import Term, shares_of_derivative


@dataclass(frozen=True, eq=False)
class MarginalBasis:
    """The constant, and then `functions` of one variable less their `means` over its rows.

    Each function is a combination of the B-splines or the columns of the `source`.
    """

    source: Margin | Covariate
    functions: Array
    means: Array

    @property
    def key(self) -> str:
        return self.source.key

    @property
    def size(self) -> int:
        return self.means.size + 1

    def values(self, points: Points, variables: tuple[str, ...] = ()) -> Array | None:
        """Return a row for each function or its derivative, or None if that is zero throughout."""
        local = self.source.local(points, variables)
        if local is None:
            return None
        table = np.empty((self.size, points.count))
        table[0] = 0 if variables else 1
        table[1:] = (local.to_sparse(self.source.size) @ self.functions).T
        if not variables:
            table[1:] -= self.means[:, None]
        if missing_key(self.key) in points.inputs:
            table[1:] *= observed(points.inputs, [self.key])  # Each function stands at its mean.
        return table

    def in_bsplines(self) -> Array:
        """Return the coefficients of a spline's constant and centred functions."""
        return np.column_stack([np.ones(self.source.size), self.functions - self.means])


@dataclass(frozen=True, eq=False, kw_only=True)
class ProductTerm(Term):
    """Its k-th column is the product of function ``numbers[j, k]`` of each of the `bases` j.

    The first column is the constant. Any columns of `by` multiply them all, and run fastest.
    """

    bases: tuple[MarginalBasis, ...]
    numbers: IntArray
    by: Covariate | None = None

    @classmethod
    def of(
        cls,
        name: str,
        bases: Sequence[MarginalBasis],
        numbers: IntArray,
        by: Covariate | None = None,
        predictor: Predictor | None = None,
    ) -> "ProductTerm":
        sources = [basis.source for basis in bases]
        factors = [
            SplineFactor.build(name, [source], "bspline", True)
            if isinstance(source, Margin)
            else source
            for source in sources
        ]
        factors += [by] if by else []
        return cls(
            name, tuple(factors), True, None, predictor, bases=tuple(bases), numbers=numbers, by=by
        )

    @property
    def is_curve(self) -> bool:
        return False

    @property
    def variables(self) -> list[str]:
        """The keys of its bases."""
        return [basis.key for basis in self.bases]

    @cached_property
    def is_pure(self) -> bool:
        """Whether every product varies with every variable, so that it holds no simpler effect."""
        return bool(self.numbers[:, 1:].all())

    @property
    def width(self) -> int:
        return self.by.size if self.by else 1

    @property
    def size(self) -> int:
        return self.numbers.shape[1] * self.width

    @property
    def entries(self) -> int:
        return self.size

    @property
    def multiplier_key(self) -> tuple[tuple[str, ...], ...]:
        return ((self.by.names,) if self.by else ()) + self._predictor_key

    def multipliers(self, points: Points) -> Array:
        return Term("", (self.by,) if self.by else (), predictor=self.predictor).multipliers(points)

    def _product(self, points: Points, shares: list[tuple[str, ...]]) -> Array | None:
        """Return its columns, with each factor differentiated by its share of the variables."""
        products = np.ones((self.numbers.shape[1], 1)) * self.loadings(points.inputs)
        for basis, numbers, share in zip(self.bases, self.numbers, shares, strict=False):
            if (table := basis.values(points, share)) is None:
                return None
            factors = table[numbers]
            products = np.multiply(factors, products, out=factors)
        if self.by is None:
            return products.T
        if (by := self.by.local(points, shares[-1])) is None:
            return None
        multipliers = by.to_dense(self.width).T * observed(points.inputs, [self.by.key])
        return (products[:, None] * multipliers).reshape(self.size, points.count).T

    def table(self, points: Points) -> Array:
        """Return its columns or their derivatives, densely."""
        n_factors = len(self.bases) + 1 if self.by else len(self.bases)
        ways = shares_of_derivative(points.by, n_factors)
        parts = (self._product(points, shares) for shares in ways)
        present = [part for part in parts if part is not None]
        return reduce(np.add, present) if present else np.zeros((points.count, self.size))

    def rows(self, points: Points) -> Rows:
        count, size = points.count, self.size
        columns, starts = np.tile(np.arange(size), count), np.arange(count + 1) * size
        return Rows((self.table(points).ravel(), columns, starts), shape=(count, size))

    def columns(self, points: Points) -> Array:
        return self.table(replace(points, by=()))

    def expand(self, matrices: list[Rows]) -> Rows:
        return identity(self.size)

    def restriction(self, local: bool) -> Rows:
        return identity(self.size)

    def param_rows(self) -> Rows:
        return identity(self.size)

    @cached_property
    def report_order(self) -> IntArray:
        return np.arange(self.size)

    @property
    def names(self) -> list[str]:
        products = (f"{self.name}[{','.join(map(str, numbers))}]" for numbers in self.numbers.T)
        levels = [f":{name}" for name in self.by.names] if self.by else [""]
        return [product + level for product in products for level in levels]

    def in_tensor(self) -> Array:
        """Return the products of a term of splines, in the tensor product of its B-splines."""
        tables = (b.in_bsplines()[:, k] for b, k in zip(self.bases, self.numbers, strict=True))
        return reduce(
            lambda left, right: (left[:, None] * right).reshape(-1, right.shape[1]), tables
        )
