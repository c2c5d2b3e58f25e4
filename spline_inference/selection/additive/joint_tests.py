"""The test of a term together with the smooths that contain it, such as g with s(x, by=g).

As in the test of one smooth, the smooths are replaced by functions that y had no say in, and these
enter in rungs. What the smooths hold apart from the term, such as the curve that all groups share,
enters first and with no penalty.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ...basis.design import Design
from ...basis.effects import containing, null_rows, term_variables, variable, variables_of
from ...basis.terms import Term
from ...core.types import Array, dense
from ...inference.linearity import SETTINGS as LADDER
from ...solve.mixed import Prior
from .model import Additive, Part
from .spans import CurveSpan, Site, Span
from .verdicts import LEAST_SHARE, RUNGS, probes_of, smoothest_first


class Columns(NamedTuple):
    """Columns at the nodes of a layout, and the rung at which they enter."""

    rung: int
    layout: int
    values: Any


# The rungs of what the null hypothesis allows, and of the ordinary terms that are tested.
_NULL, _ORDINARY = -2, -1


def _main_curves(design: Design, term: Term) -> list[Term]:
    """Return any s(x) beside s(x, by=w) or x:w. It holds whatever moves with the origin of w."""
    numbers = (covariate.key for covariate in term.covariates if covariate.coding is None)
    wanted = [set(term.keys) - {key} for key in numbers]
    smooths = (other for other in design.terms if other.penalised and other.splines)
    return [other for other in smooths if set(other.keys) in wanted and not other.covariates]


def _room(model: Additive) -> int:
    """Return how many functions a smooth may have, leaving most of the rows to the residuals."""
    return int(min((model.tables.totals.nobs - model.parts[0].size) / 3, model.most_probes))


def _functions(model: Additive, term: Term) -> tuple[int, Array, Array]:
    """Return a smooth's layout, its probes on one level, and which margins each varies with."""
    spans = [part.span for part in model.parts if part.site.term is term]
    pooled = replace(spans[0].site, mass=sum(span.site.mass for span in spans))
    span = replace(spans[0], site=pooled)
    probes = probes_of(span)
    if isinstance(span, CurveSpan):
        return pooled.layout, probes, np.ones((1, probes.shape[1]), dtype=bool)
    return pooled.layout, probes, span.numbers[:, smoothest_first(span)] > 0


def _smooth_columns(model: Additive, term: Term, variables: set[str]) -> Iterator[Columns]:
    layout, probes, varies = _functions(model, term)
    tested = varies[[margin.key in variables for margin in term.margins]].all(axis=0)
    levels = np.eye(term.width)
    most = max(_room(model) // term.width, 2)
    yield Columns(_NULL, layout, np.kron(probes[:, ~tested][:, :most], levels))
    probes = probes[:, tested]
    if (
        term.width > 1
        and variable(term.keys[-1]) in variables
        and term_variables(term) != variables
    ):
        yield Columns(_NULL, layout, np.kron(probes[:, : 2 * most], np.ones((term.width, 1))))
        levels = linalg.helmert(term.width).T
    most = min(most, max(LADDER.most_tested // term.width, 1), RUNGS[-2])
    for rung, functions in enumerate(np.split(probes[:, :most], RUNGS[1:-2], axis=1)):
        yield Columns(rung, layout, np.kron(functions, levels))


def _ordinary_columns(model: Additive, design: Design, name: str) -> Iterator[Columns]:
    basis = model.parts[0].span.basis
    constraints = null_rows(design, name)[:, : len(basis)] @ basis
    sizes = np.linalg.norm(constraints, axis=1, keepdims=True)
    _, strengths, directions = np.linalg.svd(constraints / np.where(sizes > 0, sizes, 1))
    rank = int(np.sum(strengths > 1e-10))
    yield Columns(_NULL, 0, basis @ directions[rank:].T)
    yield Columns(_ORDINARY, 0, basis @ directions[:rank].T)


def _unpenalised(model: Additive, columns: Columns, ridge: float) -> Part:
    """Return some columns as a part, with just enough of a ridge to bear their collinearity."""
    layout, values = columns.layout, columns.values
    sizes = np.sum(values * dense(model.tables.between(layout, layout) @ values), axis=0)
    site = Site(Term(""), layout, 0, model.tables.masses[layout])
    # One unit serves all the columns, so that no rotation of the levels changes the ridge.
    span = Span(site, values / np.sqrt(sizes.mean() or 1))
    return Part(span, (Prior.given(np.full(sizes.size, ridge)),))


def _gains(model: Additive, design: Design, name: str) -> list[list[float]]:
    """Return the fall in the penalised deviance and the number of functions, for each rung."""
    smooths = [term for term in containing(design, name) if term.penalised]
    blocks, ridge = list(_ordinary_columns(model, design, name)), LEAST_SHARE
    for term in smooths:
        blocks += _smooth_columns(model, term, variables_of(design, name))
    for term in containing(design, name):
        for curve in (curve for curve in _main_curves(design, term) if curve not in smooths):
            layout, probes, _ = _functions(model, curve)
            # A product with a w far from zero has little information beyond its main curve's.
            ridge = 1e-3 * LEAST_SHARE
            # An ordinary product moves no more than the curve's line.
            blocks.append(Columns(_NULL, layout, probes[:, : _room(model) if term.splines else 1]))
    blocks = sorted((block for block in blocks if block.values.size), key=lambda block: block.rung)
    rest = [part for part in model.parts[1:] if part.site.term not in smooths]
    parts = (*rest, *(_unpenalised(model, block, ridge) for block in blocks))
    solution = replace(model, parts=parts, known=dict(model.known)).solution
    # The root is triangular, so each effect is that of its column after all those before it.
    rungs = np.concatenate([np.full(block.values.shape[1], block.rung) for block in blocks])
    root = solution.root[-rungs.size :, -rungs.size :]
    effects = linalg.solve_triangular(
        root, solution.coefficients[: len(solution.root)][-rungs.size :]
    )
    if design.named(name)[0].penalised:
        # The ordinary terms that contain a smooth's variable are lines in it, like its first rung.
        rungs[rungs == _ORDINARY] = 0
    gains = []
    for in_rung in (rungs == rung for rung in np.unique(rungs[rungs != _NULL])):
        # Under the null the effects have the covariance I - lam R'R, whose trace is about a rank.
        rank = round(in_rung.sum() - ridge * np.sum(root[:, in_rung] ** 2))
        gains.append([float(np.sum(effects[in_rung] ** 2)) if rank else 0.0, float(rank)])
    return gains


def _on_whole_response(model: Additive, design: Design, ordinary: Array) -> Additive:
    """Put back the `ordinary` fit that the tables lack, less its level, which no test needs."""
    tables = model.tables
    if design.constant is not None:
        constant = design.constant[: ordinary.size]
        weights = tables.between(0, 0) @ constant
        ordinary = ordinary - constant * (weights @ ordinary) / (weights @ constant)
    pulls = [scores + tables.between(at, 0) @ ordinary for at, scores in enumerate(tables.pulls)]
    return replace(model, tables=replace(tables, pulls=pulls))


def joint_tests(model: Additive, design: Design, ordinary: Array, scale: float) -> dict[str, Any]:
    """Return each rung's chi-square and its df, for each term that is tested with other smooths.

    They are listed by the first smooth that takes part.
    """
    found: dict[str, dict[str, Any]] = {}
    for name, term in {term.name: term for term in design.terms if term.factors}.items():
        tested = containing(design, name)
        smooths = [other for other in tested if other.penalised]
        smooths += [curve for other in tested for curve in _main_curves(design, other)]
        if term.is_random or not smooths or smooths == tested == [term]:
            continue
        gains = _gains(_on_whole_response(model, design, ordinary), design, name)
        rungs = [[gain / scale, count] for gain, count in gains]
        found.setdefault(smooths[0].name, {})[name] = rungs
    return found
