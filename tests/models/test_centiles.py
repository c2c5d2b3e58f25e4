"""SplineQuantReg, against statsmodels, a plain linear programme and simulated quantiles."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import spline_inference as si
from benchmarks import centiles
from spline_inference import bs_plus, bspline, rcs  # noqa: F401
from spline_inference.cli import main
from spline_inference.solve.check_loss import check_loss
from tests.samples import visits

ENGEL, LEVELS = sm.datasets.engel.load().data, [0.1, 0.5, 0.9]
DATA = visits().assign(y=lambda d: np.sin(6 * d.x) + (d.g == "b") + 3 * d.noise * (0.2 + d.z))


def fit(formula, data=DATA, q=LEVELS):
    return si.SplineQuantReg.from_formula(formula, data).fit(q=q)


@pytest.fixture(scope="module")
def several():
    return fit("y ~ s(x) + s(z) + g")


@pytest.mark.parametrize("q", [0.1, 0.5, 0.75])
@pytest.mark.parametrize("term", ["income", "rcs(income, 4)", "bs_plus(income, [800], degree=1)"])
def test_given_knots_against_statsmodels(term, q):
    ours, theirs = (
        fit(f"foodexp ~ {term}", ENGEL, q),
        smf.quantreg(f"foodexp ~ {term}", ENGEL).fit(q),
    )
    assert ours.check_loss <= check_loss(theirs.resid.to_numpy(), q) * (1 + 1e-12)
    assert_allclose(ours.prsquared, theirs.prsquared, rtol=1e-4)


def test_koenker_s_median_line():
    assert_allclose(fit("foodexp ~ income", ENGEL, 0.5).params, [81.48225, 0.560181], rtol=1e-6)


def test_fixing_the_far_rows_keeps_the_optimum():
    data = centiles.sample("skewed_wave", 0, 5_000)[0]
    found = fit("y ~ bspline(x, 6)", data, 0.9)
    table = found.model.exog
    dual = optimize.linprog(-data.y, A_eq=table.T, b_eq=0 * table[0], bounds=(-0.1, 0.9))
    assert_allclose(found.check_loss, -dual.fun, rtol=1e-9)


def test_standard_errors_follow_the_density():
    rng, x = np.random.default_rng(0), np.arange(8_000) % 2
    found = fit("y ~ x", {"x": x, "y": (1 + 3 * x) * rng.normal(size=x.size)}, 0.25)
    one = np.sqrt(0.25 * 0.75 / 4_000) / stats.norm.pdf(stats.norm.ppf(0.25))
    assert_allclose(found.bse, one * np.sqrt([1, 17]), rtol=0.1)
    assert_allclose(found.get_robustcov_results("HC0").bse, found.bse, rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", centiles.CENTILES)
def test_the_error_is_below_qgam_s(name):
    runs = [centiles.error_and_coverage(*centiles.sample(name, seed)) for seed in range(5)]
    error, covered = np.median(runs, axis=0)  # The peer's error is a median too.
    assert error < centiles.CENTILES[name][-1] and covered > 0.85


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spline_inference.SplineWarning")
@settings(max_examples=4)
@given(st.integers(0, 2**16), st.sampled_from(["bspline(x, 6) + z + g", "s(x) + s(z) + g"]))
def test_levels_never_cross_within_the_range(seed, terms):
    data = visits(seed, 90).assign(y=lambda d: d.noise * d.x**2 * d.z)
    found, rng = fit(f"y ~ {terms}", data, [0.3, 0.4, 0.5]), np.random.default_rng(0)
    box = {
        key: np.interp(rng.beta(0.3, 0.3, 5_000), [0, 1], [data[key].min(), data[key].max()])
        for key in "xz"
    }
    assert (np.diff(found.predict(box | {"g": rng.choice(list("abc"), 5_000)})) > -1e-9).all()


@pytest.mark.filterwarnings("ignore::spline_inference.AssumptionWarning")
def test_nor_between_the_rows_of_a_term_with_several_columns():
    found = fit("foodexp ~ bs(income, df=9)", ENGEL, [0.4, 0.45, 0.5, 0.55])
    incomes = np.linspace(ENGEL.income.min(), ENGEL.income.max(), 3_001)
    assert np.diff(found.predict({"income": incomes})).min() > -1e-6


def test_a_lone_far_row_does_not_pinch_the_curves():
    far = fit("foodexp ~ s(income)", ENGEL).predict({"income": [ENGEL.income.max()]})
    assert np.ptp(far.to_numpy()) > 500


@pytest.mark.slow
def test_units_do_not_matter():
    other = ENGEL.assign(income=ENGEL.income / 1e3 + 7, foodexp=ENGEL.foodexp * 1e-4 - 1)
    first, second = (fit("foodexp ~ s(income)", table).predict() for table in (ENGEL, other))
    assert_allclose((second + 1) * 1e4, first, rtol=1e-4)


def test_each_level_has_its_questions_and_tests(several):
    low, middle, high = several.by_quantile.values()
    assert list(several.predict(DATA)) == LEVELS and several.params.shape[1] == 3
    assert_allclose((several.resid < 0).mean(), LEVELS, atol=0.02)
    assert (
        low.average_slope(term="z").conf_int()[1] < 0 < high.average_slope(term="z").conf_int()[0]
    )
    assert middle.test_terms().pvalue["s(z)"] > 0.05 > high.test_terms().pvalue["s(z)"]
    assert high.test_terms().edf["s(z)"] > 0.5
    assert (
        middle.extrema("x").kind.tolist() == ["max", "min"]
        and middle.test_linear("x").pvalue < 1e-9
    )
    assert abs(middle.params["g[T.b]"] - 1) < 3 * middle.bse["g[T.b]"] < 0.3


def test_centiles(several):
    for q, curve in several.predict(DATA).items():
        assert_allclose(several.centile_of(DATA.assign(y=curve)), q, atol=1e-9)
    new = visits(1, 2_000).assign(
        y=lambda d: np.sin(6 * d.x) + (d.g == "b") + 3 * d.noise * (0.2 + d.z)
    )
    with pytest.warns(si.ExtrapolationWarning):
        found = several.centile_of(new)
    assert np.abs(found - stats.norm.cdf(new.noise / 0.3)).mean() < 0.06
    assert several.centile_of(DATA[:2].assign(y=[np.nan, 1e9])).round(2).fillna(-1).tolist() == [
        -1,
        1,
    ]
    with pytest.raises(si.InputError, match="response"):
        several.centile_of(DATA.drop(columns="y"))


@pytest.mark.slow
def test_saving_plots_and_reports(tmp_path):
    found = fit("np.log(foodexp) ~ s(np.log(income))", ENGEL)
    for other in (si.load(found.save(tmp_path / "fit.json")), pickle.loads(pickle.dumps(found))):
        assert other.summary().as_text() == found.summary().as_text()
        assert_allclose(other.centile_of(ENGEL), found.centile_of(ENGEL))
        assert [line.get_label() for line in other.plot().axes[0].lines] == [
            "q = 0.9",
            "q = 0.5",
            "q = 0.1",
        ]
    assert (
        "Quantile 0.9. The"
        in si.load(tmp_path / "fit.json").report(tmp_path / "fit.html").read_text()
    )
    one = si.load(found.by_quantile[0.5].save(tmp_path / "one.json"))
    pd.testing.assert_frame_equal(
        *(result.get_prediction(ENGEL).summary_frame() for result in (one, found.by_quantile[0.5]))
    )


@pytest.mark.parametrize("q", [0, 1, 50, np.nan, [], [0.5, 0.5], "0.5", None])
def test_bad_levels(q):
    with pytest.raises(si.InputError, match="q is"):
        fit("y ~ x", q=q)


def test_warnings_name_their_cause():
    with pytest.warns(si.AssumptionWarning, match="0.999 is too extreme for 400 rows"):
        fit("y ~ x", q=[0.5, 0.999])
    with pytest.warns(si.AssumptionWarning, match="mostly ties, at 0"):
        found = fit("y ~ s(x)", DATA.assign(y=np.maximum(DATA.y - 1, 0)))
    assert np.isfinite(found.bse.to_numpy()).all()


def test_the_command(tmp_path, capsys):
    ENGEL.to_csv(path := str(tmp_path / "engel.csv"), index=False)
    call = [path, "foodexp ~ rcs(income, 3)", "--quantiles", "0.25,0.75"]
    assert main([*call, "--json", "--predict", path, "--save", str(tmp_path / "fit.json")]) == 0
    found = json.loads(capsys.readouterr().out)
    assert list(found["params"]) == ["0.25", "0.75"]
    expected = si.load(tmp_path / "fit.json").predict(ENGEL)[0.75]
    assert_allclose([row["q0.75"] for row in found["predictions"]], expected)
    with pytest.raises(SystemExit):
        main([*call, "--family", "poisson"])


def test_a_group_for_each_row_is_refused():
    rng = np.random.default_rng(1)
    data = {"x": rng.uniform(size=300), "id": np.arange(300), "y": rng.normal(size=300)}
    with pytest.raises(si.InputError, match=r"random_effect\(id\) has a group for each row"):
        si.SplineQuantReg.from_formula("y ~ s(x) + random_effect(id)", data)
