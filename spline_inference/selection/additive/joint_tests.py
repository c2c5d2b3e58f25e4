"""The test of a term together with the smooths that contain it, such as g with s(x, by=g).

As in the test of one smooth, the smooths are replaced by functions chosen without y, and these
enter in stages. What the smooths hold apart from the term, such as the curve that all groups share,
enters first and with no penalty.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ...basis.design import Design
from ...basis.null_hypotheses import containing, null_rows, term_variables, variable, variables_of
from ...basis.terms import Term
from ...core.types import dense
from ...engine.fit import AdditiveFit
from ...engine.model import Block, Columns, MixedModel
from ...engine.priors import Prior
from ...engine.probes import LEAST_SHARE, STAGE_ENDS, Probes, most_probes, probes_of
from ...engine.products import CrossProducts
from ...inference.linearity import SETTINGS as STAGE_SETTINGS
from ..details import differences_name


class StageColumns(NamedTuple):
    """Columns at the nodes of a layout, and the stage at which they enter."""

    stage: int
    layout: int
    values: Any


# The stages of what the null hypothesis allows, and of the ordinary terms that are tested.
_NULL, _ORDINARY = -2, -1


def _formula_terms(fit: AdditiveFit) -> Design:
    """Return the terms of the formula. Those that the data chose are tested apart."""
    chosen = [term.term for term in fit.terms if term.is_admitted or term.term.is_missing_level]
    return Design(tuple(term for term in fit.given.terms if term not in chosen))


def _main_curves(design: Design, term: Term) -> list[Term]:
    """Return any s(x) beside s(x, by=w) or x:w. It holds whatever moves with the origin of w."""
    numbers = (covariate.key for covariate in term.covariates if covariate.coding is None)
    wanted = [set(term.keys) - {key} for key in numbers]
    smooths = (t for t in design.terms if t.penalised and t.splines and t.is_tested_with(term))
    return [other for other in smooths if set(other.keys) in wanted and not other.covariates]


def _functions(fit: AdditiveFit, term: Term) -> tuple[int, Probes]:
    """Return a smooth's layout, and its probes on one level."""
    (held,) = (held for held in fit.terms if held.term is term)
    pooled = replace(held.levels[0], mass=np.sum([level.mass for level in held.levels], axis=0))
    return held.number, probes_of(pooled)


def _smooth_columns(fit: AdditiveFit, term: Term, variables: set[str]) -> Iterator[StageColumns]:
    layout, probes = _functions(fit, term)
    tested: Any = probes.varies[[margin.key in variables for margin in term.margins]].all(axis=0)
    levels = np.eye(term.width)
    most = max(most_probes(fit) // term.width, 2)
    yield StageColumns(_NULL, layout, np.kron(probes.values[:, ~tested][:, :most], levels))
    probes = probes.where(tested)
    coding = term.covariates[-1].coding if term.width > 1 else None
    has_every_level = coding is not None and len(coding) == term.width
    if (
        has_every_level
        and variable(term.keys[-1]) in variables
        and term_variables(term) != variables
    ):
        yield StageColumns(
            _NULL, layout, np.kron(probes.values[:, : 2 * most], np.ones((term.width, 1)))
        )
        levels = linalg.helmert(term.width).T
    most = min(most, max(STAGE_SETTINGS.most_tested // term.width, 1), STAGE_ENDS[-2])
    probes = probes.first(most)
    for place, stage in enumerate(np.unique(probes.stages)):
        yield StageColumns(place, layout, np.kron(probes.values[:, probes.stages == stage], levels))


def _ordinary_columns(fit: AdditiveFit, name: str) -> Iterator[StageColumns]:
    basis = fit.ordinary.columns.values
    constraints = null_rows(fit.given, name)[:, : fit.plain.size] @ basis[: fit.plain.size]
    sizes = np.linalg.norm(constraints, axis=1, keepdims=True)
    _, singular_values, directions = np.linalg.svd(constraints / np.where(sizes > 0, sizes, 1))
    rank = int(np.sum(singular_values > 1e-10))
    yield StageColumns(_NULL, 0, basis @ directions[rank:].T)
    yield StageColumns(_ORDINARY, 0, basis @ directions[:rank].T)


def _unpenalised(products: CrossProducts, probes: StageColumns, ridge: float) -> Block:
    """Return some probes as a block, with just enough of a ridge to bear their collinearity."""
    layout, values = probes.layout, probes.values
    sizes = np.sum(values * dense(products.tables[layout, layout] @ values), axis=0)
    # One unit serves all the columns, so that no rotation of the levels changes the ridge.
    columns = Columns(layout, values / np.sqrt(sizes.mean() or 1))
    return Block(columns, (Prior.given(np.full(sizes.size, ridge)),))


def stage_gains(fit: AdditiveFit, name: str) -> list[list[float]]:
    """Return the fall in the penalised deviance and the number of functions, for each stage."""
    design = _formula_terms(fit)
    smooths = [term for term in containing(design, name) if term.penalised]
    blocks, ridge = list(_ordinary_columns(fit, name)), LEAST_SHARE
    for term in smooths:
        blocks += _smooth_columns(fit, term, variables_of(design, name))
    for term in containing(design, name):
        for curve in (curve for curve in _main_curves(design, term) if curve not in smooths):
            layout, probes = _functions(fit, curve)
            # A product with a w far from zero has little information beyond its main curve's.
            ridge = 1e-3 * LEAST_SHARE
            # An ordinary product moves no more than the curve's line.
            blocks.append(
                StageColumns(
                    _NULL, layout, probes.values[:, : most_probes(fit) if term.splines else 1]
                )
            )
    # The ordinary terms that contain a smooth's variable are lines in it, like its first stage.
    if design.named(name)[0].penalised:
        blocks = [
            block._replace(stage=0) if block.stage == _ORDINARY else block for block in blocks
        ]
    return _gains(fit, smooths, blocks, ridge)


def _differences(fit: AdditiveFit, term: Term) -> list[list[float]]:
    """Return the stages of the test that the curves of a smooth's groups are parallel."""
    blocks = [StageColumns(_NULL, 0, fit.ordinary.columns.values)]
    blocks += _smooth_columns(fit, term, {variable(term.keys[-1])})
    return _gains(fit, [term], blocks, LEAST_SHARE)


def _gains(
    fit: AdditiveFit, smooths: list[Term], blocks: list[StageColumns], ridge: float
) -> list[list[float]]:
    """Return the gain of each stage of some blocks, which take the place of these smooths."""
    products = _on_whole_response(fit)
    blocks = sorted((block for block in blocks if block.values.size), key=lambda block: block.stage)
    rest = [held.block for held in fit.terms if held.term not in smooths] + [*fit.baseline]
    tested = [_unpenalised(products, block, ridge) for block in blocks]
    posterior = MixedModel(products, (*rest, *tested), fit.scale_limits).posterior
    # The root is triangular, so each effect is that of its column after all those before it.
    stages = np.concatenate([np.full(block.values.shape[1], block.stage) for block in blocks])
    root = posterior.dense_factor.root()[-stages.size :, -stages.size :]
    effects = posterior.effects[: posterior.dense_size][-stages.size :]
    gains = []
    for in_stage in (stages == stage for stage in np.unique(stages[stages != _NULL])):
        # Under the null the effects have the covariance I - lam R'R, whose trace is about a rank.
        rank = round(in_stage.sum() - ridge * np.sum(root[:, in_stage] ** 2))
        gains.append([float(np.sum(effects[in_stage] ** 2)) if rank else 0.0, float(rank)])
    return gains


def _on_whole_response(fit: AdditiveFit) -> CrossProducts:
    """Put back the ordinary fit that the products lack, less its level, which no test needs."""
    products, ordinary = fit.products, fit.ordinary_offset
    if fit.given.constant is not None:
        size = fit.plain.size
        constant = np.pad(fit.given.constant[:size], (0, ordinary.size - size))
        weights = products.times(0, 0, constant)
        ordinary = ordinary - constant * (weights @ ordinary) / (weights @ constant)
    xty = [sums + products.times(layout, 0, ordinary) for layout, sums in enumerate(products.xty)]
    return replace(products, xty=xty)


def _is_by_group(term: Term) -> bool:
    """Whether it has a smooth for every level of a category, in one predictor."""
    coding = term.covariates[-1].coding if term.width > 1 and term.splines else None
    is_copy = term.predictor and term.predictor.exchangeable
    return term.penalised and coding is not None and len(coding) == term.width and not is_copy


def _is_shared_curve(other: Term, term: Term) -> bool:
    """Beside such a curve, a smooth by group holds only differences, and its own test is theirs."""
    return other.penalised and other.keys == term.keys[:-1] and other.is_tested_with(term)


def joint_tests(fit: AdditiveFit, scale: float) -> dict[str, Any]:
    """Return each stage's chi-square and its df, for each term that is tested with other smooths.

    They are listed by the first smooth that takes part.
    """
    design = _formula_terms(fit)
    found: dict[str, dict[str, Any]] = {}
    for name, term in {term.name: term for term in design.terms if term.factors}.items():
        tested = containing(design, name)
        smooths = [other for other in tested if other.penalised]
        smooths += [curve for other in tested for curve in _main_curves(design, other)]
        if term.is_random or not smooths or smooths == tested == [term]:
            continue
        gains = stage_gains(fit, name)
        stages = [[gain / scale, count] for gain, count in gains]
        found.setdefault(smooths[0].name, {})[name] = stages
    for term in filter(_is_by_group, design.terms):
        if not any(_is_shared_curve(other, term) for other in design.terms):
            stages = [[gain / scale, count] for gain, count in _differences(fit, term)]
            found.setdefault(term.name, {})[differences_name(term.name)] = stages
    return found
