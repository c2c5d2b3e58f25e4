"""Passes over the working rows, which leave their cross-products."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ..basis.design import Design
from ..core.sample import RowSource, Sample
from ..core.totals import Totals
from ..core.types import Array, Rows, added
from ..solve.condensed import predictor
from ..solve.embedding import embed, with_all_knots
from ..solve.error_covariance import Block
from ..solve.families import Family
from ..solve.families.dispersion import DispersionSums
from ..solve.families.family import MOST_INFORMATION_RATIO, Linearised
from ..solve.problem import Problem
from ..solve.stacked.loss import StackedLoss
from ..solve.stacked.whitening import StackedNoise
from ..solve.survival.problem import CoxProblem
from .baseline import PoissonRows, WithBaseline
from .layouts import Binned, Direct, Layout
from .products import CrossProducts, Pair, cross

# Larger blocks fill the tables faster. A family's working rows take more memory, so it gets half.
_BLOCK_ROWS, _BLOCK_ENTRIES = 1 << 18, 1 << 21
# So few rows stay at hand after a pass, and further layouts then need no other.
_KEPT_ROWS = 1 << 13


class Point(NamedTuple):
    """A fit, by its `values` at the nodes of each layout.

    `curves` has, by the number of each layout that rounds, its design and its coefficients. An
    `integral` makes the working rows that integrate the random effects out. `mean_variances` gives
    the error of the first of several predictors at any rows.
    """

    values: Sequence[Array]
    curves: Mapping[int, tuple[Design, Array]]
    integral: Any = None
    mean_variances: Any = None

    def blended(
        self, layouts: Sequence[Layout], share: float, other: "Point", its_layouts: Sequence[Layout]
    ) -> "Point":
        """Return a share of this point, and the rest of another on any layouts that they share."""
        values, curves = [share * part for part in self.values], {}
        earlier = dict(zip(its_layouts, range(len(other.values)), strict=False))
        for number, layout in enumerate(layouts):
            if layout in earlier:
                values[number] += (1 - share) * other.values[earlier[layout]]
            if number in self.curves:
                last = other.curves.get(earlier.get(layout, -1))
                curves[number] = _blended_curve(self.curves[number], share, last)
        return Point(values, curves)


def _blended_curve(curve: tuple[Design, Array], share: float, other: Any) -> tuple[Design, Array]:
    if other is None:
        return curve[0], share * curve[1]
    design = curve[0].with_space(with_all_knots([d.margins[0].space for d, _ in (curve, other)]))
    new, old = (embed(part, design) @ coefficients for part, coefficients in (curve, other))
    return design, share * new + (1 - share) * old


def _with_raised_weights(working: Linearised, information_ratio: Array) -> Linearised:
    """Return working rows with the same scores, and more weight where that is far too little.

    Under a link that is not canonical, an outlier has far more than its expected information. A
    step of Fisher scoring would then overshoot.
    """
    factors = np.maximum(information_ratio / MOST_INFORMATION_RATIO, 1)
    return working._replace(
        weights=working.weights * factors, residuals=working.residuals / factors
    )


def at_rows(
    layouts: Sequence[Any], point: Point, sample: Sample, correlated: bool
) -> tuple[list[Rows], Array, Array]:
    """Return each layout's nodes, the predictor, and what the penalised terms' nodes give of it."""
    nodes = [layout.rows(sample, correlated) for layout in layouts]
    eta, at_nodes = nodes[0] @ point.values[0], np.zeros(len(sample))
    for number in range(1, len(point.values)):
        term = nodes[number] @ point.values[number]
        at_nodes += term
        if number in point.curves:
            term = predictor(*point.curves[number], layouts[number].centred(sample))
        eta += term
    return nodes, eta, at_nodes


def working_rows(
    layouts: Sequence[Any],
    point: Point,
    family: Family,
    sample: Sample,
    nodes: list[Rows],
    eta: Array,
) -> tuple[Sample, float, Array | None]:
    """Return a family's working rows, their deviance, and any skewness in their scores."""
    skewness = None
    if point.integral is None:
        working = family.linearised(sample, eta)
    else:
        working, skewness = point.integral.linearised(family, sample, eta, nodes)
    if any(isinstance(layout, Binned) for layout in layouts):
        working = _with_raised_weights(working, family.information_ratio(sample, eta))
    rows = replace(sample, endog=eta + working.residuals, weights=working.weights)
    return rows, float(working.deviance), skewness


def _nodes(layout: Layout, block: Block) -> Any:
    # The rows of one observation share their x, so no whitening takes differences between nodes.
    return layout.rows(
        block.sample, block.noise.correlated and not isinstance(block.noise, StackedNoise)
    )


def _masses(layout: Layout, nodes: Any, block: Block) -> Array:
    masses = layout.masses(nodes, block.sample)
    if isinstance(block.noise, StackedNoise) and layout.term.predictor is None:
        return masses / block.noise.width  # It is in every row of an observation.
    return masses


class WorkingBlock(NamedTuple):
    """Working rows, their whitened `response`, and the whitened `nodes` of some layouts."""

    block: Block
    response: Array
    nodes: Mapping[Layout, Any]

    def whitened(self, layout: Layout) -> Any:
        if layout in self.nodes:
            return self.nodes[layout]
        return self.block.whiten(_nodes(layout, self.block))

    def residuals(self, at: Mapping[Layout, Array]) -> Array:
        """Return the whitened residuals, given the values at the nodes of each layout."""
        return np.asarray(self.response - sum(self.whitened(key) @ at[key] for key in at))


def _of_block(
    layouts: Sequence[Any], point: Point, loss: Any, with_dispersion: bool, block: Block
) -> tuple[WorkingBlock, CrossProducts]:
    """Return the working rows of a block, and their sums. Those have no tables yet."""
    sample, deviance, dispersion, skewness = block.sample, 0.0, DispersionSums(), []
    nodes, eta, at_nodes = at_rows(layouts, point, sample, block.noise.correlated)
    if with_dispersion:
        dispersion = DispersionSums.of(loss, sample, loss.mean(sample, eta))
    most_scale_df = np.inf
    if isinstance(loss, StackedLoss):
        variances = None
        if point.mean_variances is not None:
            observations = sample.take(slice(None, None, loss.width))
            variances = point.mean_variances(observations)
        deviance = float(loss.deviance(sample, eta))
        block = loss.for_smoothing(sample, eta, variances)
        sample = block.sample
    elif isinstance(loss, Family):
        most_scale_df = loss.most_scale_df(sample)
        sample, deviance, scores = working_rows(layouts, point, loss, sample, nodes, eta)
        block = block._replace(sample=sample)
        skewness = [] if scores is None else [scores @ rows for rows in nodes]
    response = block.whiten(sample.endog - eta + at_nodes)
    masses = [_masses(layout, rows, block) for layout, rows in zip(layouts, nodes, strict=True)]
    whitened = [block.whiten(nodes.pop(0)) for _ in layouts]
    xty, yty = [response @ rows for rows in whitened], float(response @ response)
    totals = block.noise.totals(sample) if isinstance(loss, StackedLoss) else Totals.of(sample)
    sums = yty, deviance, most_scale_df, totals, dispersion, skewness
    products = CrossProducts({}, dict(enumerate(whitened)), xty, masses, *sums)
    return WorkingBlock(block, response, dict(zip(layouts, whitened, strict=True))), products


def _with_diagonal_tables(products: CrossProducts, known: Sequence[Pair]) -> CrossProducts:
    """Give each layout its table with itself. A zero stands in for each table that is `known`."""
    tables: dict[Pair, Any] = dict.fromkeys(known, 0.0)
    for number, rows in products.rows.items():
        if (number, number) not in tables:
            tables[number, number] = cross(rows, rows)
    return replace(products, tables=tables)


def _sum_over(
    of_block: Any, known: Sequence[Pair], noise: Any, size: int, source: RowSource
) -> CrossProducts:
    blocks = (
        _with_diagonal_tables(of_block(block)[1], known) for block in noise.blocks(source, size)
    )
    count = max(len(source) / size, 1) if isinstance(source, Sample) else 1
    total = next(blocks).compact(blocks=count)
    for products in blocks:
        total = total.absorb(products)
    return total


def _fold_over(
    of_block: Any, function: Any, merge: Any, noise: Any, size: int, source: RowSource
) -> Any:
    return reduce(merge, (function(of_block(block)[0]) for block in noise.blocks(source, size)))


def _block_rows(problem: Problem, layouts: Sequence[Layout], entries: int = 0) -> int:
    entries += sum(layout.entries for layout in layouts)
    size = min(_BLOCK_ROWS, _BLOCK_ENTRIES // entries)
    size = max(size // (2 if isinstance(problem.loss, Family) else 1), _KEPT_ROWS // 4)
    return size - size % problem.loss.width


@dataclass(frozen=True, eq=False)
class WorkingRows:
    """The working rows of a problem at a point. They are `kept` if few, or else recomputed."""

    problem: Problem
    layouts: Sequence[Layout]
    point: Point
    kept: WorkingBlock | None = None

    def fold(self, function: Callable[[WorkingBlock], Any], merge: Any, entries: int) -> Any:
        """Merge what a function makes of each block, if it takes so many more entries a row."""
        if self.kept is not None:
            return function(self.kept)
        problem, size = self.problem, _block_rows(self.problem, self.layouts, entries)
        of_block = partial(_of_block, self.layouts, self.point, problem.loss, False)
        with np.errstate(over="ignore", invalid="ignore"):
            of_source = partial(_fold_over, of_block, function, merge, problem.noise, size)
            return problem.over_source(of_source, merge)


def _over_risk_sets(problem: CoxProblem, layouts: Sequence[Any], point: Point) -> CrossProducts:
    """Find the baseline hazard at a point in one pass, and the products given it in another."""
    ordinary: WithBaseline = layouts[0]
    plain = Direct(ordinary.design), *layouts[1:]
    at_plain = point._replace(values=[point.values[0][: ordinary.design.size], *point.values[1:]])
    blocks = problem.source.blocks(_block_rows(problem, plain))
    eta = np.concatenate([at_rows(plain, at_plain, rows, False)[1] for rows in blocks])
    with np.errstate(over="ignore", invalid="ignore"):
        rows = PoissonRows.at(problem, eta)
        return ordinary.completed(pass_over(rows.problem, layouts, point), rows, point.values[0])


def pass_over(
    problem: Problem,
    layouts: Sequence[Layout],
    point: Point,
    with_dispersion: bool = False,
    earlier: CrossProducts | None = None,
) -> CrossProducts:
    """Return the cross-products of the working rows at a point.

    The tables of an `earlier` pass are reused if the weights are the same.
    """
    if isinstance(problem, CoxProblem):
        return _over_risk_sets(problem, layouts, point)
    tables, known = {}, {}
    if earlier is not None and problem.linear and earlier.working.problem is problem:
        same = {j for j, layout in enumerate(earlier.layouts) if layout is layouts[j]}
        tables = {pair: table for pair, table in earlier.tables.items() if same >= set(pair)}
        known = earlier.known_of_columns
    of_block, kept = partial(_of_block, layouts, point, problem.loss, with_dispersion), None
    with np.errstate(over="ignore", invalid="ignore"):
        if problem.in_memory and problem.count <= _KEPT_ROWS:
            kept, products = of_block(next(problem.blocks(_KEPT_ROWS * problem.loss.width)))
            products = _with_diagonal_tables(products, list(tables)).compact(keeps_rows=True)
        else:
            size = _block_rows(problem, layouts)
            of_source = partial(_sum_over, of_block, list(tables), problem.noise, size)
            products = problem.over_source(of_source, CrossProducts.merge)
    return replace(
        products,
        tables=products.tables | tables,
        totals=problem.totals if problem.noise.correlated else products.totals,
        layouts=tuple(layouts),
        working=WorkingRows(problem, layouts, point, kept),
        known=known,
    )


def _sums_of(layout: Layout, others: Mapping[int, Any], working: WorkingBlock) -> tuple[Any, list]:
    """Return a layout's whitened nodes, and their masses, scores and tables: its own comes last."""
    block = working.block
    nodes = _nodes(layout, block)
    rows = block.whiten(nodes)
    tables = [cross(other, rows) for other in (*others.values(), rows)]
    return rows, [_masses(layout, nodes, block), working.response @ rows, *tables]


def _sums_of_each(
    layouts: Sequence[Layout], others: Mapping[int, Layout], working: WorkingBlock
) -> list[list]:
    nodes = {number: working.whitened(other) for number, other in others.items()}
    return [_sums_of(layout, nodes, working)[1] for layout in layouts]


def _added(first: list[list], second: list[list]) -> list[list]:
    return list(map(added, first, second))


def each_with(
    products: CrossProducts, number: int, layouts: Sequence[Layout]
) -> list[CrossProducts]:
    """Return the products with each of some layouts at this number, which may be the next one."""
    working: WorkingRows = products.working
    others = {j: layout for j, layout in enumerate(products.layouts) if j != number}
    if working.kept is None:
        function = partial(_sums_of_each, layouts, others)
        further = (layout for layout in others.values() if layout not in working.layouts)
        entries = sum(layout.entries for layout in further) + max(t.entries for t in layouts)
        found = [(None, sums) for sums in working.fold(function, _added, entries)]
    else:
        found, others = [_sums_of(layout, {}, working.kept) for layout in layouts], {}

    def placed(items: Sequence[Any], item: Any) -> list[Any]:
        return [*items[:number], item, *items[number + 1 :]]

    results = []
    for layout, (rows, (masses, xty, *new)) in zip(layouts, found, strict=True):
        tables = {pair: table for pair, table in products.tables.items() if number not in pair}
        for other, table in zip([*others, number], new, strict=True):
            tables[min(other, number), max(other, number)] = table if other <= number else table.T
        kept = {j: nodes for j, nodes in products.rows.items() if j != number}
        result = replace(
            products,
            tables=tables,
            rows=kept if rows is None else kept | {number: rows},
            xty=placed(products.xty, xty),
            masses=placed(products.masses, masses),
            layouts=tuple(placed(products.layouts, layout)),
            known=products.known_of_columns,
        )
        results.append(result)
    return results
