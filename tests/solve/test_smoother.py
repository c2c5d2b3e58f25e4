import numpy as np
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.solve.breaks import Breaks
from spline_inference.solve.cells import Nodes
from spline_inference.solve.smoother import Smoother
from tests.samples import wave

Y, X, WEIGHTS = wave(size=60)
CORNERS, THETA = np.array([1.0, 5, 9]), np.array([-6.0, -3, -8])


def cells(y=Y, x=X, **options):
    spec = si.AutoSpline(y, x, **options)._spec
    problem = spec.under_noise(spec.design) if "noise" in options else spec.problem
    return Nodes.of(problem, spec.design).cells(problem)


def smoother(order=2, jumps=(), **options):
    own = cells(weights=WEIGHTS, **options)
    return Smoother(own, own.nodes.knots(12 * own.nodes.measure, 12), order, jumps)


@pytest.mark.parametrize("order", [2, 3])
def test_the_gradient_is_that_of_the_objective(order):
    own, steps = smoother(order), 1e-5 * np.eye(3)
    rises = [
        own.fit(CORNERS, THETA + s).objective - own.fit(CORNERS, THETA - s).objective for s in steps
    ]
    assert_allclose(own.fit(CORNERS, THETA).scoring()[0], np.array(rises) / 2e-5, atol=1e-4)
    assert np.abs(own.optimise(CORNERS, THETA).scoring()[0]).max() < 0.3


@pytest.mark.parametrize("jumps", [[], [(4.0, 0)], [(3.0, 1), (6.0, 0), (6.0, 1)]])
def test_the_score_is_the_restricted_likelihood_of_the_mixed_model(jumps):
    own, u = smoother(2, jumps), (X - X.min()) / np.ptp(X)
    fit, rows = own.fit(CORNERS[:1], THETA[:1]), own.space.rows(X).toarray()
    random = rows @ np.linalg.pinv(fit.problem.penalty.root.toarray())[:, : own.places.size]
    covariance = np.diag(1 / WEIGHTS) + random @ random.T / np.exp(THETA[0])
    fixed = np.column_stack([u**0, u, *((t < X) * ((X - t) / np.ptp(X)) ** k for t, k in jumps)])
    information = fixed.T @ np.linalg.solve(covariance, fixed)
    misses = Y - fixed @ np.linalg.solve(information, fixed.T @ np.linalg.solve(covariance, Y))
    df, squares = Y.size - fixed.shape[1], misses @ np.linalg.solve(covariance, misses)
    logs = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    assert_allclose(fit.score, df * (np.log(2 * np.pi * squares / df) + 1) + logs, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"noise": si.Correlated(rho=0.5)}])
def test_the_gains_of_breaks_match_dense_fits(options):
    own, ranks = smoother(**options), np.array([10.5, 30.25])
    fit, data, x = own.fit(CORNERS, THETA), own.cells.data, own.cells.nodes.x
    penalty = fit.problem.penalty.root.toarray() * np.exp(fit.restricted.log_lams / 2)[:, None]

    def deviance(t, powers):
        added = data.rows @ np.transpose([(x > t) * (x - t) ** k for k in powers]).reshape(
            x.size, -1
        )
        table = np.block(
            [[own.rows.toarray(), added], [penalty, np.zeros((len(penalty), len(powers)))]]
        )
        return np.linalg.lstsq(table, np.r_[data.response, np.zeros(len(penalty))])[1][0]

    places = own.cells.nodes.place(ranks)
    twin = [
        [deviance(0, []) - deviance(t, powers) for t in places] for powers in ([0], [1], [0, 1])
    ]
    assert_allclose(Breaks.of(fit).gains(ranks), twin, rtol=1e-6)


@pytest.mark.parametrize("noise", ["independent", si.Correlated(rho=0.5)])
def test_the_cells_of_many_rows_stand_for_them(noise):
    x = np.linspace(0, 10, 20_000)
    y = np.sin(x) + 0.2 * np.random.default_rng(0).normal(size=x.size)  # simulated
    own = cells(y, x, noise=noise)
    found = Smoother(own, None, 2).plain().estimate
    twin = si.SplineOLS(y, x, degree=1, noise=noise).fit()
    assert own.data.rows.shape[0] <= 3_100
    assert_allclose([*found.coefficients, found.deviance], [*twin.params, twin.ssr])
