"""The normal equations for one term, once the rest of the model is integrated out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..core.types import Array, Rows, dense
from ..solve.covariance import matrix_root
from .posterior import NormalEquations, Posterior, Residual
from .priors import Prior


@dataclass(frozen=True, eq=False)
class PartialFit:
    """The normal equations for a term's values at its nodes: a Schur complement.

    The information is `gram`, less R R' for each R in `explained`, which are the products with the
    rest of the model's whitened columns. `scores` are the products with the rest's residuals.
    """

    gram: Any
    explained: tuple[Any, ...]
    scores: Array
    residual: Residual

    def between(self, first: Any, second: Any) -> Array:
        """Return the information between two tables of columns, which may be sparse."""
        products = dense(first.T @ (self.gram @ second))
        for root in self.explained:
            left = first.T @ root
            right = left if second is first else second.T @ root
            products = products - dense(left @ right.T)
        return products

    @cached_property
    def information(self) -> Array:
        """The information matrix of all the nodes, as a dense array."""
        return np.asarray(dense(self.gram) - sum(dense(root @ root.T) for root in self.explained))

    def given(self, products: Array, posterior: Posterior) -> "PartialFit":
        """Return what is left once further columns are integrated out.

        `products` is their information with the nodes, and `posterior` their fit without those.
        """
        root = posterior.whiten(products.T).T
        explained = (np.hstack([self.explained[0], root]), *self.explained[1:])
        scores = self.scores - root @ posterior.effects
        return PartialFit(self.gram, explained, scores, posterior.residual)

    def beside(self, columns: Array) -> "PartialFit":
        """Return what is left once some columns at the nodes, with a flat prior, are taken out."""
        equations = self.equations(columns)
        flat = replace(equations, residual=self.residual.after(0, columns.shape[1]))
        products = self.gram @ columns - sum(root @ (root.T @ columns) for root in self.explained)
        return self.given(products, flat.solve([Prior.given(1e-12 * equations.sizes)]))

    def sizes(self, columns: Array) -> Array:
        """Return the information that each column would have without the rest of the model."""
        return np.asarray(np.einsum("ij,ij->j", columns, self.gram @ columns))

    def equations(self, columns: Array) -> NormalEquations:
        gram, xty = self.between(columns, columns), self.scores @ columns
        return NormalEquations(gram, xty, self.sizes(columns), self.residual)

    def scores_at(self, values: Array) -> Array:
        """Return the scores at the nodes, if the term has these values there."""
        explained = sum(root @ (values @ root) for root in self.explained)
        return np.asarray(self.scores - self.gram @ values + explained)

    def bordered(self, columns: Array, others: Rows) -> tuple[NormalEquations, Array]:
        """Return the equations of some columns, and their products with other, sparse columns.

        Integrating the rest out would fill in the Gram matrix of those. So it stays, as a border of
        as few orthonormal columns as will serve, which follow the given ones.
        """
        products = [
            sparse.vstack([Rows(columns.T @ root), others.T @ root], format="csr")
            if sparse.issparse(root)
            else np.vstack([columns.T @ root, others.T @ root])
            for root in self.explained
        ]
        border, size = products[0], columns.shape[1]
        if len(products) > 1 or border.shape[1] > border.shape[0]:
            border = matrix_root(np.sum([dense(table @ table.T) for table in products], axis=0))
            border = border[:, border.any(axis=0)]
        weighted, gram = self.gram @ columns, np.eye(size + border.shape[1])
        gram[:size, :size] = columns.T @ weighted
        gram[:size, size:], gram[size:, :size] = border[:size], border[:size].T
        xty = np.append(self.scores @ columns, np.zeros(border.shape[1]))
        equations = NormalEquations(gram, xty, gram.diagonal(), self.residual)
        return equations, np.hstack([others.T @ weighted, border[size:]])

    @cached_property
    def weights(self) -> Array:
        return np.asarray(self.gram.diagonal())

    @property
    def is_diagonal(self) -> bool:
        """Whether the Gram matrix is diagonal: no noise or random effect links two nodes."""
        return len(self.explained) == 1 and self.gram.nnz <= self.scores.size

    def with_node_effects(self, lams: Array, prior_score: float) -> "PartialFit":
        """Integrate out independent effects of these precisions at the nodes (Woodbury)."""
        (explained,), inverse = self.explained, 1 / (self.weights + lams)
        inner = np.eye(explained.shape[1]) - explained.T @ (inverse[:, None] * explained)
        lower = np.linalg.cholesky(inner)
        root = inverse[:, None] * linalg.solve_triangular(lower, explained.T, lower=True).T
        effects = inverse * self.scores + root @ (self.scores @ root)
        log_determinant = np.log1p(self.weights / lams).sum() + 2 * np.log(lower.diagonal()).sum()
        return replace(
            self,
            gram=Rows(sparse.diags_array(lams * self.weights * inverse)),
            explained=(lams[:, None] * root,),
            scores=lams * effects,
            residual=self.residual.after(
                self.scores @ effects, constant=log_determinant + prior_score
            ),
        )
