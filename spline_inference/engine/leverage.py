"""The posterior variance of the first predictor at any rows, which a spread must allow for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.sample import Sample
from ..core.types import Array, Rows
from .layouts import Layout
from .model import MixedModel


class MeanVariances(NamedTuple):
    """Roots of the posterior covariance at the nodes of the first predictor's `layouts`."""

    layouts: list[Layout]
    dense_roots: list[Array]
    sparse_roots: list[Rows]

    @classmethod
    def of(cls, model: MixedModel, layouts: Sequence[Layout]) -> "MeanVariances":
        pairs = list(zip(layouts, model.blocks, strict=True))
        # The ordinary terms of all the predictors share the first layout.
        pairs[1:] = [p for p in pairs[1:] if not (tag := p[0].term.predictor) or not tag.number]
        posterior, dense_roots, sparse_roots = model.posterior, [], []
        used = np.r_[tuple(model.slices[block] for _, block in pairs)]
        # These coefficients need no more columns than their number.
        few = np.linalg.qr(posterior.dense_root[used].T)[0]
        for _, block in pairs:
            values, coefficients = block.columns.values, model.slices[block]
            dense_roots.append(values @ (posterior.dense_root[coefficients] @ few))
            sparse_roots.append(Rows(values) @ posterior.sparse_root[coefficients])
        return cls([layout for layout, _ in pairs], dense_roots, sparse_roots)

    def __call__(self, rows: Sample) -> Array:
        nodes = [layout.rows(rows, False) for layout in self.layouts]
        root = sum(table @ part for table, part in zip(nodes, self.dense_roots, strict=True))
        variances = np.einsum("ij,ij->i", root, root)
        if self.sparse_roots[0].shape[1]:
            many = sum(Rows(t) @ part for t, part in zip(nodes, self.sparse_roots, strict=True))
            variances += Rows(many).power(2).sum(axis=1)
        return np.asarray(variances)
