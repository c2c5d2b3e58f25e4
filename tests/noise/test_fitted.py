"""A fit states its noise, draws it, and keeps it."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spline_inference as si
from benchmarks import scenarios
from spline_inference.cli import main

_rng = np.random.default_rng(0)  # simulated
X = np.linspace(0, 1, 200)
ERRORS = {
    "independent": _rng.normal(size=200),
    "correlated": scenarios.autoregressive(_rng, 200, 0.7),
    "unequal": 20 ** np.sin(np.pi * X) / 9 * _rng.normal(size=200),
    "heavy": _rng.normal(size=200) + 20 * (np.arange(200) % 50 == 9),
}
DATA = pd.DataFrame({"x": X, "y": np.sin(5 * X) + 0.1 * 3**X * ERRORS["correlated"]})
DATA.loc[[9, 120], "y"] += 9
DATA["day"] = pd.date_range("2020", periods=200)
EVERY = ["correlated", "unequal", "heavy"]


@pytest.mark.parametrize("kind", ERRORS)
def test_residuals_that_reject_independence_name_the_option(kind):
    order = np.random.default_rng(0).permutation(200)
    y, x = (X + ERRORS[kind])[order], X[order]
    notes = " ".join(si.SplineOLS(y, x, degree=1).fit().summary().notes)
    assert (f'Pass noise="{kind}".' in notes) == ("reject" in notes) == (kind != "independent")
    fit = si.SplineOLS(y, x, degree=1, noise="auto").fit()
    assert fit.noise.kinds == (kind,) and "reject" not in " ".join(fit.summary().notes)


def test_a_covariance_that_allows_for_it_silences_that_note():
    model = si.SplineOLS(ERRORS["correlated"], X, degree=1)
    assert "reject" not in " ".join(model.fit(cov_type="HAC").summary().notes)
    streamed = si.SplineOLS.from_chunks([(ERRORS["correlated"], X)], degree=1, bounds=(0, 1))
    assert 'noise="correlated"' in " ".join(streamed.fit().summary().notes)


def test_heavy_tails_on_a_response_of_mostly_zeros_warn():
    with pytest.warns(si.AssumptionWarning, match="Much of y has one value"):
        si.SplineOLS(np.maximum(ERRORS["independent"] - 0.5, 0), X, noise="heavy").fit()


def test_noise_that_is_wider_than_y_warns():
    data, noise = sm.datasets.grunfeld.load_pandas().data, si.Correlated(1, "year", "firm")
    model = si.SplineOLS.from_formula("invest ~ bspline(value, 2)", data, noise=[noise, "auto"])
    with pytest.warns(si.AssumptionWarning, match="wider than y itself"):
        assert "wider than y" in model.fit().summary().notes[1]


def test_on_the_command_line_groups_are_separate_series(tmp_path, capsys):
    data = DATA.assign(g=DATA.index % 2, t=DATA.index // 2)
    data.to_csv(path := str(tmp_path / "data.csv"))
    assert not main([path, "y ~ bspline(x, 3)", "--time", "t", "--groups", "g", "--json"])
    found = json.loads(capsys.readouterr().out)
    fit = si.SplineOLS.from_formula(
        "y ~ bspline(x, 3)", data, noise=si.Correlated(1, "t", "g")
    ).fit()
    assert_allclose(list(found["bse"].values()), fit.bse)


def test_an_independent_fit_has_a_noise_too():
    fit = si.GeDS(DATA.y, DATA.x).fit()
    assert (fit.noise.kinds, fit.noise.rho, fit.noise.tail_df) == (("independent",), 0, np.inf)
    assert_allclose(fit.noise.sd([0.2, np.nan]), [np.sqrt(fit.scale), np.nan])
    assert not fit.noise.outliers.any()


@pytest.mark.slow
@pytest.mark.parametrize("model", [si.SplineOLS, si.SmoothingSpline, si.AutoSpline])
def test_it_is_stated_drawn_and_kept(model, tmp_path):
    options = {"knots": 3} if model is si.SplineOLS else {}
    fit = model.from_formula("y ~ day", DATA, noise=EVERY, **options).fit()
    line = fit.summary().notes[0]
    assert line.startswith(f"Noise: AR(1) along day, rho = {fit.noise.rho:.3g}; sd from")
    (marks,) = [
        artist
        for artist in fit.plot(fig=Figure()).axes[0].collections
        if artist.get_label() == "outliers"
    ]
    assert_allclose(marks.get_offsets()[:, 1], DATA.y[[9, 120]])
    assert abs(fit.wresid[~fit.noise.outliers].autocorr()) < 0.2 and fit.wresid[9] > 3
    expected, text = fit.get_prediction(DATA).summary_frame(), fit.summary().as_text()
    loaded, copy = si.load(fit.save(tmp_path / "fit.json")), pickle.loads(pickle.dumps(fit))
    copy.remove_data()
    for restored in (loaded, copy):
        assert_allclose(restored.get_prediction(DATA).summary_frame(), expected)
        assert_allclose(restored.noise.sd(DATA), fit.noise.sd())
        assert restored.summary().as_text() == text and restored.noise.kinds == tuple(EVERY)
    with pytest.raises(si.RowsUnavailableError):
        _ = loaded.noise.outliers


@pytest.mark.slow
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-6, 1e7), (1e5, -1e-8)])
def test_units_and_the_order_of_rows_do_not_matter(x_unit, y_unit):
    other = DATA.sample(frac=1, random_state=0)
    plain, moved = (
        si.AutoSpline(DATA.y, DATA.x),
        si.AutoSpline((other.y + 50) * y_unit, (other.x + 9) * x_unit),
    )
    assert_allclose(moved.fit().resid.sort_index() / y_unit, plain.fit().resid, atol=1e-5)


def test_the_command_line(tmp_path, capsys):
    DATA.sample(frac=1, random_state=0).to_csv(path := str(tmp_path / "data.csv"))
    assert not main(
        [path, "y ~ bspline(x, 3)", "--noise", "heavy,unequal", "--time", "day", "--json"]
    )
    found = json.loads(capsys.readouterr().out)["noise"]
    fit = si.SplineOLS.from_formula("y ~ bspline(x, 3)", DATA, noise=EVERY).fit()
    assert found["kinds"] == EVERY
    assert_allclose([found["rho"], found["tail_df"]], [fit.noise.rho, fit.noise.tail_df], rtol=1e-5)
    for wrong in (["--method", "geds"], ["--method", "fixed", "--stream"]):
        with pytest.raises(SystemExit):
            main([path, "y ~ x", "--noise", "heavy", *wrong])
        assert "--noise" in capsys.readouterr().err


def subjects():
    """Simulated: 30 subjects on 10 days, each with its own level and its own AR(1) errors."""
    rng = np.random.default_rng(0)
    subject, day = np.divmod(np.arange(300), 10)
    errors = np.concatenate([scenarios.autoregressive(rng, 10, 0.8) for _ in range(30)])
    y = day + rng.normal(size=30)[subject] + errors
    return pd.DataFrame({"subject": subject, "day": day, "y": y})


def test_one_series_is_not_advised_across_subjects_nor_fitted_in_silence():
    def fit(noise):
        formula = "y ~ day + random_effect(subject)"
        return si.SplineGAM.from_formula(formula, subjects(), noise=noise).fit()

    assert "Correlated(time=..., groups=...)" in " ".join(fit("independent").summary().notes)
    with pytest.warns(si.AssumptionWarning, match="across the groups of subject"):
        fit("correlated")
    assert fit(si.Correlated(time="day", groups="subject")).noise.rho > 0.5


def test_a_curve_that_its_correlated_noise_has_left_aside_gets_a_warning():
    y = np.sin(np.pi * X) + 0.01 * ERRORS["independent"]
    with pytest.warns(si.AssumptionWarning, match="misses the middle of the rows"):
        fit = si.SplineOLS(y, X, degree=1, noise=si.Correlated(rho=0.995)).fit()
    assert fit.resid.mean() > y.std()


@pytest.mark.parametrize("noise", ["independent", "correlated"])
@pytest.mark.parametrize("period", [7, 12])
def test_a_season_is_noted_with_its_period_and_saved(noise, period, tmp_path):
    def notes(y):
        fit = si.SplineOLS(y, X, knots=2, noise=noise).fit()
        return " ".join(si.load(fit.save(tmp_path / "fit.json")).summary().notes)

    season = 3 * (np.arange(200) % period == 0) + np.sin(2 * np.pi * np.arange(200) / period)
    assert f"Residuals {period} rows apart" in notes(season + ERRORS["correlated"])
    assert "rows apart" not in notes(ERRORS["correlated"]) + notes(ERRORS["heavy"])
