"""What every model promises."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import spline_inference as si
from spline_inference.cli.methods import METHODS
from tests.samples import wave

# Options for the model and for its fit method, where the defaults would be slow or trivial.
OPTIONS = {
    "fixed": ({"knots": 4}, {}),
    "backward": ({"knots": 8}, {}),
    "stepwise": ({"knots": 8, "degree": 1}, {}),
    "order": ({"knots": 4}, {}),
    "free": ({"knots": 2}, {"restarts": 2}),
}
# Every method that a model declares: the class, its options, the fit method and its options.
MODELS = {
    name: (kind, OPTIONS.get(name, ({}, {}))[0], method, OPTIONS.get(name, ({}, {}))[1])
    for name, (kind, method) in METHODS.items()
}
Y, X, WEIGHTS = wave(size=90)
X = np.round(X, 1)
NEW = np.array([0.75, 4.25, 9.05])


@pytest.fixture(params=MODELS)
def fit_with(request):
    kind, options, method, fit_options = MODELS[request.param]

    def fit(*data, formula=False, covariance=None, **more):
        model = (kind.from_formula if formula else kind)(*data, **options, **more)
        return getattr(model, method)(**fit_options, **covariance or {})

    return fit


def curve(fit, x=NEW):
    found = fit.get_prediction(x)
    return np.array([found.predicted_mean, found.se_mean])


def test_the_interface(fit_with):
    fit = fit_with(Y, X, weights=WEIGHTS)
    numbers = "nobs ssr scale df_model df_resid rsquared rsquared_adj fvalue llf aic bic aicc"
    for name in f"{numbers} edf s_e gcv press params bse tvalues pvalues knots bounds".split():
        assert np.isfinite(getattr(fit, name)).all(), name
    assert_allclose(fit.ssr, WEIGHTS @ fit.resid**2)
    assert_allclose(fit.model.exog @ fit.params, fit.fittedvalues, atol=1e-10)
    assert_allclose(fit.bse**2, np.diag(fit.cov_params()))
    unit = np.eye(fit.params.size)[1]
    assert_allclose(fit.f_test(unit).fvalue, fit.t_test(unit).tvalue ** 2)
    assert_allclose(fit.to_bspline()(NEW), fit.predict(NEW))
    assert_allclose(fit.pieces().c0, fit.predict(fit.pieces().left))
    assert fit.control_polygon().shape[1] == 2 and np.isfinite(fit.plus_params()).all()
    assert_allclose(
        fit.predict(NEW, 1), (fit.predict(NEW + 1e-6) - fit.predict(NEW - 1e-6)) / 2e-6, atol=1e-6
    )
    grid = np.linspace(1, 9, 8001)
    assert_allclose(
        fit.integral(1, 9).estimate, integrate.simpson(fit.predict(grid), x=grid), rtol=1e-5
    )
    assert 0 < fit.get_influence().hat_matrix_diag.sum() <= fit.edf + 1e-8
    assert fit.get_influence().summary_frame().shape == (90, fit.params.size + 6)
    assert fit.test_lack_of_fit().pvalue > 1e-3 and 0 <= fit.test_order().pvalue <= 1
    assert fit.wald_test_terms().pvalues[0] < 1e-9 and fit.summary2().tables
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
        assert np.isfinite(curve(fit, [11])).all()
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
