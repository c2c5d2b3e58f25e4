import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import spline_inference as si
from spline_inference.selection.knot_moves import KnotSearch
from tests.formula.test_terms import frame


def broken_line(seed, size=100):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=size)
    return x + 4 * np.maximum(x - 0.6, 0) + 0.15 * rng.normal(size=size), x


@pytest.mark.parametrize("seed", [None, 1, 2])
@pytest.mark.parametrize(
    ("degree", "error", "knots"),
    [
        (3, 0.08657, [835.5, 876.5, 898.17, 916.28, 974.02]),
        (2, 0.05319, [817.5, 863.16, 882.37, 909.26, 956.53]),
    ],
)
@pytest.mark.slow
def test_the_titanium_optima_from_a_bare_count(degree, error, knots, seed):
    data = si.datasets.load("titanium")
    fit = si.SplineOLS(data.heat, data.temperature, knots=5, degree=degree).fit_free_knots(
        seed=seed
    )
    assert_allclose(fit.ssr**0.5, error, atol=6e-6)
    assert_allclose(fit.knots, knots, atol=0.06)
    assert fit.converged and fit.df_resid == 49 - (degree + 6) - 5
    found = fit.knot_conf_int()
    assert ((found.lower < found.knot) & (found.knot < found.upper)).all()


@pytest.mark.parametrize(
    "terms",
    [
        "bspline(x, 3, continuity=[2, 0, 1])",
        "bspline(x, 3, natural=True)",
        "bspline(x, 2, periodic=True) + q",
        "bs_plus(x, 2, degree=2) * g + q:bs_plus(z, 1, degree=1)",
    ],
)
def test_the_gradient_is_analytic(terms):
    model = si.SplineOLS.from_formula(f"y ~ {terms}", frame(size=2500), weights="w")
    search = KnotSearch(model._spec.problem, model._spec.design)
    start = search.profile.start
    residuals, jacobian, _ = search.profile.linearise(start)
    assert_allclose(residuals @ residuals, model.fit().ssr)
    steps = 1e-6 * np.eye(jacobian.shape[1])
    up, down = (
        [
            np.sum(search.profile.linearise(search._moved(start, s, None))[0] ** 2)
            for s in side * steps
        ]
        for side in (1, -1)
    )
    assert_allclose(-2 * residuals @ jacobian, np.subtract(up, down) / 2e-6, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("size", [100, 9000])
def test_a_broken_line_matches_nonlinear_least_squares(size):
    y, x = broken_line(0, size)
    fit = si.SplineOLS(y, x, knots=1, degree=1).fit_free_knots()

    def ssr(knot):
        return si.SplineOLS(y, x, knots=[knot], degree=1).fit().ssr

    def line(x, a, b, c, knot):
        return a + b * x + c * np.maximum(x - knot, 0)

    assert fit.ssr <= min(map(ssr, np.linspace(0.05, 0.95, 91)))
    best, covariance = optimize.curve_fit(line, x, y, [*fit.plus_params(), *fit.knots])
    assert_allclose(fit.knot_conf_int(method="delta").se, covariance[3, 3] ** 0.5, rtol=1e-4)
    gradient = np.array([1, 0.9, 0.9 - best[3], -best[2]])
    assert_allclose(
        fit.get_prediction([0.9]).se_mean ** 2, gradient @ covariance @ gradient, rtol=1e-4
    )
    limit = fit.ssr * (1 + stats.f.ppf(0.95, 1, size - 4) / (size - 4))
    found = fit.knot_conf_int()
    assert_allclose([ssr(found.lower[0]), ssr(found.upper[0])], limit, rtol=1e-6)


def test_one_knot_moves_the_columns_of_every_group():
    data = frame()
    slopes = data.g.map({"a": 1, "b": 2, "c": -1}).astype(float)
    data["y"] = slopes * np.maximum(data.x - 6.3, 0) + data.z + 0.2 * data.q
    fit = si.SplineOLS.from_formula("y ~ z + g + g:bs_plus(x, 1, degree=1)", data).fit_free_knots()
    levels = fit.model.exog[:, -3:]
    jacobian = np.c_[fit.model.exog, -(levels != 0).astype(float) @ fit.params.iloc[-3:]]
    expected = fit.scale * np.linalg.inv(jacobian.T @ jacobian)[-1, -1]
    assert_allclose(fit.knot_conf_int().se ** 2, expected, rtol=1e-6)
    assert_allclose(fit.knots, [6.3], atol=0.1)


def test_knots_that_meet_lower_the_continuity():
    x = np.linspace(0, 1, 200)
    y = np.abs(x - 0.4123) + 0.002 * np.random.default_rng(1).normal(size=200)
    fit = si.SplineOLS(y + (x > 0.7), x, knots=3, degree=1).fit_free_knots()
    assert list(fit.continuity) == [0, -1] and "Knots merged" in " ".join(fit.summary().notes)
    found = fit.knot_conf_int()
    assert_allclose(found.loc[1, ["lower", "upper"]].astype(float), x[139:141])
    assert found.lower[0] < 0.4123 < found.upper[0]


def test_steps_find_their_gaps():
    x = np.arange(5000.0)
    y = (x > 1234) - 2.0 * (x > 4001) + 0.1 * np.random.default_rng(0).normal(size=x.size)
    assert_allclose(si.SplineOLS(y, x, knots=2, degree=0).fit_free_knots().knots, [1234.5, 4001.5])


def test_what_cannot_be_done_is_named():
    with pytest.raises(si.InputError, match="no knots to move"):
        si.SplineOLS(*broken_line(0)).fit_free_knots()
    with pytest.raises(si.NotApplicableError, match="fit_free_knots"):
        si.SplineOLS(*broken_line(0), knots=1).fit().knot_conf_int()
    with pytest.raises(si.InputError, match="cannot support"):
        si.SplineOLS(*broken_line(0, 8), knots=6).fit_free_knots()


@pytest.mark.slow
def test_the_knot_interval_covers():
    covered = []
    for seed in range(1000):
        found = (
            si.SplineOLS(*broken_line(seed), knots=1, degree=1)
            .fit_free_knots(restarts=1)
            .knot_conf_int()
        )
        covered.append(found.lower[0] <= 0.6 <= found.upper[0])
    print(np.mean(covered))
    assert 0.93 <= np.mean(covered) <= 0.97


def test_a_jump_keeps_an_interval_under_a_robust_covariance(tmp_path):
    x = np.linspace(0, 1, 300)
    errors = np.random.default_rng(0).normal(size=300) * np.where(abs(x - 0.5) < 0.1, 1, 0.1)
    model = si.SplineOLS((x > 0.5) + errors, x, knots=1, degree=0)
    plain, robust = (model.fit_free_knots(cov_type=cov_type) for cov_type in ("nonrobust", "HC3"))
    (narrow,), (wide,) = (result.knot_conf_int().itertuples() for result in (plain, robust))
    assert wide.lower <= narrow.lower < narrow.upper <= wide.upper
    assert wide.lower < 0.5 < wide.upper and wide.upper - wide.lower > narrow.upper - narrow.lower
    assert f"{wide.upper:.6g}" in si.load(robust.save(tmp_path / "fit.json")).summary().as_text()
