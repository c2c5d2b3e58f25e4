"""What a report says, against what is known of the data."""

import html
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import spline_inference as si
from benchmarks.scenarios import autoregressive
from spline_inference.cli.indy import analyse
from spline_inference.report.advice import advice
from spline_inference.report.noise_notes import residual_warnings
from spline_inference.report.numbers import estimate_text, rounded
from spline_inference.report.overview import Overview
from spline_inference.report.pvalue_table import pvalue_table

X = np.linspace(0, 10, 200)
NOISE = np.random.default_rng(0).normal(size=200)


def told(fit, post_selection=False):
    """Return the sentences under all the panels."""
    overview = Overview(fit._fit, fit._presentation().shape, post_selection)
    return " ".join(text for name in overview.shares.index for text in overview.paragraphs(name))


def concerns(fit):
    return {
        finding.name: finding.text
        for finding in advice(fit._fit, fit._fit.diagnostics())
        if finding.concern
    }


@pytest.mark.slow
def test_the_first_command_tells_two_rising_segments(tmp_path):
    fit = analyse()[1]
    page = html.unescape(fit.report(tmp_path / "indy.html").read_text(encoding="utf-8"))
    found = re.findall(r"From (\S+) to (\S+) it rises by (\S+) \((\S+) to (\S+)\)", page)
    slopes = fit.slopes(post_selection=True)[["slope", "lower", "upper"]].to_numpy()
    twin = np.column_stack([[1, 33.5], [33.5, 61], slopes])
    assert np.array(found, dtype=float) == pytest.approx(twin, abs=0.0051)
    order = [
        page.index(phrase)
        for phrase in ("it rises", "its assumptions", "The terms", "Coefficients")
    ]
    assert order == sorted(order)


def test_a_peak_and_a_jump_are_told_with_their_places():
    text = told(si.AutoSpline(-((X - 4) ** 2) / 4 + 0.2 * NOISE, X).fit())
    place, lower, upper = map(
        float, re.search(r"peaks at x = (\S+) \((\S+) to (\S+)\)", text).groups()
    )
    assert 3.7 < lower <= min(place, 4) <= max(place, 4) <= upper < 4.3
    assert text.index("rises") < text.index("falls")
    nile = sm.datasets.nile.load().data
    text = told(si.AutoSpline(nile.volume, nile.year).fit())
    assert "level at 1,098 (" in text and "drops by about 250 at year = 1898.5" in text


def test_nothing_is_claimed_in_a_gap():
    rows = np.abs(X - 5) > 2
    text = told(si.SplineOLS((0.1 * NOISE - (X - 5) ** 2)[rows], X[rows], degree=2).fit())
    assert "peaks" not in text and "no rows from 2.96 to 7.04" in text
    assert "From 0 to 2.96 it rises" in text and "From 7.04 to 10 it falls" in text


def test_a_falling_transform_is_told_in_the_users_column():
    table = pd.DataFrame({"x": X + 1, "y": 5 / (X + 1) + 0.05 * NOISE})
    assert "From 1 to 11 it falls by 4.5" in told(
        si.SplineOLS.from_formula("y ~ bspline(I(1 / x), 1)", table).fit()
    )


def test_a_slope_in_a_logarithm_is_told_for_each_doubling():
    table = pd.DataFrame({"x": np.exp(X), "y": np.exp(2 * X + 0.01 * NOISE)})
    text = told(si.SplineOLS.from_formula("np.log(y) ~ bspline(np.log(x), degree=1)", table).fit())
    assert "against x is a straight line (as a function of np.log(x))" in text
    percent = re.search(r"rises by (\S+)% .* for each doubling of x", text)[1]
    assert float(percent) == pytest.approx(300, abs=0.5)


def test_a_smoother_that_follows_its_noise_is_not_called_fine():
    y = autoregressive(np.random.default_rng(0), 200, 0.9)
    assert "following the noise" in concerns(si.SmoothingSpline(y, X).fit(edf=120))["Independence"]


def test_loud_noise_in_the_middle_is_noticed():
    y = X + NOISE * np.where(np.abs(X - 5) < 1.7, 9, 1)
    fit = si.SplineOLS(y, X, knots=1).fit()
    assert "See the warning" in concerns(fit)["Equal variance"]
    assert 'noise="unequal"' in residual_warnings(fit._fit)[0]
    assert not concerns(si.SplineOLS(X + NOISE, X, knots=1).fit())


def test_correlation_is_tested_along_x_whatever_the_order_of_the_rows():
    rng = np.random.default_rng(1)
    y, order = X + autoregressive(rng, 200, 0.6), rng.permutation(200)
    fit = si.SplineOLS(y[order], X[order], knots=1).fit()
    assert "autocorrelated along x" in concerns(fit)["Independence"]
    assert 'noise="correlated"' in residual_warnings(fit._fit)[0]


def test_a_flexible_curve_does_not_hide_autocorrelation():
    def smooth(errors):
        data = {"x": X, "y": 3 * np.sin(1.4 * X) + errors}
        return si.SplineGAM.from_formula("y ~ s(x)", data).fit()

    fit = smooth(autoregressive(np.random.default_rng(2), 200, 0.8))
    assert fit._fit.checks()["correlation"] < 2 / np.sqrt(200)
    assert "independent errors would leave -0." in concerns(fit)["Independence"]
    assert 'Pass noise="correlated"' in residual_warnings(fit._fit)[0]
    assert not residual_warnings(smooth(NOISE)._fit)


def test_the_correlation_that_a_smoother_leaves_is_that_of_its_hat_matrix():
    x, weights = X[::5], np.linspace(1, 3, 40)

    def smooth(y):
        return si.SmoothingSpline(y, x, weights=weights).fit(lam=0.1)

    roots = np.sqrt(weights)
    hat = (
        roots[:, None] * np.column_stack([smooth(unit).fittedvalues for unit in np.eye(40)]) / roots
    )
    twin = -np.trace(hat, 1) / (40 - np.trace(hat))
    assert smooth(NOISE[:40])._fit.checks()["expected_correlation"] == pytest.approx(twin)


@pytest.mark.parametrize("right", ["bspline(x, 1)", "bspline(x, 1) + z"])
def test_a_binary_response_sorted_by_outcome(right):
    table = pd.DataFrame({"x": X, "z": NOISE[::-1], "y": 1 * (X / 5 + NOISE > 1)}).sort_values("y")
    fit = si.SplineOLS.from_formula(f"y ~ {right}", table).fit()
    assert list(concerns(fit)) == ["Response"]
    notes = " ".join(fit.summary().notes)
    assert "logistic" in notes and "correlated" not in notes


def test_a_count_is_noticed():
    y = np.random.default_rng(0).poisson(np.exp(X / 6))
    assert "SplineGLM" in " ".join(si.SplineOLS(y, X, knots=1).fit().summary().notes)


def test_a_smoother_of_pure_noise_has_no_effect_under_hac(tmp_path):
    y = autoregressive(np.random.default_rng(0), 200, 0.6)
    model = si.SmoothingSpline(y, X)
    plain, robust = model.fit(), model.fit(cov_type="HAC")
    assert plain.f_pvalue < 1e-6
    for result in (robust, si.load(robust.save(tmp_path / "fit.json"))):
        assert result.wald_test_terms().table.pvalue.item() == result.f_pvalue > 0.05
        assert float(pvalue_table(result._fit).rows[0][1]) > 0.05
    assert 'Prefer noise="correlated"' in " ".join(robust.summary().notes)


def test_hac_does_not_narrow_autosplines_band():
    model = si.AutoSpline(np.sin(X) + autoregressive(np.random.default_rng(0), 200, 0.6), X)
    plain, robust = (
        model.fit(cov_type=cov_type).get_prediction().se_mean for cov_type in ("bayesian", "HAC")
    )
    assert (robust >= plain * (1 - 1e-9)).all()


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [(4331.7, 250, "4,330"), (0.01947, 0.003, "0.0195"), (-0.001, 2, "0.0")],
)
def test_numbers_in_sentences(value, unit, text):
    assert rounded(value, unit) == text


def test_a_rise_is_not_measured_into_a_thin_tail():
    x = np.r_[X[:197], 25, 32, 40]
    fit = si.SplineOLS(np.sqrt(np.minimum(x, 10)) + 0.5 * NOISE, x, knots=[5, 12]).fit()
    assert re.search(r"From 0 to 9.7 it rises by .* Few rows lie above 9.7", told(fit))


def test_a_saved_fit_knows_its_thin_tail_and_its_gaps(tmp_path):
    x = -np.r_[X[:197], 25, 32, 40]
    fit = si.SplineOLS(np.sqrt(np.minimum(-x, 10)) + 0.5 * NOISE, x, knots=[-12, -5]).fit()
    assert re.search("Few rows lie below -9.7.* no rows from -40 to -32", told(fit))
    assert told(si.load(fit.save(tmp_path / "fit.json"))) == told(fit)


def test_a_flat_end_is_told_as_level_after_selection():
    model = si.SplineOLS(np.maximum(X, 5) + 0.3 * NOISE, X, knots=1, degree=1, flat="left")
    fit = model.fit_free_knots(restarts=1)
    fit.resample(20, seed=0)
    assert "the fit is held level" in told(fit, post_selection=True)


def test_a_jump_is_told_once_and_no_curve_goes_unmentioned():
    saw = si.SplineOLS(X % 5.01 + 0.1 * NOISE, X, knots=[5.01], degree=1, continuity=-1).fit()
    assert "drops by about 5" in told(saw) and "peaks" not in told(saw)
    assert Overview(saw._fit, "", False).features() == [["x", "jump", "5.01"]]
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(size=(200, 13))).add_prefix("x").assign(y=NOISE)
    formula = "y ~ " + " + ".join(f"rcs(x{number}, 3)" for number in range(13))
    text = told(si.SplineOLS.from_formula(formula, data).fit())
    assert text.count("The curve of y") == 12 and text.count("a curve, as drawn") == 1


def test_a_periodic_curve_is_never_called_level_for_joining_its_ends():
    text = told(si.SplineOLS(NOISE, X, knots=3, periodic=True, bounds=(0, 10.05)).fit())
    assert "no clear peak" in text and "level" not in text


def test_a_fall_is_not_split_at_a_periodic_seam():
    y = np.sin(0.2 * np.pi * X) + 0.1 * NOISE
    text = told(si.SplineOLS(y, X, knots=5, periodic=True, bounds=(0, 10.05)).fit())
    assert text.count("From ") == 1 and re.search(r"From 2.\d+ to 7.\d+ it falls by [12]", text)


def test_every_slope_has_its_unit():
    fit = si.SplineOLS(np.abs(X - 5) + 0.1 * NOISE, X, knots=[5], degree=1).fit()
    assert told(fit).count("for each unit of x") == 2


@pytest.mark.parametrize(("knot", "few"), [(9.82, True), (5, False)])
def test_a_jump_that_rests_on_a_few_rows_says_so(knot, few):
    fit = si.SplineOLS(5 * (knot < X) + NOISE, X, knots=[knot], degree=0).fit()
    assert ("That rests on the 4 rows beyond it" in told(fit)) == few


@pytest.mark.parametrize("found", [(6348, 220.7, 129_566), (2.6, 0.004, 5.2), (-2.6, -5.2, -0.004)])
def test_an_interval_that_excludes_zero_is_not_rounded_onto_it(found):
    shown = re.findall(r"-?[\d.]+", estimate_text(*found).replace(",", ""))
    assert np.array(shown, dtype=float) == pytest.approx(found, rel=0.1)


def test_a_sure_rise_is_told_where_the_whole_change_is_unclear():
    x = np.repeat(np.arange(4.0), [60, 60, 60, 8])
    y = np.interp(x, [0, 2, 3], [0, 1, 0.6]) + np.resize([1, -1], x.size)
    text = told(si.SplineOLS(y, x, degree=3).fit())
    assert re.search(r"is no clear change.* From 0 to \S+ it rises by .*, though", text)
    assert "though" not in told(si.SplineOLS(NOISE, X, knots=3).fit())


def test_a_run_of_outliers_that_was_set_aside_is_no_correlation():
    fit = si.SplineOLS(NOISE + 30 * (np.abs(X - 5) < 0.3), X, degree=1, noise="heavy").fit()
    assert fit.noise.outliers.sum() >= 12 and "Independence" not in concerns(fit)


def test_smooths_by_group_are_not_shown_as_an_interaction():
    data = pd.DataFrame({"x": X, "g": ["a", "b"] * 100, "y": np.sin(X) + 0.2 * NOISE})
    fit = si.SplineGAM.from_formula("y ~ s(x, by=g)", data).fit()
    assert [row[0] for row in pvalue_table(fit._fit).rows] == ["g", "f(x) by g"]
    assert "not that they are alike" in " ".join(fit.summary().notes)


@pytest.mark.slow
def test_the_warning_of_autocorrelation_is_rare_without_it_and_usual_with_it():
    rng = np.random.default_rng(3)

    def is_warned(rho):
        data = {"x": X, "y": 3 * np.sin(1.4 * X) + autoregressive(rng, 200, rho)}
        return (
            "correlated" in si.SplineGAM.from_formula("y ~ s(x)", data).fit()._fit.noise_symptoms()
        )

    assert sum(is_warned(0) for _ in range(200)) <= 2
    assert sum(is_warned(0.8) for _ in range(100)) >= 80
