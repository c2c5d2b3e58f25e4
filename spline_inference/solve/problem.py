"""The data of a model, ready to be fitted with one design after another."""

from functools import partial

from ..basis.design import Design
from ..core.sample import NoRows, RowSource
from ..core.types import Array
from .compression import BlockRows, IntervalRows, Totals, compress, merge_compressed
from .least_squares import Reduced, Solution, solve

# Entries of the multipliers' table, or rows if there is none, in one pass of the compression.
_PASS_ENTRIES = 1 << 20


def _compress(design: Design, source: RowSource) -> tuple[IntervalRows | BlockRows, Totals]:
    width = sum(term.width for term in design.terms if term.covariates) or 1
    return compress(design, source.blocks(_PASS_ENTRIES // width))


class Problem:
    """Rows, and their compression, which is kept for as long as it serves."""

    def __init__(self, source: RowSource, totals: Totals | None = None) -> None:
        self.source = source
        self._compressed: IntervalRows | BlockRows | None = None
        self._totals = totals

    def compressed(self, design: Design) -> IntervalRows | BlockRows:
        """Return compressed rows that serve a design, passing over the data only if need be."""
        if self._compressed is not None and self._compressed.holds(design):
            return self._compressed
        if hasattr(self.source, "fold"):
            compressed, self._totals = self.source.fold(
                partial(_compress, design), merge_compressed
            )
        else:
            compressed, self._totals = _compress(design, self.source)
        self._compressed = compressed
        return compressed

    @property
    def totals(self) -> Totals:
        if self._totals is None:
            self._totals = Totals.of(self.source.whole())
        return self._totals

    def reduced(self, design: Design) -> Reduced:
        return self.compressed(design).reduced(design)

    def response(self, design: Design) -> tuple[Array, float]:
        """Return the compressed response, and the residual sum that no design can explain."""
        return self.compressed(design).response

    def with_response(self, design: Design, response: Array, remainder: float) -> "Problem":
        """Return a problem on the same compressed rows, with another response and no data."""
        other = Problem(NoRows("this problem has only compressed rows."), self.totals)
        other._compressed = self.compressed(design).with_response(response, remainder)
        return other

    def solve(self, design: Design) -> Solution:
        return solve(design, self.reduced(design))
