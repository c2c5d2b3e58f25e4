"""Whose knots move, and knots that the data cannot place."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize

import spline_inference as si

YEARS = np.arange(2000.0, 2021)
ADJUSTED = "y ~ rcs(z, 4) + bs_plus(x, 1, degree=1)"


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(0, 10, (2, 300))
    mean = 0.5 * np.maximum(x - 6, 0) + np.sin(z / 2)
    y, events = mean + rng.normal(0, 0.3, 300), rng.poisson(np.exp(mean))
    return pd.DataFrame({"x": x, "z": z, "g": rng.choice(["a", "b"], 300), "y": y, "n": events})


def test_only_the_named_term_moves_and_it_finds_the_least_squares(data):
    model = si.SplineOLS.from_formula(ADJUSTED, data)
    fit = model.fit_free_knots(term="x", restarts=2)
    assert_allclose(fit.knots["rcs(z, 4)"], model.fit().knots["rcs(z, 4)"])

    def ssr(knot):
        formula = f"y ~ rcs(z, 4) + bs_plus(x, [{knot}], degree=1)"
        return si.SplineOLS.from_formula(formula, data).fit().ssr

    twin = optimize.minimize_scalar(ssr, bounds=(5, 7))
    assert fit.ssr == pytest.approx(twin.fun, rel=1e-6)
    assert fit.edf == model.fit().edf + 1 and len(fit.knot_conf_int()) == 1
    assert fit.test_terms().edf.to_dict() == {"rcs(z, 4)": 3, "bs_plus(x, 1, degree=1)": 3}


@pytest.mark.parametrize("options", [{}, {"criterion": "bic"}, {"cov_type": "HC1"}])
@pytest.mark.parametrize("how", [{}, {"noise": "unequal"}, {"family": "poisson"}])
@pytest.mark.slow
def test_the_other_knots_stay_in_every_search_and_after_saving(data, how, options, tmp_path):
    kind, response = (si.SplineGLM, "n") if "family" in how else (si.SplineOLS, "y")
    model = kind.from_formula(f"{response} ~ rcs(z, 4) + bs_plus(x, 2, degree=1) * g", data, **how)
    fit = model.fit_free_knots(term="x", restarts=1, **options)
    assert_allclose(fit.knots["rcs(z, 4)"], model.fit().knots["rcs(z, 4)"])
    loaded = si.load(fit.save(tmp_path / "fit.json"))
    assert set(loaded.knot_conf_int().term) == {"bs_plus(x, 2, degree=1)"}
    pd.testing.assert_frame_equal(loaded.test_terms(), fit.test_terms())


def test_refits_leave_the_other_knots_alone(data):
    fit = si.SplineOLS.from_formula(ADJUSTED, data).fit_free_knots(term=["x"], restarts=1)
    fit.resample(20)
    given = fit._estimate.design.margins[0].space.knots
    for refit in fit._fit.refits.groups:
        assert_allclose(refit.design.margins[0].space.knots, given)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A knot ran into the bound at z")
def test_by_default_all_move_and_the_summary_says_so(data):
    fit = si.SplineOLS.from_formula(ADJUSTED, data).fit_free_knots(restarts=0)
    assert fit.knot_conf_int().term.nunique() == 2 and "term=" in str(fit.summary())


@pytest.mark.parametrize(
    ("term", "message"), [("w", "names no single"), ("g", "name one spline"), (3, "term is 3")]
)
def test_a_term_that_cannot_move_is_refused(data, term, message):
    with pytest.raises(si.InputError, match=message):
        si.SplineOLS.from_formula(ADJUSTED + " + g", data).fit_free_knots(term=term)


def series(odd_year, seed, copies=1):
    year = np.tile(YEARS, copies)
    mean = 900 * np.exp(-0.02 * (year - 2000)) * np.where(year == odd_year, 0.6, 1)
    return pd.DataFrame({"year": year, "deaths": np.random.default_rng(seed).poisson(mean)})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 5))
@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize("odd_year", [2000, 2020])
def test_the_slope_of_a_lone_end_admits_every_knot_that_fits_as_well(odd_year, copies, seed):
    data, last = series(odd_year, seed, copies), odd_year == 2020
    model = si.SplineGLM.from_formula("deaths ~ bspline(year, 1, degree=1)", data, family="poisson")
    with pytest.warns(si.RankWarning, match="do not place the knot"):
        fit = model.fit_free_knots(restarts=3)
    segment, knot = fit.slopes().iloc[-1 if last else 0], fit.knot_conf_int().iloc[0]
    assert segment.end - segment.start >= 1 - 1e-9
    for place in (2019 if last else 2000) + np.array([0.01, 0.5, 0.99]):
        columns = np.c_[np.minimum(data.year - place, 0), np.maximum(data.year - place, 0)]
        twin = sm.GLM(data.deaths, sm.add_constant(columns), sm.families.Poisson()).fit()
        assert segment.lower < twin.params.iloc[1 + last] < segment.upper
        assert knot.lower < place < knot.upper
    # The drop itself is sure, so one limit is finite.
    assert segment.upper < 0 if last else segment.lower > 0


@pytest.mark.parametrize("degree", [1, 2])
def test_only_what_the_knot_changes_loses_its_standard_error(degree):
    y = 0.1 * (YEARS - 2000) + 0.01 * (-1) ** (YEARS + 1) - 3 * (YEARS == 2020)
    with pytest.warns(si.RankWarning, match="x = 2019"):
        fit = si.SplineOLS(y, YEARS, knots=[2019.6], degree=degree).fit_free_knots(restarts=0)
    se = fit.get_prediction([2010, 2019.5, 2020]).se_mean
    assert np.isfinite(se).tolist() == [True, False, True]
    assert fit.knot_conf_int(method="delta").upper[0] == 2020


@pytest.mark.slow
def test_a_report_tells_that_the_slope_of_a_lone_end_is_open(tmp_path):
    data, formula = series(2020, 1), "deaths ~ bspline(year, 1, degree=1)"
    with pytest.warns(si.RankWarning):
        fit = si.SplineGLM.from_formula(formula, data, family="poisson").fit_free_knots(restarts=1)
    assert (
        "it falls, but the rows do not fix how steeply"
        in fit.report(tmp_path / "p.html").read_text()
    )


def test_a_knot_that_runs_into_a_bound_is_named():
    x = np.linspace(0, 10, 101)
    y = (
        np.where(x < 2, 5 * (x - 2), 0)
        + 0.3 * (x - 2) ** 2 * (x > 2)
        + 0.01 * (-1) ** np.arange(101)
    )
    model = si.SplineOLS.from_formula("y ~ rcs(x, [2, 3, 4, 9])", {"x": x, "y": y})
    with pytest.warns(si.BoundaryWarning, match="ran into the bound"):
        model.fit_free_knots(restarts=0)


def test_a_shared_knot_is_placed_by_the_group_that_has_the_rows():
    x = np.r_[np.linspace(0, 10, 40), np.linspace(0, 6, 20), 10]
    data = pd.DataFrame({"x": x, "g": ["a"] * 40 + ["b"] * 21})
    data["y"] = np.maximum(x - 7, 0) + np.random.default_rng(0).normal(0, 0.1, 61)
    model = si.SplineOLS.from_formula("y ~ bs_plus(x, 1, degree=1) * g", data)
    fit = model.fit_free_knots(restarts=2)
    assert fit.knot_conf_int().se[0] < 0.2
    assert fit.slopes(at={"g": "b"}).se.between(0.001, 0.2).all()
