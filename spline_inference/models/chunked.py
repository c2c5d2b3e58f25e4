"""The one pass over rows that arrive in chunks."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from ..basis.design import Design
from ..basis.factors import Margin
from ..basis.placement import SpaceOptions
from ..core.axis import Axis
from ..core.checks import Faults, is_integer, show
from ..core.chunks import StreamedRows, read_chunks
from ..core.sample import NoRows
from ..solve.problem import Problem


def chunked_problem(chunks: Any, options: SpaceOptions, missing: str) -> tuple[Design, Problem]:
    with Faults() as faults:
        faults.require(
            callable(chunks) or isinstance(chunks, Iterable),
            f"chunks is {show(chunks)}; give an iterable of (y, x), or a function returning one.",
        )
        faults.require(
            not is_integer(options.knots) or options.placement != "quantile",
            "Quantiles cannot be known before the rows; give the knots, or place them uniformly.",
        )
        faults.require(options.bounds is not None, "bounds is None; give the least and greatest x.")
        axis = Axis.of(options.bounds, "bounds")
        space = options.build(None, axis, "x", faults)
        if space is not None:
            design = Design.of_margin(Margin("x", space, axis))
            design.check_size(faults)
    assert space is not None
    problem = Problem(StreamedRows(partial(read_chunks, chunks, axis, space.bounds, missing)))
    problem.compressed(design)
    if isinstance(chunks, Iterator):
        problem.source = NoRows(
            "an iterator can be read only once; give from_chunks a list, or a function that starts "
            "the chunks afresh."
        )
    return design, problem
