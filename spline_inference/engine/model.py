"""The whole mixed model: blocks of columns with their priors, on one pass's cross-products."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg, sparse

from ..core.errors import InputError
from ..core.limits import MAX_COEFFICIENTS
from ..core.types import Array, IntArray, Rows, dense
from ..solve.cone import Face, nearest_face
from .factorisations import BlockColumns
from .partial import PartialFit
from .posterior import NormalEquations, Posterior, Residual
from .priors import Prior, consecutive
from .products import CrossProducts

# Scatter below this share of the variance of y counts as rounding error, which no curve may follow.
EXACT = 1e-12
# Fewer columns of a term's levels are factored faster as dense ones.
_FEW_COLUMNS = 200


@dataclass(frozen=True, eq=False)
class Columns:
    """Columns by their `values` at the nodes of a layout.

    Those of a random effect or a `by` each belong to one of the `levels` of a `grouping`.
    """

    layout: int
    values: Any
    grouping: str = ""
    levels: IntArray | None = None

    @property
    def size(self) -> int:
        return int(self.values.shape[1])


@dataclass(frozen=True, eq=False)
class Block:
    """A term's columns of the model matrix, and the priors of their coefficients.

    `flat` counts the coefficients with a flat prior, and `constant` is what the priors' normalising
    constants add to the score. A shape requires ``inequalities @ coefficients >= 0``.
    """

    columns: Columns
    priors: tuple[Prior, ...]
    flat: float = 0.0
    constant: float = 0.0
    inequalities: Any = None
    is_random: bool = False


@dataclass(frozen=True, eq=False)
class MixedModel:
    products: CrossProducts
    blocks: tuple[Block, ...]
    scale_limits: tuple[float, float]

    def without(self, blocks: Iterable[Block]) -> "MixedModel":
        gone = set(blocks)
        return replace(self, blocks=tuple(block for block in self.blocks if block not in gone))

    def on(self, products: CrossProducts) -> "MixedModel":
        """Return the model on products that differ only in a layout which it does not use."""
        model = replace(self, products=products)
        vars(model).update(equations=self.equations, posterior=self.posterior, _sparse=self._sparse)
        return model

    def _cache(self, name: str) -> WeakKeyDictionary:
        """Return a named cache, whose entries last as long as the columns that are their keys."""
        kept: WeakKeyDictionary = self.products.known.setdefault(name, WeakKeyDictionary())
        return kept

    def _is_dense(self, layout: int) -> bool:
        return isinstance(self.products.rows.get(layout), np.ndarray)

    def _at_rows(self, columns: Columns) -> Any:
        """Return the values of some columns at the rows. Those of dense nodes are worth keeping."""
        kept = self._cache("at_rows")
        at_rows = kept.get(columns)
        if at_rows is None:
            at_rows = self.products.rows[columns.layout] @ columns.values
        if self._is_dense(columns.layout):
            kept[columns] = at_rows
        return at_rows

    def _times(self, layout: int, columns: Columns) -> Any:
        if self.products.has_table(layout, columns.layout):
            return self.products.times(layout, columns.layout, columns.values)
        return self.products.rows[layout].T @ self._at_rows(columns)

    def _with_nodes(self, layout: int, columns: Columns) -> Any:
        """Return the products of a layout's nodes with some columns. The last layout's are kept."""
        known = self.products.known
        if known.get("layout") != layout:
            known.update(layout=layout, with_nodes={})
        if columns not in known["with_nodes"]:
            known["with_nodes"][columns] = self._times(layout, columns)
        return known["with_nodes"][columns]

    def _new_gram(self, left: Columns, right: Columns) -> Any:
        if self._is_dense(left.layout) and not self.products.has_table(left.layout, right.layout):
            return self._at_rows(left).T @ self._at_rows(right)
        if self.products.known.get("layout") == left.layout:
            return left.values.T @ self._with_nodes(left.layout, right)
        return left.values.T @ self._times(left.layout, right)

    def _gram(self, first: Columns, second: Columns) -> Any:
        grams = self._cache("grams")
        for columns in (first, second):
            if columns not in grams:
                grams[columns] = WeakKeyDictionary()
        if second not in grams[first]:
            left, right = (first, second) if first.size >= second.size else (second, first)
            if self.products.known.get("layout") == right.layout:
                left, right = right, left
            gram = self._new_gram(left, right)
            grams[right][left], grams[left][right] = gram.T, gram
        return grams[first][second]

    @cached_property
    def _sparse(self) -> tuple[list[Block], Any, Any]:
        """The blocks of the grouping with the most columns, their Gram matrix and their levels.

        That matrix must be block diagonal by level. If it is not, as under noise that is correlated
        across the levels, no blocks are returned.
        """
        groupings: dict[str, list[Block]] = {}
        for block in self.blocks:
            many = block.is_random or block.columns.size > _FEW_COLUMNS
            if block.columns.grouping and many and block.inequalities is None:
                groupings.setdefault(block.columns.grouping, []).append(block)
        if groupings:
            blocks = max(groupings.values(), key=_size)
            columns = [block.columns for block in blocks]
            grams = [[Rows(self._gram(first, second)) for second in columns] for first in columns]
            gram = sparse.block_array(grams, format="coo")
            levels = np.concatenate([np.asarray(part.levels) for part in columns])
            gram.eliminate_zeros()
            if np.array_equal(levels[gram.row], levels[gram.col]):
                return blocks, gram, levels
        return [], None, None

    @cached_property
    def _dense(self) -> list[Block]:
        return [block for block in self.blocks if block not in self._sparse[0]]

    @cached_property
    def slices(self) -> dict[Block, slice]:
        """Each block's coefficients, in the order of the normal equations."""
        ordered = self._dense + self._sparse[0]
        sizes = [block.columns.size for block in ordered]
        return dict(zip(ordered, consecutive(sizes), strict=True))

    def _check_size(self) -> None:
        # The curves of a `by` are factored in blocks, but their covariance is a dense table.
        groups = [block for block in self._sparse[0] if block.is_random]
        size = _size(self.blocks) - _size(groups)
        if size <= MAX_COEFFICIENTS:
            return
        beside, remedy = "", "use fewer terms, or fewer levels in by"
        if groups:
            beside = " beside the groups of one random effect"
        elif any(block.is_random for block in self.blocks):
            # Only a correlation across its groups keeps a random effect from being eliminated.
            remedy += ", or give Correlated the groups of the random effect"
        raise InputError(
            f"The model has {size:,} coefficients{beside}, and the limit is {MAX_COEFFICIENTS:,}; "
            f"{remedy}."
        )

    def _with_dense(self, blocks: Sequence[Block]) -> Array:
        """Return the products of some blocks' columns with the dense ones."""
        gram = np.empty((_size(blocks), _size(self._dense)))
        for first, rows in zip(blocks, consecutive([b.columns.size for b in blocks]), strict=True):
            for second in self._dense:
                gram[rows, self.slices[second]] = dense(self._gram(first.columns, second.columns))
        return gram

    def _xty(self, blocks: Sequence[Block]) -> Array:
        columns = (block.columns for block in blocks)
        return np.concatenate([self.products.xty[part.layout] @ part.values for part in columns])

    @cached_property
    def equations(self) -> NormalEquations:
        self._check_size()
        (grouped, gram, levels), totals = self._sparse, self.products.totals
        in_blocks = None
        if grouped:
            in_blocks = BlockColumns.of(gram, levels, self._with_dense(grouped), self._xty(grouped))
        residual = Residual(
            self.products.yty,
            totals.nobs - sum(block.flat for block in self.blocks),
            EXACT * totals.centered_tss + totals.floor,
            self.scale_limits,
            sum(block.constant for block in self.blocks) - totals.log_weight,
        )
        gram = self._with_dense(self._dense)
        return NormalEquations(gram, self._xty(self._dense), gram.diagonal(), residual, in_blocks)

    @property
    def _priors(self) -> list[Prior]:
        return [prior for block in self.slices for prior in block.priors]

    @cached_property
    def posterior(self) -> Posterior:
        return self.equations.solve(self._priors)

    def optimised(self, tolerance: float) -> "MixedModel":
        """Return the model with every theta at its mode."""
        posterior = self.equations.optimise(self._priors, tolerance)
        priors, moved = iter(posterior.priors), {}
        for block in self.slices:
            found = tuple(next(priors) for _ in block.priors)
            estimated = any(prior.theta.size for prior in found)
            moved[block] = replace(block, priors=found) if estimated else block
        model = replace(self, blocks=tuple(moved[block] for block in self.blocks))
        vars(model).update(equations=self.equations, posterior=posterior)
        return model

    def whitened_products(self, layout: int) -> tuple[Array, Rows]:
        """Return Z'WX R for a layout's nodes Z, with R the dense and the sparse posterior root."""
        posterior, grouped = self.posterior, self._sparse[0]
        with_dense = np.hstack([dense(self._with_nodes(layout, b.columns)) for b in self._dense])
        with_sparse = Rows((len(with_dense), 0))
        if grouped:
            tables = [Rows(self._with_nodes(layout, block.columns)) for block in grouped]
            with_sparse = Rows(sparse.hstack(tables) @ posterior.sparse_factor.root())
            with_dense -= with_sparse @ posterior.coupling
        return posterior.dense_factor.whiten(with_dense.T).T, with_sparse

    def _directions_of(self, coefficients: Any) -> tuple[IntArray, Array, float]:
        """Return where some coefficients lie among the whitened ones, and log|V| for them.

        That is the sparse columns that they use, and an orthonormal basis on those and the dense.
        """
        with_sparse = self.posterior.sparse_root[coefficients]
        used = np.unique(with_sparse.indices)
        root = np.hstack([self.posterior.dense_root[coefficients], dense(with_sparse[:, used])])
        directions, upper = np.linalg.qr(root.T)
        return used, directions, 2 * float(np.log(np.abs(upper.diagonal())).sum())

    def level_coefficients(self, block: Block | None, level: int) -> IntArray:
        if block is None:
            return np.zeros(0, dtype=int)
        numbers, levels = np.arange(block.columns.size), block.columns.levels
        return self.slices[block].start + (numbers if levels is None else numbers[levels == level])

    def partial_fits(
        self, layout: int, width: int, block: Block | None = None
    ) -> Iterator[PartialFit]:
        """Yield the partial fit for each level of a layout, with the rest integrated out.

        If the layout's term is in the model as `block`, that level's coefficients are first
        removed. The scores lack the block's constant, so they compare only within a level.
        """
        posterior, size = self.posterior, self.posterior.dense_size
        with_dense, with_sparse = self.whitened_products(layout)
        gram = self.products.tables[layout, layout]
        for level in range(width):
            nodes = slice(level, None, width)
            explained, effects = with_dense[nodes], posterior.effects[:size]
            others = with_sparse[nodes] if width > 1 else with_sparse
            scores, residual = self.products.xty[layout][nodes], posterior.residual
            coefficients = self.level_coefficients(block, level)
            if coefficients.size:
                assert block is not None
                used, directions, _ = self._directions_of(coefficients)
                explained = np.hstack([explained, dense(others[:, used])])
                others = others.copy()
                others.data[np.isin(others.indices, used)] = 0
                others.eliminate_zeros()
                effects = np.append(effects, posterior.effects[size + used])
                gain = np.sum((effects @ directions) ** 2)
                residual = residual.after(-gain, -block.flat / width)
                explained = explained - explained @ directions @ directions.T
            scores = scores - explained @ effects
            roots: tuple[Any, ...] = (explained,)
            if others.nnz:
                scores, roots = scores - others @ posterior.effects[size:], (explained, others)
            yield PartialFit(gram[nodes][:, nodes] if width > 1 else gram, roots, scores, residual)

    def log_bayes_factor(self, coefficients: IntArray) -> float:
        """Return the log Bayes factor for some columns with a proper prior (Savage-Dickey)."""
        posterior = self.posterior
        used, directions, log_determinant = self._directions_of(coefficients)
        effects = posterior.effects[np.r_[: posterior.dense_size, posterior.dense_size + used]]
        gain = np.sum((effects @ directions) ** 2) / posterior.scale
        return float(gain + log_determinant + np.log(posterior.lams[coefficients]).sum()) / 2

    def responses(self, block: Block, moves: Sequence[Array], counts: Sequence[int]) -> Array:
        """Return the change in the other coefficients, if each level's values change by `moves`.

        The first `counts` coefficients of each level are held fixed.
        """
        posterior, size = self.posterior, self.posterior.dense_size
        values, layout = interleaved(moves), block.columns.layout
        others = [other.columns for other in self.slices]
        at_nodes = self.products.each_times([part.layout for part in others], layout, values)
        pairs = zip(others, at_nodes, strict=True)
        products = [dense(part.values.T @ table) for part, table in pairs]
        effects = posterior.whiten(np.vstack(products))
        for level, columns in enumerate(consecutive([move.shape[1] for move in moves])):
            coefficients = self.level_coefficients(block, level)[: counts[level]]
            used, directions, _ = self._directions_of(coefficients)
            held = np.r_[:size, size + used]
            effects[held, columns] -= directions @ (directions.T @ effects[held, columns])
        return -posterior.colour(effects)

    @cached_property
    def face(self) -> Face:
        """The face of the cone of shape constraints on which the constrained fit lies."""
        values, roots = [np.zeros(0)], [self.posterior.dense_root[:0]]
        for block in self.blocks:
            if block.inequalities is None:
                continue
            values.append(block.inequalities @ self.posterior.coefficients[self.slices[block]])
            roots.append(block.inequalities @ self.posterior.dense_root[self.slices[block]])
        return nearest_face(np.concatenate(values), np.vstack(roots))

    @cached_property
    def coefficients(self) -> Array:
        """The posterior mode, subject to any shape constraints."""
        return np.asarray(self.posterior.coefficients + self.posterior.dense_root @ self.face.step)

    @cached_property
    def edf(self) -> Array:
        """The effective degrees of freedom of each coefficient, less any that a shape removes."""
        posterior, held = self.posterior, self.face.held
        if not held.size:
            return posterior.edf
        # The hat matrix loses R Q Q' R' X'X, where X'X R is the inverse of R' less lam R.
        moves = posterior.dense_root @ held
        products = -posterior.lams[:, None] * moves
        root = posterior.dense_factor.root()
        products[: len(held)] += linalg.solve_triangular(root, held, trans="T")
        return np.asarray(posterior.edf - np.sum(moves * products, axis=1))

    def level_edf(self, block: Block, level: int) -> float:
        return max(float(self.edf[self.level_coefficients(block, level)].sum()), 0.0)


def interleaved(tables: Sequence[Any]) -> Any:
    """Return the tables of a term's levels side by side, with their rows in the term's order."""
    if len(tables) == 1:
        return tables[0]
    stacked = sparse.block_diag(list(map(Rows, tables)), format="csr")
    return stacked[np.arange(stacked.shape[0]).reshape(len(tables), -1).T.ravel()]


def _size(blocks: Iterable[Block]) -> int:
    return sum(block.columns.size for block in blocks)
