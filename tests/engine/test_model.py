"""The cross-products of a pass, and what the rest of a model leaves for one term."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spline_inference.core.types import dense
from spline_inference.engine import model
from spline_inference.engine.curves import PenalisedBasis, knot_space
from spline_inference.engine.smoothness import first_knot_positions

from .conftest import DATA, fitter_of, started

ROOTS = np.sqrt(DATA.w.to_numpy())[:, None]


def node_rows(fit, number):
    return ROOTS * dense(fit.layouts[number].rows(fit.problem.sample, False))


def test_tables_and_node_numbers_give_the_same_products():
    fit = started("y ~ g + s(x) + s(z, by=g) + s(x, z) + random_effect(site)")
    rng, pairs = np.random.default_rng(0), combinations_with_replacement(range(5), 2)
    tabulated = replace(fit.products, tables={p: fit.products.table(p) for p in pairs}, rows={})
    for products in fit.products, tabulated:
        for first, second in np.ndindex(5, 5):
            left, right = node_rows(fit, first), node_rows(fit, second)
            columns = rng.normal(size=(right.shape[1], 2))
            assert_allclose(
                products.times(first, second, columns), left.T @ right @ columns, atol=1e-9
            )


@pytest.mark.parametrize("few_columns", [200, 0], ids=["dense", "blocks"])
def test_a_partial_fit_integrates_out_the_other_terms_and_levels(few_columns, monkeypatch):
    monkeypatch.setattr(model, "_FEW_COLUMNS", few_columns)
    fit = started("y ~ g + s(x, by=g) + s(z)")
    whole, term = fit.model, fit.terms[0]
    columns = np.hstack(
        [node_rows(fit, b.columns.layout) @ dense(b.columns.values) for b in whole.slices]
    )
    y = ROOTS[:, 0] * DATA.y.to_numpy() - node_rows(fit, 0) @ fit.ordinary_offset
    width = len(term.levels)
    for level, partial in enumerate(whole.partial_fits(1, width, term.block)):
        left_out = whole.level_coefficients(term.block, level)
        rest, lams = np.delete(columns, left_out, 1), np.delete(whole.posterior.lams, left_out)
        remainder = np.eye(y.size) - rest @ np.linalg.solve(rest.T @ rest + np.diag(lams), rest.T)
        nodes = node_rows(fit, 1)[:, level::width]
        units = np.eye(nodes.shape[1])
        assert_allclose(partial.between(units, units), nodes.T @ remainder @ nodes, atol=1e-7)
        assert_allclose(partial.scores, y @ remainder @ nodes, atol=1e-7)
        assert_allclose(partial.residual.deviance, y @ remainder @ y, rtol=1e-7)


def test_node_effects_are_a_random_effect_at_each_value():
    partial = fitter_of(started("y ~ s(x) + g")).partial
    units = np.eye(partial.scores.size)
    lams, information = np.linspace(0.5, 3, len(units)), partial.between(units, units)
    kept = lams[:, None] * np.linalg.inv(information + np.diag(lams))
    batched = partial.with_node_effects(lams, 0)
    assert_allclose(batched.between(units, units), kept @ information, atol=1e-9)
    assert_allclose(batched.scores, kept @ partial.scores, atol=1e-9)
    assert_allclose(
        batched.residual.constant - partial.residual.constant, -np.log(np.linalg.det(kept))
    )


@pytest.mark.parametrize("order", [2, 3])
def test_bends_have_mean_zero_and_share_no_evidence_with_the_slope(order):
    fitter = fitter_of(started("y ~ s(x)"))
    space, level = knot_space(fitter.level, first_knot_positions()), fitter.level
    bends = PenalisedBasis(fitter.polynomials, space, space.rows(level.layout.x), order)
    slope = fitter.polynomials.values[:, 1:2]
    assert_allclose(level.shares @ np.hstack([slope, bends.values]), 0, atol=1e-12)
    assert_allclose(fitter.partial.between(slope, bends.values), 0, atol=1e-7)
    # The squared coordinates add up to about the integral of the squared derivative.
    x = np.linspace(*space.bounds, 5_001)
    coordinates = np.cos(3 * bends.places)
    derivative = space.local(x, order).dot(bends.basis @ coordinates) * space.length**order
    assert np.mean(derivative**2) == pytest.approx(coordinates @ coordinates, rel=0.1)
