import numpy as np
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.basis.penalty import Penalty
from spline_inference.core.types import Rows
from spline_inference.selection.smoothness import SmoothingRows
from tests.formula.test_terms import frame
from tests.samples import wave


def differences(size):
    return np.diff(np.eye(size), min(2, size), axis=0)


def penalised(formula, **options):
    spec = si.SplineOLS.from_formula(formula, frame(), weights="w", **options)._spec
    roots = (differences(term.size) for term in spec.design.terms)
    penalties = (Penalty.of(Rows(root)) for root in roots)
    return spec.problem, spec.design.with_penalties(penalties)


def dense(problem, design, theta):
    """Return the whitened rows, the response and the penalty's matrix, under the constraints."""
    sample, penalty, allowed = problem.sample, design.penalty, design.restriction.toarray()
    roots, root = np.sqrt(sample.weights), penalty.root @ allowed
    rows = roots[:, None] * (design.rows_at(sample.inputs, len(sample)) @ allowed)
    return rows, roots * sample.endog, root.T * np.exp(penalty.log_weights @ theta) @ root


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x", {"knots": 9}),
        ("y ~ x", {"knots": 9, "natural": True}),
        ("y ~ x", {"knots": 9, "periodic": True}),
        ("y ~ q + bspline(x, 6) + bspline(z, 4)", {}),
    ],
)
def test_a_penalty_gives_the_ridge_estimate(formula, options):
    problem, design = penalised(formula, **options)
    theta = np.linspace(-1, 3, len(design.terms))
    fit, (rows, y, matrix) = problem.fit(design, theta), dense(problem, design, theta)
    inverse, allowed = np.linalg.inv(rows.T @ rows + matrix), design.restriction.toarray()
    hat = rows @ inverse @ rows.T
    assert_allclose(fit.coefficients, allowed @ inverse @ rows.T @ y, atol=1e-10)
    assert_allclose([fit.edf, fit.deviance], [np.trace(hat), np.sum((y - hat @ y) ** 2)])
    assert_allclose(fit.root @ fit.root.T, allowed @ inverse @ allowed.T, atol=1e-10)


def marginal(y, fixed, covariance):
    """Return -2 log of the likelihood of the contrasts of y that are free of the fixed effects."""
    contrasts = np.linalg.svd(fixed)[0][:, fixed.shape[1] :]
    projected, values = contrasts.T @ covariance @ contrasts, contrasts.T @ y
    return (
        values.size * np.log(values @ np.linalg.solve(projected, values))
        + np.linalg.slogdet(projected)[1]
    )


def test_the_chain_gives_the_same_reml():
    y, x, _ = wave(size=40)
    rows, lams = SmoothingRows(si.SmoothingSpline(y, x)._spec.problem), np.array([0.01, 1, 30])
    early, late = np.minimum.outer(x, x), np.maximum.outer(x, x)
    brownian = early**2 * (3 * late - early) / 6
    twin = [marginal(y, np.vander(x, 2), np.eye(40) + brownian / lam) for lam in lams]
    gaps = rows.score(rows.exact, np.log(lams), "reml", np.nan)[0] - twin
    assert_allclose(gaps, gaps[0], atol=1e-6)
