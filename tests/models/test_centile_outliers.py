"""Quantile fits beside gross outliers, and at their limits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spline_inference as si

AT = {"x": [2.0, 4.5, 8.0]}
TERMS = ["bs_plus(x, [5], degree=1)", "rcs(x, 5)", "s(x)"]


def line(rows):
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 10, rows)
    return x, x + rng.normal(size=rows)


def answers(term, x, y, q):
    """Return the curve and its standard errors."""
    fit = si.SplineQuantReg.from_formula(f"y ~ {term}", {"x": x, "y": y}).fit(q=q)
    found = fit.get_prediction(AT)
    return np.array([found.predicted_mean, found.se_mean])


@pytest.mark.slow
@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize(
    ("rows", "outliers", "q", "size"),
    [(400, 1, 0.5, 1e12), (400, 1, 0.9, -1e90), (40, 1, 0.5, -1e12), (400, 20, 0.25, 1e30)],
)
def test_the_size_of_an_outlier_does_not_matter(term, rows, outliers, q, size):
    x, y = line(rows)
    wrong = np.arange(rows) < outliers
    expected = answers(term, x, np.where(wrong, np.sign(size) * 1e3, y), q)
    assert_allclose(answers(term, x, np.where(wrong, size, y), q), expected, rtol=1e-5)
    assert_allclose(expected[0], answers(term, x, y, q)[0], atol=0.5)


@pytest.mark.parametrize("term", TERMS)
def test_a_level_among_the_outliers_leaves_the_others_alone(term):
    x, y = line(400)
    y[::7] = 1e12
    fit = si.SplineQuantReg.from_formula(f"y ~ {term}", {"x": x, "y": y}).fit(q=[0.5, 0.95])
    assert_allclose(fit.predict(AT)[0.5], AT["x"], atol=0.5)
    assert_allclose(fit.predict(AT)[0.95], 1e12, rtol=0.3)


@pytest.mark.parametrize("terms", ["x + high", "s(x) + high"])
def test_a_group_far_from_the_rest_is_no_outlier(terms):
    x, y = line(400)
    high = np.arange(400) % 5 == 0
    data = {"x": x, "high": high, "y": y + 1e9 * high}
    fit = si.SplineQuantReg.from_formula(f"y ~ {terms}", data).fit()
    assert_allclose(fit.predict({"x": 5.0, "high": [False, True]}), [5, 1e9 + 5], rtol=0, atol=0.4)


@pytest.mark.slow
@pytest.mark.parametrize("term", TERMS[1:])
@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_the_unit_of_the_response_does_not_matter(term, unit):
    x, y = line(150)
    assert_allclose(answers(term, x, unit * y, 0.5) / unit, answers(term, x, y, 0.5), rtol=0.01)


@pytest.mark.parametrize("effect", ["random_effect(g)", "random_effect(g, x)"])
def test_more_groups_than_the_limit_are_refused(effect):
    rows = np.arange(10_002)
    data = {"y": np.sin(rows), "x": rows % 7, "g": rows // 2}
    with pytest.raises(si.InputError, match=r"5,001 groups, and the limit for quantiles is 5,000"):
        si.SplineQuantReg.from_formula(f"y ~ x + {effect}", data)
