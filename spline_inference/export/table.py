"""A look-up table whose multilinear interpolation is within a tolerance of the fit.

Its error is at most the sum of those of interpolating along each variable alone. So each variable
gets a share of the tolerance, and its nodes are chosen by themselves.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

from ..core.axis import Axis
from ..core.checks import Faults, generator, listing, show
from ..core.errors import ExtrapolationWarning, InputError, NotApplicableError, silenced
from ..core.types import Array, BoolArray
from ..fitting.fit import Fit
from ..formula.raw_column import RawColumn
from ..inference.prediction import predict
from ..questions.section import variables
from .arguments import columns_in_order, require_a_mean

MOST_ROWS = 1_000_000
# Places along a variable at which its curvature is first measured.
_FINE_PLACES = 513
# Values of the other variables, at which each variable's error is sought.
_PROBES = 200
# Places within a step at which its error is sought.
_WITHIN = np.array([0.02, 0.2, 0.35, 0.5, 0.65, 0.8, 0.98])
# The search can miss the very worst place, so it aims for this share of the tolerance.
_SAFETY = 0.9
_CHECKED_POINTS = 20_000
# A step below this share of the range holds a jump, and is not halved again.
_SHORTEST_STEP = 1e-12


class Variable(NamedTuple):
    """A column, and the `nodes` that any table needs: its ends and corners, or its levels."""

    name: str
    nodes: Array
    axis: Axis = Axis()
    levels: tuple[Any, ...] = ()

    def column(self, values: Array) -> Any:
        if self.levels:
            return pd.Series(self.levels).array[values.astype(int)]
        return self.axis.restore(values)


def _is_shortest_step(nodes: Array) -> BoolArray:
    return np.diff(nodes) <= np.maximum(
        _SHORTEST_STEP * np.ptp(nodes), 4 * np.abs(np.spacing(nodes[1:]))
    )


def _corners(fit: Fit, name: str) -> list[float]:
    """Return the places in a column where a spline has a kink, and both sides of each jump."""
    found: list[float] = []
    for margin in (m for m in fit.estimate.design.margins if variables(fit, m.key) == {name}):
        space, raw = margin.space, RawColumn.of(fit.spec.reader, margin)
        is_corner = space.continuity < 1
        knots, is_jump = space.knots[is_corner], space.continuity[is_corner] < 0
        if (x := knots if raw is None else raw.inverse(knots)) is not None:
            # A date or a transform is rounded, so there the two sides lie further apart.
            gap = 1e-9 * np.abs(x) if raw or margin.axis.kind != "number" else 0 * x
            found += [*x[~is_jump], *(x + gap)[is_jump], *np.nextafter(x - gap, -np.inf)[is_jump]]
    return found


def _variable(fit: Fit, name: str) -> Variable:
    design, inputs = fit.estimate.design, fit.spec.inputs
    bare = [key for key in design.keys if variables(fit, key) == {name}]
    bare = [key for key in bare if key not in inputs or inputs[key].expression.bare]
    for levels in filter(None, map(fit.spec.levels, bare)):
        return Variable(name, np.arange(len(levels), dtype=float), levels=levels)
    margins = [margin for margin in design.margins if margin.key in bare]
    ranges = getattr(fit.spec.reader, "ranges", {})
    if margins:
        axis, ends = margins[0].axis, np.ravel([margin.space.ends for margin in margins])
    elif name in ranges and not isinstance(ranges[name][0], str):
        axis = Axis.of(list(ranges[name]), name)
        ends = axis.to_floats(list(ranges[name]), name)
    elif bare and (extent := fit.extent(bare[0])) is not None:
        axis, ends = inputs[bare[0]].axis, extent[0]
    elif bare and bare[0] in fit.landmarks():
        axis, ends = inputs[bare[0]].axis, np.array(fit.landmarks()[bare[0]])
    else:
        raise NotApplicableError(
            f"The fit holds only a function of {name}, so no table can span its values; make that "
            "function a column before fitting, or use to_code."
        )
    nodes = np.clip([ends.min(), ends.max(), *_corners(fit, name)], ends.min(), ends.max())
    return Variable(name, np.unique(nodes), axis)


@dataclass(frozen=True, eq=False)
class _Tabulator:
    """Points have a row for each of the `variables`, and a grid has the nodes of each."""

    fit: Fit
    variables: list[Variable]
    rng: np.random.Generator

    @classmethod
    def of(cls, fit: Fit) -> "_Tabulator":
        require_a_mean(fit)
        used = variables(fit, *fit.estimate.design.fixed_keys)
        if not used:
            raise NotApplicableError("This fit is a constant; use params.")
        columns = [_variable(fit, name) for name in columns_in_order(fit) if name in used]
        return cls(fit, columns, generator(None))

    def frame(self, points: Sequence[Array]) -> pd.DataFrame:
        pairs = zip(self.variables, points, strict=True)
        return pd.DataFrame({variable.name: variable.column(x.ravel()) for variable, x in pairs})

    def means(self, points: Sequence[Array]) -> Array:
        with silenced(ExtrapolationWarning):
            rows = self.fit.points(self.frame(points), 0, "extend", None)[0]
        means = self.fit.spec.link.mean(predict(self.fit.estimate, rows, None))
        return means.reshape(points[0].shape)

    def random_points(self, grid: list[Array], count: int, on_nodes: float) -> Array:
        """Return points in the cells, with this share of their values on a node or at an end."""
        points = []
        for variable, nodes in zip(self.variables, grid, strict=True):
            places = self.rng.uniform(0, nodes.size - 1, count)
            kind = self.rng.uniform(size=count)
            in_shortest_step = np.append(_is_shortest_step(nodes), True)[places.astype(int)]
            places = np.where((kind < on_nodes) | in_shortest_step, places.round(), places)
            nearer_end = np.where(places > (nodes.size - 1) / 2, nodes.size - 1, 0)
            places = np.where(kind < on_nodes / 2, nearer_end, places)
            x = np.interp(places, np.arange(nodes.size), nodes)
            points.append(self.rng.choice(nodes, count) if variable.levels else x)
        return np.array(points)

    def along(self, number: int, x: Array, probes: Array) -> Array:
        """Return the means with a row for each x of one variable, and a column for each probe."""
        points = np.repeat(probes[:, None, :], x.size, axis=1)
        points[number] = x[:, None]
        return self.means(list(points))

    def errors(self, number: int, nodes: Array, probes: Array) -> Array:
        """Return the largest error of each step along one variable."""
        inner = nodes[:-1, None] + np.diff(nodes)[:, None] * _WITHIN
        shares = ((inner - nodes[:-1, None]) / np.diff(nodes)[:, None])[..., None]
        at_nodes = self.along(number, nodes, probes)[:, None]
        truths = self.along(number, inner.ravel(), probes).reshape(*inner.shape, -1)
        lines = at_nodes[:-1] + shares * (at_nodes[1:] - at_nodes[:-1])
        return np.asarray(np.nan_to_num(np.abs(truths - lines)).max(axis=(1, 2)))

    def cumulative_root_errors(self, number: int, probes: Array) -> tuple[Array, Array]:
        """Return fine places, and the running sum of the roots of their steps' errors.

        An error goes with the square of a step, so that sum over root(tolerance) counts the steps.
        """
        corners = self.variables[number].nodes
        fine = np.union1d(corners, np.linspace(corners[0], corners[-1], _FINE_PLACES))
        roots = np.sqrt(self.errors(number, fine, probes))
        # An unforeseen jump is no curvature, and is found later by halving.
        roots = np.minimum(roots, np.quantile(roots, 0.99))
        return fine, np.append(0, np.cumsum(roots))

    def halved(self, number: int, nodes: Array, probes: Array, allowed: float) -> Array:
        """Return the nodes after halving every step until its error is allowed."""
        while nodes.size <= MOST_ROWS:
            is_coarse = (self.errors(number, nodes, probes) > allowed) & ~_is_shortest_step(nodes)
            if not is_coarse.any():
                break
            nodes = np.union1d(nodes, (nodes[:-1] + nodes[1:])[is_coarse] / 2)
        return nodes

    def thinned(self, number: int, nodes: Array, probes: Array, allowed: float) -> Array:
        """Return the nodes without those that are not needed, such as halving leaves at a jump."""
        corners = self.variables[number].nodes
        idle_rounds = 0
        first = 1
        while idle_rounds < 2:
            # Every other node is tried, so that no two neighbours go at once.
            tried = np.setdiff1d(nodes[first:-1:2], corners)
            others = np.setdiff1d(nodes, tried)
            errors_without = self.errors(number, others, probes)[others.searchsorted(tried) - 1]
            needless = errors_without <= allowed
            nodes = np.setdiff1d(nodes, tried[needless])
            first = 2 if first == 1 else 1
            idle_rounds = 0 if needless.any() else idle_rounds + 1
        return nodes

    def interpolation_errors(self, grid: list[Array], table: Array) -> tuple[Array, Array]:
        """Return random points, and the absolute error of the interpolated table at each."""
        points = self.random_points(grid, _CHECKED_POINTS, 0.3)
        spanned = [number for number, nodes in enumerate(grid) if nodes.size > 1]
        interpolate = RegularGridInterpolator([grid[k] for k in spanned], table.squeeze())
        errors = interpolate(points[spanned].T) - self.means(list(points))
        return points, np.nan_to_num(np.abs(errors))


def _step_counts(corners: Array, fine: Array, sums: Array, allowed: float) -> Array:
    """Return how many steps each stretch between two corners needs."""
    return np.ceil(np.diff(np.interp(corners, fine, sums)) / np.sqrt(allowed)).clip(1)


def _even_nodes(corners: Array, fine: Array, sums: Array, counts: Array) -> Array:
    """Return the corners, with nodes between them that share each stretch's error evenly."""
    ends = np.interp(corners, fine, sums)
    shares = np.interp(np.arange(counts.sum()), np.append(0, np.cumsum(counts)), ends)
    is_inner = ~np.isin(np.arange(counts.sum()), np.append(0, np.cumsum(counts)))
    return np.union1d(corners, np.interp(shares[is_inner], sums, fine))


def _check_size(names: list[str], counts: Sequence[float], tolerance: float) -> None:
    if (rows := math.prod(map(int, counts))) > MOST_ROWS:
        each = listing((f"{int(n):,} of {name}" for name, n in zip(names, counts, strict=True)), 12)
        raise InputError(
            f"A table within {tolerance:g} would need about {rows:,} rows ({each}), and the limit "
            f"is {MOST_ROWS:,}; allow a larger tolerance, or use to_code."
        )


def _grid(tabulator: _Tabulator, probes: Array, allowed: float, tolerance: float) -> list[Array]:
    columns = tabulator.variables
    names, grid = [column.name for column in columns], [column.nodes for column in columns]
    numbers = [k for k, column in enumerate(columns) if not column.levels and grid[k].size > 1]
    # A variable in which the fit is straight needs no share.
    curved = [k for k in numbers if tabulator.errors(k, grid[k], probes).max() > 1e-3 * allowed]
    share = allowed / max(len(curved), 1)
    sums = {k: tabulator.cumulative_root_errors(k, probes) for k in curved}
    steps = {k: _step_counts(grid[k], *sums[k], _SAFETY * share) for k in curved}
    counts = [steps[k].sum() + 1 if k in steps else nodes.size for k, nodes in enumerate(grid)]
    _check_size(names, counts, tolerance)
    for k in curved:
        nodes = tabulator.halved(k, _even_nodes(grid[k], *sums[k], steps[k]), probes, share)
        grid[k] = tabulator.thinned(k, nodes, probes, share)
    _check_size(names, [nodes.size for nodes in grid], tolerance)
    return grid


def usual_tolerance(fit: Fit) -> float:
    """Return about a thousandth of the range of the fit."""
    tabulator = _Tabulator.of(fit)
    points = tabulator.random_points([v.nodes for v in tabulator.variables], _CHECKED_POINTS, 0.3)
    means = tabulator.means(list(points))
    return float(f"{(np.nanmax(means) - np.nanmin(means)) / 1000:.0e}") or 1.0


def lookup_table(fit: Fit, tolerance: float) -> pd.DataFrame:
    """The table is that of the population, with no random effect."""
    with Faults() as faults:
        is_number = isinstance(tolerance, Real) and not isinstance(tolerance, bool)
        faults.require(
            is_number and 0 < tolerance < np.inf,
            f"tolerance is {show(tolerance)}; give a positive number, in the units of the mean.",
        )
    tabulator = _Tabulator.of(fit)
    grid = [variable.nodes for variable in tabulator.variables]
    probes = tabulator.random_points(grid, _PROBES if len(grid) > 1 else 1, 0.5)
    for attempt in range(1, 6):
        grid = _grid(tabulator, probes, _SAFETY**attempt * tolerance, tolerance)
        nodes = np.meshgrid(*grid, indexing="ij")
        means = tabulator.means(nodes)
        points, interpolation_errors = tabulator.interpolation_errors(grid, means)
        if interpolation_errors.max() <= (1 + _SAFETY) / 2 * tolerance:
            table = tabulator.frame(nodes).rename(columns={"mean": "mean (given)"})
            return table.assign(mean=means.ravel())
        # The worst places that the probes missed join them.
        probes = np.hstack([probes, points[:, np.argsort(interpolation_errors)[-_PROBES // 4 :]]])
    raise NotApplicableError(
        f"No table came within {tolerance:g}, as the fit jumps along a line that no grid follows, "
        "or the tolerance is below its rounding; use to_code."
    )
