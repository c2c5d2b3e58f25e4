import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import spline_inference as si
from benchmarks import after_selection
from spline_inference.resampling import draws as drawing
from tests.formula.test_terms import frame
from tests.models.test_contract import NEW, WEIGHTS, X, Y, fit_with  # noqa: F401
from tests.models.test_parametric import eight
from tests.samples import wave
from tests.storage.test_loaded import edited


@pytest.mark.slow
@pytest.mark.parametrize("covariance", [{}, {"cov_type": "HAC"}])
def test_every_model_allows_for_its_search(fit_with, covariance):  # noqa: F811
    fit = fit_with(Y, X, weights=WEIGHTS, covariance=covariance).resample(20)
    naive, honest = (fit.get_prediction(X, post_selection=flag) for flag in (False, True))
    assert_allclose(honest.predicted_mean, naive.predicted_mean)
    ratio = honest.se_mean.mean() / naive.se_mean.mean()
    assert ratio == 1 if fit.selection is None else 0.7 < ratio < 3 and ratio != 1
    assert 0.5 < fit.integral(2, 6, post_selection=True).se / fit.integral(2, 6).se < 3
    for order in (0, 1):
        found = fit.get_prediction(NEW, order, post_selection=True)
        assert (
            found.summary_frame(simultaneous=True).mean_ci_upper
            > found.summary_frame().mean_ci_upper
        ).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "options", "search"),
    [
        (si.SplineOLS, {"knots": 9}, "fit_backward"),
        (si.SplineOLS, {"knots": 9, "degree": 1}, "fit_stepwise"),
        (si.SplineOLS, {"knots": 5}, "fit_reduced_order"),
        (si.GeDS, {}, "fit"),
        (si.IchidaSpline, {}, "fit"),
    ],
)
def test_the_errors_are_those_of_fresh_fits_to_the_draws(kind, options, search, monkeypatch):
    draws, on_rows = [], drawing._on_rows

    def fit_to(y):
        return getattr(kind(y, X, **options), search)(cov_type="HC1")

    def noted(problem, pilot, errors, truth, rng):
        draws.append((pilot.at_rows(truth), drawn := on_rows(problem, pilot, errors, truth, rng)))
        return drawn

    monkeypatch.setattr(drawing, "_on_rows", noted)
    fit = fit_to(Y).resample(20)
    found, truths = fit.get_prediction(post_selection=True), np.array([curve for curve, _ in draws])
    fresh = [fit_to(drawn.sample.endog) for _, drawn in draws]
    assert len({refit.params.size for refit in fresh}) > 1
    squares = np.mean(np.square([refit.fittedvalues for refit in fresh] - truths), axis=0)
    gap = truths.mean(axis=0) - fit.fittedvalues
    least = fit.get_prediction().se_mean, abs(gap) / 2.5
    se = np.max([np.sqrt((squares + truths.var(axis=0)) / 2), *least], axis=0)
    assert_allclose(found.se_mean, se, rtol=1e-7)
    shift = np.sign(gap) * np.maximum(abs(gap) / 5, abs(gap) - se)
    assert_allclose(found.conf_int().mean(axis=1), fit.fittedvalues + shift, atol=1e-7)


def test_the_interval_of_a_false_segment_moves_to_the_truth():
    x = np.linspace(0, 1, 100)
    y = x + np.random.default_rng(7).normal(0, 0.1, 100)
    fit = si.SplineOLS(y, x, degree=1).fit_backward()
    plain, honest = (fit.slopes(post_selection=flag) for flag in (False, True))
    assert ((plain.lower > 1) | (plain.upper < 1)).any()
    assert ((honest.lower < 1) & (honest.upper > 1)).all()


def dropping(formula="y ~ z + bspline(x, 8)", **changes):
    rng = np.random.default_rng(0)  # simulated
    data = pd.DataFrame({"x": rng.uniform(size=400), "z": rng.normal(size=400)})
    data = data.assign(w=rng.normal(size=400), y=np.sin(14 * data.x) + 0.1 * rng.normal(size=400))
    data = data.assign(**changes)
    fit = si.SplineOLS.from_formula(formula, data).fit_stepwise(candidates="all")
    assert "z" not in fit.params
    return fit, data


@pytest.mark.slow
def test_a_report_after_stepwise_drops_a_variable(tmp_path):
    assert "after selection" in dropping()[0].report(tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_intervals_after_stepwise_drops_one_of_three():
    fit, data = dropping("y ~ z + w + bspline(x, 8)", y=lambda data: data.y + data.w)
    found = fit.get_prediction(data.head(), post_selection=True).se_mean
    assert (found < 0.1).all()
    assert_allclose(found, fit.get_prediction(post_selection=True).se_mean[:5])


@pytest.mark.slow
def test_a_dropped_variable_that_is_not_given_stands_at_its_mean(tmp_path):
    # Far from zero, and with an effect that some refits find.
    fit, data = dropping(y=lambda data: data.y + 0.005 * data.z, z=lambda data: data.z + 500)
    for result in (fit.resample(), si.load(fit.save(tmp_path / "fit.json"))):
        without, mean, far = (
            result.get_prediction({"x": [0.3], **z}, post_selection=True).se_mean
            for z in ({}, {"z": [data.z.mean()]}, {"z": [520.0]})
        )
        assert_allclose(without, mean)
        assert far > 2 * mean and result.integral(post_selection=True).se < 2 * result.integral().se


@pytest.mark.slow
def test_each_dropped_variable_counts_if_it_is_given():
    fit, data = dropping("y ~ z + w + bspline(x, 8)", y=lambda data: data.y + 0.005 * data.z)
    one, both, neither = (
        fit.get_prediction({"x": [0.3], **more}, post_selection=True).se_mean
        for more in ({"z": [20.0]}, {"z": [20.0], "w": [data.w.mean()]}, {})
    )
    assert_allclose(one, both)
    assert one > 2 * neither


def test_refits_saved_without_their_mean_row_ask_for_the_dropped_variable(tmp_path):
    fit, data = dropping()
    path = edited(
        fit.resample(20), lambda saved: saved["refits"].update(mean_row=None), tmp_path / "fit"
    )
    found, kept = (
        result.get_prediction(data, post_selection=True) for result in (si.load(path), fit)
    )
    assert_allclose(found.se_mean, kept.se_mean)
    with pytest.raises(si.InputError, match="refits need z"):
        si.load(path).get_prediction({"x": [0.3]}, post_selection=True)


@pytest.mark.parametrize(
    "search", ["fit_backward", "fit_stepwise", "fit_reduced_order", "fit_free_knots"]
)
@pytest.mark.slow
def test_formulas_with_several_terms(search):
    model = si.SplineOLS.from_formula(
        "y ~ g + bspline(x, 3) + q + q:bs_plus(x, 1, degree=1)", frame()
    )
    fit = getattr(model, search)(**{"restarts": 0} if "free" in search else {}).resample(20)
    for options in ({}, {"term": "bspline"}, {"derivative": {"q": 1}}):
        naive, honest = (
            fit.get_prediction(frame()[:40], post_selection=flag, **options)
            for flag in (False, True)
        )
        assert 0.6 < honest.se_mean.mean() / naive.se_mean.mean() < 4


def test_a_coordinate_of_a_curve():
    fit = si.ParametricSpline(eight(80)[0], closed=True).fit_backward().by_axis[0].resample(20)
    assert (
        0.7
        < fit.get_prediction(post_selection=True).se_mean.mean()
        / fit.get_prediction().se_mean.mean()
        < 3
    )


@pytest.mark.slow
def test_refits_are_seeded_shared_and_the_same_on_two_cores():
    fit = si.SplineOLS(*wave()[:2], knots=9).fit_backward()
    first, refits = fit.get_prediction(NEW, post_selection=True).se_mean, fit.refits
    fit.integral(post_selection=True)
    assert fit.refits is refits
    assert_allclose(fit.resample(n_jobs=2).get_prediction(NEW, post_selection=True).se_mean, first)
    assert not np.allclose(
        fit.resample(seed=1).get_prediction(NEW, post_selection=True).se_mean, first
    )


def test_draws_on_compressed_rows_match_draws_on_all_rows(monkeypatch):
    fit = si.SplineOLS(*wave()[:2], knots=5, degree=1).fit_backward()
    compressed = fit.resample(800).get_prediction(NEW, post_selection=True).se_mean
    monkeypatch.setattr(type(fit._fit.procedure), "span", lambda self, design: None)
    assert_allclose(
        fit.resample(800).get_prediction(NEW, post_selection=True).se_mean, compressed, rtol=0.1
    )


def test_without_rows_they_must_have_been_made():
    fit = si.SplineOLS(*wave()[:2], knots=9).fit_backward()
    fit.remove_data()
    with pytest.raises(si.RowsUnavailableError, match="resample"):
        fit.get_prediction(NEW, post_selection=True)


def test_the_band_of_a_line_is_working_and_hotellings():
    fit = si.SplineOLS(*wave()[:2], degree=1, bounds=(-1e3, 1e3)).fit()
    found = fit.get_prediction(np.linspace(-60, 70, 9)).summary_frame(simultaneous=True)
    multiplier = (found.mean_ci_upper - found["mean"]) / found.mean_se
    assert_allclose(multiplier, np.sqrt(2 * stats.f.isf(0.05, 2, 118)), rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ww", "broken line"])
def test_coverage_after_elimination(name):
    table = after_selection.runs(after_selection.after_search, 150, name, "backward", refits=40)
    assert table.naive.mean() < table.pointwise.mean() and 0.92 < table.pointwise.mean() < 0.98


@pytest.mark.slow
def test_coverage_with_correlated_errors():
    rng, x, covered = np.random.default_rng(0), np.linspace(0, 1, 400), []
    for _ in range(80):
        y = np.sin(6 * x) + signal.lfilter([0.2], [1, -0.6], rng.normal(size=400))
        fit = si.SplineOLS(y, x, knots=5).fit_backward(cov_type="HAC", cov_kwds={"maxlags": 10})
        low, high = fit.resample(40, seed=rng).get_prediction(post_selection=True).conf_int().T
        covered.append(np.mean((low < np.sin(6 * x)) & (np.sin(6 * x) < high)))
    assert 0.90 < np.mean(covered) < 0.98
