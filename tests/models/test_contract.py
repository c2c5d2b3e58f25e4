"""What every model promises."""

import math
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, sparse, stats

import spline_inference as si
from spline_inference.basis.points import Points
from spline_inference.cli.methods import METHODS
from tests.samples import wave
from tests.twins import line_f, order_f, plus_design

# Options for the model and for its fit method, where the defaults would be slow or trivial.
OPTIONS = {
    "fixed": ({"knots": 4}, {}),
    "backward": ({"knots": 8}, {}),
    "stepwise": ({"knots": 8, "degree": 1}, {}),
    "order": ({"knots": 4}, {}),
    "free": ({"knots": 2}, {"restarts": 2}),
    "auto": ({"noise": "independent"}, {}),
}
# Every method for a mean: the class, its options, the fit method and its options.
MODELS = {
    name: (kind, OPTIONS.get(name, ({}, {}))[0], method, OPTIONS.get(name, ({}, {}))[1])
    for name, (kind, method) in METHODS.items()
    if kind is not si.SplineQuantReg
}
Y, X, WEIGHTS = wave(size=90)
X = np.round(X, 1)
NEW = np.array([0.75, 4.25, 9.05])


@pytest.fixture(params=MODELS)
def fit_with(request):
    kind, options, method, fit_options = MODELS[request.param]

    def fit(*data, formula=False, covariance=None, **more):
        if formula and kind is si.SplineGAM:  # There a bare x is a straight line.
            data = re.sub(r"~ (\w+)", r"~ s(\1)", data[0]), *data[1:]
        model = (kind.from_formula if formula else kind)(*data, **options, **more)
        return getattr(model, method)(**fit_options, **covariance or {})

    return fit


def curve(fit, x=NEW):
    found = fit.get_prediction(x)
    return np.array([found.predicted_mean, found.se_mean])


def hat_matrix(fit):
    """Return the dense hat matrix of the whitened rows."""
    rows = fit._estimate.design.rows_at({"x": X}, X.size)
    return fit._estimate.bread.between(rows, rows) * np.sqrt(np.outer(WEIGHTS, WEIGHTS))


def statistics(fit, leverage, edf):
    """Return each statistic by its definition, from the curve and its leverages."""
    misses, nobs = Y - fit.predict(X), Y.size
    ssr, tss = WEIGHTS @ misses**2, WEIGHTS @ (Y - np.average(Y, weights=WEIGHTS)) ** 2
    scale, tvalues = ssr / (nobs - edf), fit.params / fit.bse
    llf = stats.norm.logpdf(misses, scale=np.sqrt(ssr / nobs / WEIGHTS)).sum()
    return {
        "nobs": nobs,
        "bounds": (X.min(), X.max()),
        "edf": edf,
        "df_model": edf - 1,
        "df_resid": nobs - edf,
        "ssr": ssr,
        "scale": scale,
        "s_e": scale,
        "rsquared": 1 - ssr / tss,
        "rsquared_adj": 1 - scale / (tss / (nobs - 1)),
        "fvalue": (tss - ssr) / (edf - 1) / scale,
        "llf": llf,
        "aic": 2 * edf - 2 * llf,
        "bic": np.log(nobs) * edf - 2 * llf,
        "aicc": 2 * edf * nobs / (nobs - edf - 1) - 2 * llf,
        "gcv": nobs * ssr / (nobs - edf) ** 2,
        "press": WEIGHTS @ (misses / (1 - leverage)) ** 2,
        "tvalues": tvalues,
        "pvalues": 2 * stats.t.sf(np.abs(tvalues), nobs - edf),
    }


def test_the_interface(fit_with):
    fit = fit_with(Y, X, weights=WEIGHTS)
    hat = hat_matrix(fit)
    # A free knot costs a degree of freedom that no row's leverage holds.
    edf = np.trace(hat) + (fit.knots.size if fit._estimate.tangent else 0)
    for name, expected in statistics(fit, np.diag(hat), edf).items():
        assert_allclose(getattr(fit, name), expected, equal_nan=False, err_msg=name)
    spline = fit.to_bspline()
    assert_allclose(fit.knots, np.unique(spline.t)[1:-1])
    assert_allclose(fit.ssr, WEIGHTS @ fit.resid**2)
    assert_allclose(fit.model.exog @ fit.params, fit.fittedvalues, atol=1e-10)
    assert_allclose(fit.bse**2, np.diag(fit.cov_params()))
    unit = np.eye(fit.params.size)[1]
    assert_allclose(fit.f_test(unit).fvalue, fit.t_test(unit).tvalue ** 2)
    assert_allclose(fit.to_bspline()(NEW), fit.predict(NEW))
    assert_allclose(fit.pieces().c0, fit.predict(fit.pieces().left))
    assert fit.control_polygon().shape[1] == 2
    knots, repeats = np.unique(spline.t, return_counts=True)
    columns = [
        (knot, power)
        for knot, count in zip(knots[1:-1], repeats[1:-1], strict=True)
        for power in range(spline.k + 1 - count, spline.k + 1)
    ]
    # A power carries the rounding of its jump from the narrowest interval across the whole range.
    rounding = 1e-15 * (np.ptp(X) / np.diff(knots).min()) ** spline.k
    plus = plus_design(X, columns, spline.k) @ fit.plus_params()
    assert_allclose(plus, spline(X), atol=max(rounding, 1e-10))
    assert_allclose(
        fit.predict(NEW, 1), (fit.predict(NEW + 1e-6) - fit.predict(NEW - 1e-6)) / 2e-6, atol=1e-6
    )
    grid = np.linspace(1, 9, 8001)
    assert_allclose(
        fit.integral(1, 9).estimate, integrate.simpson(fit.predict(grid), x=grid), rtol=1e-5
    )
    assert 0 < fit.get_influence().hat_matrix_diag.sum() <= fit.edf + 1e-8
    assert_allclose(fit.get_influence().hat_matrix_diag, np.diag(hat))
    assert fit.get_influence().summary_frame().shape == (90, fit.params.size + 6)
    means = sm.WLS(Y, pd.get_dummies(X).to_numpy(float), weights=WEIGHTS).fit()
    lack, df = fit.test_lack_of_fit(), np.unique(X).size - edf
    assert lack.pvalue > 1e-3
    assert_allclose(
        lack.pvalue, stats.f.sf((fit.ssr - means.ssr) / df / means.scale, df, means.df_resid)
    )
    order, penalised = fit.test_order(), fit._estimate.design.penalised
    twin = line_f(Y, X, WEIGHTS, fit.ssr, hat) if penalised else order_f(Y, X, WEIGHTS, spline)
    if isinstance(fit.model, si.SplineGAM):
        twin = [getattr(fit.test_linear(), name) for name in ("statistic", "pvalue", "df_num")]
    assert_allclose([order.statistic, order.pvalue, order.df_num], twin, rtol=1e-6)
    assert fit.wald_test_terms().pvalues[-1] < 1e-9 and fit.summary2().tables
    summaries = [fit.summary(), *([fit.selection.summary()] if fit.selection else [])]
    assert max(len(line) for each in summaries for line in each.as_text().splitlines()) <= 80
    assert np.mean((fit.fittedvalues - np.sin(X)) ** 2) < 0.02
    assert_allclose(curve(pickle.loads(pickle.dumps(fit))), curve(fit))


@pytest.mark.parametrize(("x_unit", "y_unit", "weight_unit"), [(1e-6, 1e7, 1), (1e5, -1e-8, 1e9)])
def test_units_and_the_order_of_rows_do_not_matter(fit_with, x_unit, y_unit, weight_unit):
    order = np.random.default_rng(0).permutation(X.size)
    plain = fit_with(Y, X, weights=WEIGHTS)
    other = fit_with(
        (Y[order] + 50) * y_unit, (X[order] + 1e3) * x_unit, weights=WEIGHTS[order] * weight_unit
    )
    assert_allclose(other.resid / y_unit, plain.resid[order], atol=1e-5)
    assert_allclose(curve(other, (NEW + 1e3) * x_unit)[1] / abs(y_unit), curve(plain)[1], rtol=1e-4)


def test_formulas_dates_missing_rows_and_zero_weights(fit_with):
    start = pd.Timestamp("2024-01-01")
    data = pd.DataFrame(
        {"y": Y, "day": start + pd.to_timedelta(X, unit="D").round("s"), "w": WEIGHTS}
    )
    data.index = data.index * 2
    data.loc[901], data.loc[903] = (np.nan, start, 1.0), (99.0, start, 0.0)
    before = data.copy()
    fit = fit_with("y ~ day", data, formula=True, weights="w")
    new = pd.DataFrame({"day": start + pd.to_timedelta([*NEW, np.nan], unit="D")})
    assert_allclose(curve(fit, new)[:, :3], curve(fit_with(Y, X, weights=WEIGHTS)), rtol=1e-4)
    assert np.isnan(curve(fit, new)[:, 3]).all() and isinstance(fit.knots, pd.DatetimeIndex)
    assert fit.resid.index.equals(data.index[:90]) and data.equals(before)
    with pytest.raises(si.InputError, match="missing"):
        fit_with(data.y, data.day)


def test_beyond_the_bounds(fit_with):
    fit = fit_with(Y, X)
    with pytest.warns(si.ExtrapolationWarning):
        found = curve(fit, [11])
    # The end piece goes on, or for a natural spline its tangent: a Taylor series at the bound.
    space, end = fit._estimate.design.margins[0].space, X.max()
    natural = space.natural or isinstance(fit.model, si.SplineGAM | si.AutoSpline)
    orders = range(2 if natural else fit.to_bspline().k + 1)
    steps = [(11 - end) ** k / math.factorial(k) for k in orders]
    assert_allclose(found[0], np.dot(steps, [fit.predict([end], k) for k in orders]))
    linear = fit._estimate.tangent or fit._estimate
    ends = (Points.along("x", np.array([end]), k) for k in orders)
    rows = sparse.vstack(list(map(linear.design.rows, ends)))
    # An automatic curve's slope also drifts, as a Brownian motion.
    drift = sum(drift.high for drift in fit._fit.outcome.details.drift) * (11 - end) ** 3 / 3
    variance = steps @ linear.covariance.between(rows, rows) @ steps + drift
    assert_allclose(found[1] ** 2, variance, rtol=1e-6)
    assert_allclose(fit.predict([11], extrapolate="constant"), fit.predict([X.max()]))


@pytest.mark.parametrize("covariance", [{"cov_type": "HC3"}, {"cov_type": "HAC"}])
def test_robust_covariances_are_of_the_right_size(fit_with, covariance):
    fit = fit_with(Y, X, covariance=covariance)
    ratio = np.mean(curve(fit, X)[1] / curve(fit.get_robustcov_results("nonrobust"), X)[1])
    assert fit.cov_type == covariance["cov_type"] and 0.6 < ratio < 1.3 and ratio != 1


@pytest.mark.parametrize("y", [0 * X, 0 * X + 3, 2 * X + 1])
def test_data_without_noise(fit_with, y):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", si.SplineWarning)
        fit = fit_with(y, X)
    assert_allclose(fit.fittedvalues, y, atol=1e-8)
    assert "undefined" in fit.summary().as_text()


def test_remove_data(fit_with):
    fit = fit_with(Y, X)
    before = curve(fit), fit.summary().as_text()
    fit.remove_data()
    assert_allclose(curve(fit), before[0])
    assert fit.summary().as_text() == before[1]
    with pytest.raises(si.RowsUnavailableError):
        fit.get_influence()
