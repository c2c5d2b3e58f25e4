"""Rows that lack a predictor, kept with a level of their own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.cli import main
from spline_inference.sklearn import SplineRegressor

pytestmark = pytest.mark.filterwarnings("ignore::spline_inference.ExtrapolationWarning")
FORMULA = "y ~ s(x) + z + g"


def simulate(rows=400, seed=0, level=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(size=(rows, 2)), columns=["x", "z"])
    data["g"], lacks = rng.choice(list("ab"), rows), rng.uniform(size=rows) < 0.25
    data["y"] = np.sin(6 * data.x) + data.z + level * lacks + rng.normal(0, 0.3, rows)
    return data.assign(x=data.x.mask(lacks))


def fit(data, formula=FORMULA, **options):
    return si.SplineGAM.from_formula(formula, data, missing="indicator", **options).fit()


DATA = simulate(level=2)


def test_a_plain_level_matches_least_squares_with_an_indicator():
    filled = DATA.assign(lacks=1.0 * DATA.x.isna(), x=DATA.x.fillna(DATA.x.mean()))
    twin = si.SplineOLS.from_formula("y ~ x + z + lacks", filled).fit()
    ours = fit(DATA, "y ~ x + z")
    assert ours.nobs == len(DATA)
    assert_allclose(ours.params, twin.params, atol=0.1 * twin.bse.min())


def test_complete_rows_give_the_ordinary_fit():
    complete = DATA.dropna()
    usual = si.SplineGAM.from_formula(FORMULA, complete).fit()
    assert_allclose(fit(complete).fittedvalues, usual.fittedvalues)


def test_a_row_gets_the_average_effect_and_the_level():
    results, row = fit(DATA), {"z": 0.5, "g": "a"}
    average = results.predict(DATA.dropna().assign(**row)).mean()
    level = results.predict(pd.DataFrame([row | {"x": np.nan}])).item() - average
    assert_allclose(level, results.params["missing(x)"], atol=0.01)
    assert abs(level - 2) < 0.2 and "missing(x)" in str(results.summary())
    assert "Missing, against the average" in [ax.get_title() for ax in results.plot().axes]


def test_any_predictor_may_be_missing_in_new_rows():
    new = pd.DataFrame({"x": [0.5, np.nan], "z": [np.nan, np.nan], "g": ["a", None]})
    assert np.isfinite(fit(DATA).get_prediction(new).summary_frame()).all(axis=None)


def test_intervals_follow_the_scatter_of_each_kind_of_row():
    new = simulate(4_000, seed=1, level=2)
    limits = fit(simulate(2_000, level=2)).get_prediction(new).summary_frame()
    widths = (limits.obs_ci_upper - limits.obs_ci_lower).groupby(new.x.isna()).mean() / 3.92
    assert_allclose(widths, [0.3, np.hypot(0.3, np.sin(6 * new.x).std())], rtol=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("lacking", [0, 2])
def test_intervals_cover_where_few_fitted_rows_lack_the_predictor(lacking):
    new, covered = simulate(500, seed=99).assign(x=np.nan), []
    for seed in range(12):
        data = simulate(300, seed).dropna().reset_index()
        results = fit(data.assign(x=data.x.mask(data.index < lacking)))
        limits = results.get_prediction(new).summary_frame()
        covered.append(new.y.between(limits.obs_ci_lower, limits.obs_ci_upper).mean())
    assert np.mean(covered) > 0.92


def test_chunks_and_saved_fits_answer_alike(tmp_path):
    results = fit(DATA)
    results.save(tmp_path / "fit.json")
    expected = results.get_prediction(DATA).summary_frame()
    assert_allclose(si.load(tmp_path / "fit.json").get_prediction(DATA).summary_frame(), expected)
    in_parts = fit([DATA[:100], DATA[100:]]).get_prediction(DATA).summary_frame()
    assert_allclose(in_parts, expected, atol=0.01)


@pytest.mark.parametrize("present", [2, 5])
def test_a_column_that_is_almost_all_missing_does_no_harm(present):
    data = DATA.assign(w=DATA.z.sample(frac=1, random_state=0).to_numpy())
    results = fit(data.assign(w=data.w.where(data.index < present)), FORMULA + " + s(w)")
    assert np.abs(results.predict(data) - fit(DATA).fittedvalues).max() < 0.3


def test_refusals():
    with pytest.raises(si.InputError, match="x is missing in every usable row"):
        fit(DATA.assign(x=np.nan))
    with pytest.raises(si.InputError, match="use SplineGAM"):
        si.SplineOLS.from_formula("y ~ x", DATA, missing="indicator")


def test_the_estimator_and_the_command_line(tmp_path, capsys):
    estimator = SplineRegressor(missing="indicator", interactions="auto")
    assert estimator.fit(DATA[["x", "z"]], DATA.y).score(DATA[["x", "z"]], DATA.y) > 0.8
    DATA.to_csv(tmp_path / "rows.csv", index=False)
    assert main([str(tmp_path / "rows.csv"), FORMULA, "--keep-missing", "--interactions"]) == 0
    assert "missing(x)" in capsys.readouterr().out


@pytest.mark.slow
def test_size_of_the_levels_test():
    pvalues = [fit(simulate(300, seed)).test_terms().pvalue["missing(x)"] for seed in range(300)]
    assert 0.015 < np.mean(np.less(pvalues, 0.05)) < 0.09
