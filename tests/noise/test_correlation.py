"""Correlated errors give generalised least squares, in every fit, search and test."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.interpolate import CubicSpline
from statsmodels.tsa.arima_process import arma_acf

import spline_inference as si
from benchmarks import noise as benchmark
from benchmarks.scenarios import autoregressive
from spline_inference.noise.correlation import Series, from_partial

ols = si.SplineOLS.from_formula


def series(size=80, rho=0.6, seed=0):
    """Return a simulated table in random order, whose times have gaps."""
    rng = np.random.default_rng(seed)
    t = np.sort(rng.choice(size + size // 5, size, replace=False))
    data = pd.DataFrame({"x": t * 0.1, "t": t, "z": rng.normal(size=size), "g": t % 3})
    data["w"] = rng.uniform(0.5, 2, size)
    errors = autoregressive(rng, t[-1] + 1, rho)[t] / np.sqrt(data.w)
    return data.assign(y=np.abs(data.x - 4) + 0.3 * errors).sample(frac=1, random_state=0)


DATA = series()


def covariance(time, rho, weights=DATA.w, groups=None):
    time = np.asarray(time)
    lags = np.abs(time[:, None] - time)
    table = arma_acf(np.r_[1, -np.array(rho, ndmin=1)], [1], lags.max() + 2)[lags]
    table *= 1 if groups is None else np.equal.outer(*[np.asarray(groups)] * 2)
    return table / np.sqrt(np.outer(weights, weights))


def gls(fit, sigma):
    return sm.GLS(fit.model.endog, np.asarray(fit.model.exog), sigma).fit()


@pytest.mark.parametrize(
    ("terms", "options", "time"),
    [
        ("bspline(x, 4)", {"rho": 0.7}, DATA.t),
        ("bspline(x, 4)", {"rho": -0.4}, DATA.t),
        ("bspline(x, 4)", {"rho": [0.9, -0.3]}, DATA.t),
        ("bspline(x, 4) + z", {"rho": 0.5}, range(80)),
        ("bspline(z, 2)", {"rho": [0.5, 0.1, 0.2], "time": "t"}, DATA.t),
        ("bspline(x, 2)", {"rho": 0.8, "groups": "g"}, DATA.t // 3),
        ("z", {"rho": 0.6, "time": pd.Timestamp("2020") + pd.to_timedelta(DATA.t, "W")}, DATA.t),
    ],
)
def test_a_known_rho_gives_gls(terms, options, time):
    fit = ols(f"y ~ {terms}", DATA, weights="w", noise=si.Correlated(**options)).fit()
    twin = gls(
        fit, covariance(time, options["rho"], groups=DATA.g if "groups" in options else None)
    )
    for name in ("params", "bse", "ssr", "llf", "aic", "rsquared", "fvalue", "resid"):
        assert_allclose(getattr(fit, name), getattr(twin, name), rtol=1e-8, err_msg=name)
    assert_allclose(fit.wresid @ fit.wresid, twin.ssr)


def test_blocks_of_many_rows_meet_without_a_seam():
    rng, count = np.random.default_rng(0), 40_000
    x, errors = np.arange(count), autoregressive(rng, count, 0.8)
    order = rng.permutation(count)
    fit = si.SplineOLS(errors[order], x[order], knots=3, noise=si.Correlated(rho=0.8)).fit(
        cov_type="HC3"
    )
    table = np.c_[fit.model.exog, fit.model.endog][np.argsort(order)]
    table = np.vstack([table[:1], (table[1:] - 0.8 * table[:-1]) / 0.6])
    twin = sm.OLS(table[:, -1], table[:, :-1]).fit(cov_type="HC3")
    assert_allclose([fit.params, fit.bse], [twin.params, twin.bse], rtol=1e-8)
    assert_allclose(fit.fittedvalues, fit.predict(x[order]))


def test_a_dropped_row_leaves_a_gap_along_the_rows():
    data = DATA.assign(y=DATA.y.mask(DATA.t % 7 == 0))
    fit = ols("y ~ x + z", data, noise=si.Correlated(rho=0.5)).fit()
    kept = np.flatnonzero(data.y.notna())
    assert_allclose(fit.bse, gls(fit, covariance(kept, 0.5, np.ones(kept.size))).bse)


@settings(max_examples=25)
@given(st.lists(st.floats(-0.9, 0.9), min_size=1, max_size=3), st.integers(0, 99))
def test_the_filter_whitens_its_own_law(partial, seed):
    rho, time = from_partial(np.array(partial)), np.random.default_rng(seed).permutation(24)[:20]
    table = Series.of(time * 1.0, np.zeros(20, dtype=int)).noise(rho).filter.toarray()
    assert_allclose(table @ covariance(time, rho, np.ones(20)) @ table.T, np.eye(20), atol=1e-8)


@pytest.mark.parametrize("order", [1, 2])
def test_an_estimated_rho_maximises_the_restricted_likelihood(order):
    fit = ols("y ~ bspline(x, 4)", DATA, weights="w", noise=si.Correlated(order)).fit()

    def restricted(partial):
        twin = gls(fit, covariance(DATA.t, from_partial(np.tanh(partial))))
        logs = (
            np.linalg.slogdet(twin.model.sigma)[1]
            - np.linalg.slogdet(twin.normalized_cov_params)[1]
        )
        return twin.df_resid * np.log(twin.ssr) + logs

    best = optimize.minimize(restricted, np.full(order, 0.3)).x
    assert_allclose(fit.noise.rho, from_partial(np.tanh(best)), atol=3e-3)
    assert_allclose(fit.aic, -2 * fit.llf + 2 * (fit.edf + order))


def test_searches_and_tests_use_the_noise():
    known, sigma = si.Correlated(rho=0.6), covariance(DATA.t, 0.6)

    def model(knots, noise=known):
        return ols(f"y ~ bs_plus(x, {knots}, degree=1)", DATA, weights="w", noise=noise)

    line, one, three = (model(knots).fit() for knots in ([], [4.0], [2.0, 4.0, 7.0]))
    first = model([2.0, 4.0, 7.0]).fit_backward().selection.steps.F[0]
    assert_allclose(first, np.min(gls(three, sigma).tvalues[2:] ** 2))
    assert_allclose(
        model([2.0, 4.0, 7.0]).test_any_knot().statistic, gls(one, sigma).tvalues[2] ** 2
    )
    twin = gls(three, sigma).compare_f_test(gls(line, sigma))
    assert_allclose(three.compare_f_test(model([], "independent").fit()), twin)
    assert_allclose(sm.stats.anova_lm(three).sum_sq.iloc[-1], three.ssr)
    best = optimize.minimize_scalar(lambda t: gls(model([t]).fit(), sigma).ssr, bounds=(3.7, 4.3))
    assert_allclose(model([3.0]).fit_free_knots(restarts=2).ssr, best.fun, rtol=1e-5)


@pytest.mark.parametrize("search", ["fit_backward", "fit_stepwise"])
def test_a_search_ends_with_the_noise_of_the_knots_that_it_chose(search):
    fit = getattr(si.SplineOLS(DATA.y, DATA.x, degree=1, noise="correlated"), search)()
    again = si.SplineOLS(DATA.y, DATA.x, degree=1, knots=fit.knots, noise="correlated").fit()
    assert_allclose([fit.params, fit.bse], [again.params, again.bse])


@pytest.mark.parametrize("time", ["x", "z"])
def test_the_smoothing_spline_is_penalised_gls(time):
    data = DATA.sort_values("x").assign(z=lambda data: data.z.rank().astype(int))
    noise = si.Correlated(rho=0.6, time=time)
    fit = si.SmoothingSpline.from_formula("y ~ x", data, weights="w", noise=noise).fit(lam=0.5)
    grid = np.linspace(data.x.min(), data.x.max(), 19 * (np.ptp(data.t) + 1) * 10)
    bends = CubicSpline(data.x, np.eye(80), bc_type="natural")((grid[1:] + grid[:-1]) / 2, 2)
    precision = np.linalg.inv(covariance(data.t if time == "x" else data.z, 0.6, data.w))
    bread = np.linalg.inv(precision + 0.5 * bends.T @ bends * (grid[1] - grid[0]))
    assert_allclose(fit.params, bread @ precision @ data.y, atol=1e-5)
    assert_allclose(fit.edf, np.trace(bread @ precision), rtol=1e-5)
    assert_allclose(fit.bse**2, fit.scale * np.diag(bread), rtol=1e-4)


def test_the_smoother_no_longer_follows_correlated_noise():
    x, y = np.arange(300), autoregressive(np.random.default_rng(0), 300, 0.8)
    plain, fit = (
        si.SmoothingSpline(np.sin(x / 50) * 3 + y, x, noise=kind).fit()
        for kind in ("independent", "correlated")
    )
    assert fit.edf < 10 < 40 < plain.edf and 0.7 < fit.noise.rho < 0.9


def test_refits_draw_correlated_errors():
    model = si.SplineOLS(DATA.y, DATA.x, knots=[4.0], degree=1, noise=si.Correlated(rho=0.6))
    fit = model.fit_backward().resample(400)
    assert_allclose(
        *(
            fit.get_prediction([1, 8], post_selection=adjusted).se_mean
            for adjusted in (True, False)
        ),
        rtol=0.2,
    )
    problem, rng = fit._fit.problem, np.random.default_rng(0)
    drawn = np.array([problem.simulate(np.zeros(80), 1.0, rng).sample.endog for _ in range(400)])
    assert np.abs(np.cov(drawn.T) - covariance(DATA.t, 0.6, np.ones(80))).mean() < 0.05


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: si.Correlated(rho=1), "rho is 1.*stationary"),
        (lambda: si.Correlated(rho=[0.6, 0.5]), "stationary"),
        (lambda: si.Correlated(rho=np.nan), "rho is nan"),
        (lambda: si.Correlated(order=0), "order is 0"),
        (lambda: si.Correlated(order=3, rho=[0.1, 0.1]), "order is 3"),
        (lambda: ols("y ~ x", DATA, noise="ar1"), "noise is 'ar1'; choose from"),
        (lambda: ols("y ~ x", DATA, noise=["independent", "heavy"]), "stands alone"),
        (lambda: ols("y ~ g", DATA, noise="correlated"), r"g is repeated, as in rows \d+ and"),
        (lambda: ols("y ~ x", DATA, noise=si.Correlated(time="when")), "no column: 'when'"),
        (lambda: ols("y ~ x", DATA, noise=si.Correlated(time=[1, 2])), "each of 80 rows"),
        (lambda: ols("y ~ x", DATA, noise=si.Correlated(time=DATA.t.shift())), "missing values"),
        (lambda: ols("y ~ x", DATA, noise=si.Correlated(groups="t")), "single row"),
        (lambda: ols("y ~ x", dd.from_pandas(DATA, 2), noise="correlated"), r"in order.*compute"),
        (lambda: ols("y ~ x", DATA[:5], noise="heavy").fit(), "3 residual degrees"),
        (lambda: si.GeDS.from_formula("y ~ x", DATA, noise="heavy"), "no option 'noise'"),
        (
            lambda: si.SmoothingSpline(DATA.y, DATA.x, noise="correlated").fit(criterion="loocv"),
            "reml",
        ),
    ],
    ids=range(16),
)
def test_bad_input(call, message):
    with pytest.raises(si.InputError, match=message):
        call()


@pytest.mark.slow
def test_the_size_of_the_test_for_any_knot():
    cases = [(rho, degree, seed) for rho in (0.3, 0.8) for degree in (0, 1) for seed in range(100)]
    assert 0.01 <= np.mean([benchmark.finds_false_knot(*case) for case in cases]) <= 0.08
