import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import generate_knots

import spline_inference as si
from spline_inference.selection.dierckx import even_knots
from tests.samples import A_X, A_Y, D_X, D_Y, wave
from tests.twins import bspline_basis


@pytest.mark.parametrize(
    ("x", "knots"),
    [
        (np.linspace(0, 2 * np.pi, 101), 2 * np.pi * np.arange(1, 5) / 5),
        (np.linspace(-2, 2, 101), [-1.48, -0.96, -0.48, 0, 0.48, 0.96, 1.48]),
        *((np.arange(25.0), range(step, 24, step)) for step in (8, 4, 3)),
        (np.arange(25.0), range(3, 22, 2)),
        (np.arange(25.0), range(2, 23)),
    ],
)
def test_the_even_rule_gives_the_papers_knots(x, knots):
    assert_allclose(even_knots(x, len(knots)), knots, atol=1e-12)


def test_the_even_rule_tries_a_fibonacci_sequence():
    fit = si.DierckxSpline(*wave()[:2]).fit(s=0.5, knot_rule="even")
    assert list(fit.selection.steps.knots[1:9] + 8) == [10, 13, 15, 18, 23, 31, 44, 65]


@pytest.mark.parametrize("seed", range(5))
def test_the_adaptive_rule_gives_scipys_knots(seed):
    y, x, weights = wave(seed)
    order, degree = np.argsort(x), 1 + seed
    expected = list(generate_knots(x[order], y[order], w=np.sqrt(weights[order]), k=degree, s=3.5))[
        -1
    ]
    fit = si.DierckxSpline(y, x, degree=degree, weights=weights).fit(s=3.5)
    assert_allclose(fit.to_bspline().t, expected)


@pytest.mark.parametrize(
    ("degree", "size", "s"), [(1, 120, 5), (3, 120, 5), (6, 120, 5), (3, 1500, 25)]
)
@pytest.mark.parametrize("rule", ["even", "adaptive"])
def test_it_is_the_penalised_fit_that_meets_the_target(degree, size, s, rule):
    y, x, weights = wave(size=size)
    x = np.argsort(np.argsort(x)) * 10 / size
    fit = si.DierckxSpline(y, x, degree=degree, weights=weights).fit(s=s, knot_rule=rule)
    assert fit.status == "smoothing" and s * (1 - 1e-8) < weights @ fit.resid**2 < s * (1 + 1e-12)
    basis = bspline_basis(fit.knots, degree, fit.continuity, fit.bounds)
    design, jumps = basis(x), np.diff(basis(np.r_[0, fit.knots], degree), axis=0)
    pull, push = design.T @ (weights * fit.resid), jumps.T @ jumps @ fit.params
    lam = pull @ push / (push @ push)
    assert_allclose(pull, lam * push, atol=1e-6 * np.abs(pull).max())
    gram = design.T * weights @ design
    bread = np.linalg.inv(gram + lam * jumps.T @ jumps)
    assert_allclose(fit.edf, np.trace(bread @ gram), rtol=1e-6)
    assert_allclose(fit.bse**2, fit.scale * np.diag(bread), rtol=1e-5)
    row = basis.integrate(1, 9)
    assert_allclose(fit.integral(1, 9).se ** 2, fit.scale * row @ bread @ row, rtol=1e-5)
    frequentist = fit.get_robustcov_results("frequentist").bse ** 2
    assert_allclose(frequentist, fit.scale * np.diag(bread @ gram @ bread), rtol=1e-5)


@pytest.mark.parametrize("degree", range(1, 7))
def test_the_two_borderline_cases(degree):
    model = si.DierckxSpline(A_Y, A_X, degree=degree)
    with pytest.warns(si.PerfectFitWarning):
        through = model.fit(s=0)
    assert (through.status, model.fit(s=1000).status) == ("interpolating", "polynomial")
    assert_allclose(through.fittedvalues, A_Y, atol=1e-10)
    assert_allclose(model.fit(s=1000).fittedvalues, np.polyval(np.polyfit(A_X, A_Y, degree), A_X))


def test_an_unreachable_target_names_the_least():
    with pytest.raises(si.InputError, match=r"least target is 2\."):
        si.DierckxSpline(D_Y, D_X).fit(s=1)
    assert si.DierckxSpline(D_Y, D_X).fit(s=2).status == "interpolating"


@pytest.mark.parametrize("rule", ["even", "adaptive"])
def test_gcv_does_not_depend_on_the_units_and_its_target_repeats(rule):
    fit, scaled = (si.DierckxSpline(A_Y * unit, A_X).fit(knot_rule=rule) for unit in (1, 100))
    assert_allclose(scaled.fittedvalues, 100 * fit.fittedvalues)
    assert_allclose(fit.model.fit(s=fit.s, knot_rule=rule).params, fit.params)
    assert np.mean((fit.fittedvalues - np.sin(2 * np.pi * A_X)) ** 2) < 0.006


@pytest.mark.parametrize("percent", [1, 5, 10])
@pytest.mark.parametrize(
    ("curve", "stop", "degree", "area"),
    [
        (lambda x: np.sqrt(x * (1 - x)), 1, 3, 0.3926991),
        (lambda x: 1 / (1 + 0.5 * np.cos(x)), np.pi / 2, 5, 1.209199),
    ],
)
def test_the_papers_integrals(percent, curve, stop, degree, area):
    x, errors = np.linspace(0, stop, 101), []
    for seed in range(15):
        noise = percent / 100 * curve(x) * np.random.default_rng(seed).uniform(-1, 1, x.size)
        model = si.DierckxSpline(curve(x) + noise, x, degree=degree, weights=1 / noise.var(ddof=1))
        errors.append(abs(model.fit(s=101, knot_rule="even").integral().estimate / area - 1))
    assert np.median(errors) < 0.0075
