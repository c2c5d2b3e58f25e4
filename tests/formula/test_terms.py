"""One contract for every term, in statsmodels' own models under both engines."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Poisson

import spline_inference as si
from spline_inference import bs_nodes, bs_plus, bspline  # noqa: F401
from tests.samples import B_X, B_Y

TERMS = [
    "bspline(x, 3)",
    "bspline(x, [3, 6], degree=2, continuity=[0, 1])",
    "bspline(x, 3, natural=True, placement='uniform')",
    "bspline(x, 3, periodic=True, bounds=(0, 10))",
    "bspline(day, 2)",
    "bs_plus(x, 2)",
    "bs_plus(x, [4], degree=0)",
    "bs_plus(x, [3, 6], degree=1) * C(g)",
    "q * bs_plus(x, 2, degree=0)",
    "bs_nodes(x, z, 2, [0], degree=(1, 0))",
    "bs_nodes(x, z, [3, 6], [0], degree=1, nodes=[(3, None), (6, 0)])",
]
B = pd.DataFrame({"x": B_X, "y": B_Y})


def frame(seed=0, size=300):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(0, 10, size), "g": rng.choice(list("abc"), size)})
    data["z"], data["q"], data["w"] = (
        rng.uniform(-2, 2, size),
        rng.normal(size=size),
        rng.uniform(1, 2, size),
    )
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta((data.x * 100).round(), unit="D")
    data["y"] = np.sin(data.x) + (data.x > 5) * (data.q + data.z) + 0.3 * rng.normal(size=size)
    data["count"] = rng.poisson(np.exp(np.sin(data.x)))
    return data


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)
    elif request.param != "patsy":
        pytest.skip("this statsmodels has only patsy")


@pytest.mark.parametrize("term", TERMS)
def test_contract(term, engine):
    data = frame()
    data.loc[5, ["x", "day", "z"]] = np.nan
    stock = smf.wls(f"y ~ {term}", data, weights=data.w).fit()
    ours = si.SplineOLS.from_formula(f"y ~ {term}", data, weights="w").fit()
    assert stock.nobs == 299 and stock.df_model == len(stock.params) - 1
    assert_allclose(stock.predict(data.iloc[:2]), stock.fittedvalues.iloc[:2])
    assert_allclose(ours.predict(data.iloc[:7]), stock.predict(data.iloc[:7]))
    assert_allclose(np.sort(ours.params), np.sort(stock.params), rtol=1e-7)
    numbers = ["jump", "se", "F", "df", "pvalue"]
    assert_allclose(si.test_knots(stock)[numbers], ours.test_knots()[numbers], rtol=1e-6)
    poisson = smf.glm(f"count ~ {term}", data, family=Poisson()).fit()
    assert_allclose(poisson.predict(data.iloc[:1]), poisson.fittedvalues.iloc[:1])
    assert smf.ols(f"y ~ {term}", data).fit().predict(data.iloc[5:7]).isna().tolist() == [
        True,
        False,
    ]


def test_a_poisson_model_tests_its_knots(engine):
    fit = smf.glm("count ~ bs_plus(x, [2, 5], degree=1)", frame(), family=Poisson()).fit()
    assert_allclose(si.test_knots(fit).pvalue, fit.pvalues.iloc[2:])
    with pytest.raises(si.InputError, match="no bspline"):
        si.test_knots(smf.ols("y ~ x", frame()).fit())


def test_plus_columns_are_what_they_say():
    found = patsy.dmatrix("bs_plus(x, [1], degree=1, continuity=-1) - 1", {"x": np.arange(4)})
    assert_allclose(found, [[0, 0, 0], [1, 1, 0], [2, 1, 1], [3, 1, 2]])
    assert list(bs_plus(B.x, [5.5], degree=2).columns) == ["x", "x^2", "x[5.5]^2"]


def test_knots_in_a_variable_are_copied():
    knots = [5.5]
    formula = "y ~ bs_plus(x, knots)"
    fits = smf.ols(formula, B).fit(), si.SplineOLS.from_formula(formula, B).fit()
    knots[0] = 2
    for fit in fits:
        assert_allclose(fit.predict({"x": [4]}), 5.190694, atol=1e-6)


def test_a_prefixed_term_is_right_or_refused():
    new, right = pd.DataFrame({"x": [2, 3, 4]}), [3.043465, 4.058072, 5.190694]
    with pytest.raises(patsy.PatsyError, match="bare name"):
        smf.ols("y ~ si.bspline(x, 1)", B)
    for term in ("si.bs_plus(x, [5.5])", "si.bspline(x, [5.5], bounds=(0, 11))"):
        assert_allclose(smf.ols(f"y ~ {term}", B).fit().predict(new), right, atol=1e-6)
    assert_allclose(
        si.SplineOLS.from_formula("y ~ si.bspline(x, 1)", B).fit().predict(new), right, atol=1e-6
    )


def test_knots_of_a_glm_with_frequency_weights():
    data = frame()
    data["y"] = np.random.default_rng(0).poisson(np.exp(0.4 * np.abs(data.x - 5)))
    options = {"family": sm.families.Poisson(), "freq_weights": np.full(len(data), 3)}
    fit = smf.glm("y ~ bs_plus(x, [5], degree=1)", data, **options).fit()
    assert_allclose(si.test_knots(fit).F, fit.tvalues.iloc[-1] ** 2)
