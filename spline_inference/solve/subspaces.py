"""Exact fits of a family in many subspaces of one design, as the candidates of a search need."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from ..basis.design import Design
from ..core.sample import Sample
from ..core.types import Array, IntArray
from .reweighting import Reweighted
from .scoring import Fits, fit_in_batch

# Entries of the candidates' columns that are made at a time.
_ENTRIES = 1 << 21


class Subspaces:
    """A subspace is given by a basis of coefficient vectors, as columns."""

    def __init__(self, problem: Reweighted, design: Design) -> None:
        # Pearson's chi-square is not linear in y, so an estimated scale needs the rows themselves.
        condensed_rows = problem.condensed(design) if problem.loss.fixed_scale else None
        self.design, self._deviance_offset = design, 0.0
        self.problem = (
            problem if condensed_rows is None else problem.aligned(condensed_rows, design)
        )
        if condensed_rows is not None:
            best = self.problem.fit(design)
            self._deviance_offset = problem.deviance_of(design, best.coefficients) - best.deviance
        self._ceiling = self.problem.ceiling(design)

    def _blocks(self, size: int) -> Iterator[tuple[Sample, Array]]:
        for rows in self.problem.source.blocks(max(size, self.problem.least_block)):
            yield rows, self.design.rows_at(rows.inputs, len(rows)).toarray().T

    @cached_property
    def _whole(self) -> list[tuple[Sample, Array]]:
        return list(self._blocks(_ENTRIES))

    def _columns(
        self, bases: Array, near: Array, chosen: IntArray
    ) -> Iterator[tuple[Sample, Array, Array]]:
        size = self.design.size
        is_cached = self.problem.count * size <= _ENTRIES or self.problem.least_block > 1
        vectors = bases[chosen].swapaxes(1, 2).reshape(-1, size)
        block_rows = max(_ENTRIES // max(len(vectors), size), 1)
        for rows, table in self._whole if is_cached else self._blocks(block_rows):
            columns = (vectors @ table).reshape(chosen.size, bases.shape[2], len(rows))
            yield rows, columns, near @ table

    def fit(self, bases: Sequence[Array], near: Array) -> Fits:
        """Fit each subspace, starting from some coefficients that may lie outside it."""
        problem, widths = self.problem, np.array([basis.shape[1] for basis in bases])
        found = Fits(np.empty((widths.size, near.size)), *np.empty((2, widths.size)))
        for width in np.unique(widths):
            same_width = np.flatnonzero(widths == width)
            entries = same_width.size * width * min(problem.count, _ENTRIES // self.design.size)
            entries = max(entries, same_width.size * width * problem.least_block)
            for batch in np.array_split(
                same_width, np.clip(entries // _ENTRIES, 1, same_width.size)
            ):
                stack = np.array([bases[place] for place in batch])
                columns = partial(self._columns, stack, near)
                fits = fit_in_batch(
                    problem.loss,
                    columns,
                    batch.size,
                    problem.level,
                    self._ceiling,
                    problem.tolerance(),
                )
                found.coefficients[batch] = (stack @ fits.coefficients[..., None])[..., 0]
                found.deviance[batch] = fits.deviance + self._deviance_offset
                found.pearson[batch] = fits.pearson
        return found

    def fit_one(self, basis: Array, near: Array | None = None) -> Fits:
        return self.fit([basis], self.problem.flat(self.design) if near is None else near).take(0)


def without(basis: Array, functionals: Array) -> Array:
    """Return the part of a basis on which some functionals, given in its coordinates, are zero."""
    return np.asarray(basis @ np.linalg.qr(functionals.T, "complete")[0][:, len(functionals) :])
