"""The factorisations and the optimiser, against dense twins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

from spline_inference.engine import curves
from spline_inference.engine.factorisations import BlockColumns
from spline_inference.engine.forms import ADAPTIVE, EVEN, EVEN_THIRD, Stiffness
from spline_inference.engine.posterior import NormalEquations, Posterior, Residual
from spline_inference.engine.priors import HALF_CAUCHY, Prior
from spline_inference.engine.smoothness import first_knot_positions

from .conftest import fitter_of, started


def mixed_model(seed, scale_limits=(0, np.inf)):
    """Return y, the columns, and their equations: all dense, and with the groups in blocks."""
    rng, group = np.random.default_rng(seed), np.arange(40) % 5
    indicators = np.eye(5)[group]
    slopes = indicators * rng.normal(size=(40, 1))
    columns = np.hstack([rng.normal(size=(40, 3)), indicators, slopes])
    y = columns @ rng.normal(size=13) + rng.normal(size=40)
    gram, xty, residual = columns.T @ columns, y @ columns, Residual(y @ y, 40, 0, scale_limits)
    blocks = BlockColumns.of(
        sparse.csr_array(gram[3:, 3:]), np.arange(10) % 5, gram[3:, :3], xty[3:]
    )
    dense = NormalEquations(gram, xty, gram.diagonal(), residual)
    return (
        y,
        columns,
        dense,
        NormalEquations(gram[:3, :3], xty[:3], dense.sizes[:3], residual, blocks),
    )


def priors_at(theta, tails=None):
    return [Prior.even(np.zeros(size), t, tails) for size, t in zip((3, 5, 5), theta, strict=True)]


@given(st.integers(0, 99), st.lists(st.floats(-5, 5), min_size=3, max_size=3))
def test_the_objective_is_the_marginal_likelihood(seed, theta):
    y, columns, *equations = mixed_model(seed, scale_limits=(2, 2))
    lams = np.repeat(np.exp(theta), (3, 5, 5))
    law = stats.multivariate_normal(cov=2 * (np.eye(40) + columns / lams @ columns.T))
    covariance = np.linalg.inv(columns.T @ columns + np.diag(lams))
    for posterior in (each.solve(priors_at(theta)) for each in equations):
        assert_allclose(posterior.objective, -2 * law.logpdf(y), rtol=1e-8)
        assert_allclose(posterior.coefficients, covariance @ columns.T @ y, atol=1e-7)
        assert_allclose(posterior.variances, covariance.diagonal(), rtol=1e-7)
        root = posterior.colour(np.eye(13))
        assert_allclose(root @ root.T, covariance, atol=1e-7)


@pytest.mark.parametrize("tails", [None, HALF_CAUCHY])
@pytest.mark.parametrize("structure", [2, 3], ids=["dense", "blocks"])
def test_the_optimiser_finds_the_mode(structure, tails):
    equations = mixed_model(3)[structure]
    found = equations.optimise(priors_at([4, -4, 4], tails), 1e-10)
    twin = optimize.minimize(lambda t: equations.solve(priors_at(t, tails)).objective, np.zeros(3))
    assert_allclose(found.theta, twin.x, atol=1e-3)


def test_laplaces_method_is_near_the_integral_over_theta():
    equations, fixed = mixed_model(2)[2], Prior.given(np.ones(3))

    def at(theta):
        return [fixed, Prior.even(np.zeros(10), theta, HALF_CAUCHY)]

    grid = np.linspace(-12, 8, 201)
    density = [np.exp(-equations.solve(at(theta)).objective / 2) for theta in grid]
    integral = np.sum(density) * (grid[1] - grid[0])
    assert equations.optimise(at(0), 1e-8).score == pytest.approx(-2 * np.log(integral), abs=0.5)


def curve(kind, rest, held=False):
    fitter = fitter_of(started(f"y ~ s(x) + {rest}"))
    stiffness = Stiffness.even(fitter.level, first_knot_positions(), 5)
    if kind == ADAPTIVE:
        stiffness = stiffness.at_corners(np.linspace(0, 1, 4))
        stiffness = stiffness._replace(theta=stiffness.theta + np.array([1, -1, 0, 2]))
    return fitter.fit(kind, (), stiffness, held)


@pytest.mark.parametrize("kind", [EVEN, ADAPTIVE, EVEN_THIRD])
@pytest.mark.parametrize("rest", ["1", "g + s(z)", "random_effect(site)"])
def test_a_band_gives_the_dense_curve(kind, rest, monkeypatch):
    dense = curve(kind, rest, held=True)
    monkeypatch.setattr(curves.PenalisedBasis, "prefers_band", True)
    banded = curve(kind, rest, held=True)
    assert banded.is_banded and not dense.is_banded
    assert_allclose(banded.values, dense.values, atol=1e-6)
    assert_allclose(banded.bend_edf, dense.bend_edf, atol=1e-6)
    assert_allclose(banded.posterior.objective, dense.posterior.objective, atol=1e-5)


def test_the_gradient_is_that_of_the_objective(factorisation):
    posterior = curve(ADAPTIVE, "g + s(z)", held=True).posterior

    def objective(theta):
        return Posterior(posterior.equations, posterior.prior, theta).objective

    steps = 1e-4 * np.eye(4)
    twin = [(objective(posterior.theta + h) - objective(posterior.theta - h)) / 2e-4 for h in steps]
    assert_allclose(posterior.scoring_step()[0], twin, atol=1e-4)


def test_a_prior_on_the_shrinkage_is_a_density():
    prior, grid = Prior.even(np.zeros(1), 0, (0.15, 0.5)), np.linspace(-150, 50, 2_001)
    density = [np.exp(-prior.prior_score(np.array([theta])) / 2) for theta in grid]
    assert np.sum(density) * 0.1 == pytest.approx(1, abs=1e-6)
