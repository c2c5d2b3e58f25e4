"""Questions put to statsmodels' own fits."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import spline_inference as si
from spline_inference import bspline, rcs  # noqa: F401

KNOTS = [2.0, 4.0, 6.0, 8.0]
# In statsmodels 0.14 three models do not see the caller's names.
SCOPE = {"eval_env": patsy.EvalEnvironment.capture()} if sm.__version__.startswith("0.14") else {}
FITS = {
    "ols": lambda f, d: smf.ols(f"y ~ {f}", d).fit(cov_type="HC1"),
    "wls": lambda f, d: smf.wls(f"y ~ {f}", d, weights=d.t).fit(),
    "glm": lambda f, d: smf.glm(f"n ~ {f}", d, family=sm.families.Poisson(), exposure=d.t).fit(),
    "gee": lambda f, d: smf.gee(f"s ~ {f}", "id", d, family=sm.families.Binomial(), **SCOPE).fit(),
    "mixedlm": lambda f, d: smf.mixedlm(f"y ~ {f}", d, groups="id", missing="drop", **SCOPE).fit(),
    "quantreg": lambda f, d: smf.quantreg(f"y ~ {f}", d).fit(q=0.7),
    "phreg": lambda f, d: smf.phreg(f"t ~ {f}", d, status="s", **SCOPE).fit(),
    "logit": lambda f, d: smf.logit(f"s ~ {f}", d).fit(disp=False),
}


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    x, ids, eta = (x := rng.uniform(1, 9, 400)), np.arange(400) % 40, np.sin(x / 2.5) * 2 - 1
    columns = {"x": x, "id": ids, "z": rng.normal(size=400), "t": rng.exponential(np.exp(-eta))}
    columns |= {
        "y": eta + rng.normal(size=40)[ids] + rng.normal(size=400),
        "n": rng.poisson(np.exp(eta)),
    }
    table = pd.DataFrame(columns | {"s": 1 * (rng.logistic(size=400) < eta)}, np.arange(400)[::-1])
    return table.assign(z=table.z.mask(table.index == 7))


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)
    elif request.param == "formulaic":
        pytest.skip("This statsmodels has only patsy.")
    return request.param


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_contrasts_and_tests_are_those_of_statsmodels(table, engine, name):
    stock = FITS[name]("rcs(x, [2, 4, 6, 8]) + z", table)
    ours, size = si.from_statsmodels(stock), stock.model.exog.shape[1]
    spline_columns = [
        at for at, column in enumerate(stock.model.exog_names) if column.startswith("rcs")
    ]
    rows = np.zeros((3, size))
    rows[:, spline_columns] = (columns := rcs(np.array([1.5, 3, 8.5, 5]), KNOTS))[:3] - columns[3]
    twin = stock.t_test(rows)
    found = ours.get_contrast([1.5, 3, 8.5], 5).summary_frame()
    assert_allclose(found.T, [twin.effect, twin.sd, *twin.conf_int().T, twin.pvalue], rtol=1e-8)
    bends, covariance = np.asarray(stock.params)[spline_columns[1:]], np.asarray(stock.cov_params())
    wald = bends @ np.linalg.solve(
        covariance[np.ix_(spline_columns[1:], spline_columns[1:])], bends
    )
    assert ours.test_linear().statistic == pytest.approx(wald / 2, rel=1e-8)
    pd.testing.assert_frame_equal(ours.test_knots().iloc[:, 1:], si.test_knots(stock).iloc[:, 1:])
    (ax,) = ours.plot(reference=5).axes
    assert ax.get_yscale() == ("linear" if name in ("ols", "wls", "mixedlm", "quantreg") else "log")
    assert len(ours.plot().axes) == 1 + (name not in ("glm", "phreg"))


def test_a_link_takes_predictions_and_levels_to_the_mean(table):
    stock = smf.glm("s + I(1 - s) ~ bspline(x, 1)", table, family=sm.families.Binomial()).fit()
    ours, new = si.from_statsmodels(stock), pd.DataFrame({"x": [2.0, 5.0]})
    assert_allclose(
        ours.get_prediction(new).summary_frame().iloc[:, :4],
        stock.get_prediction(new).summary_frame(),
    )
    assert_allclose(special.expit(ours.predict(new, which="linear")), ours.predict(new))
    halves = ours.crossings(0.5)
    assert_allclose(stock.predict(halves), 0.5)
    pd.testing.assert_frame_equal(halves, ours.crossings(0, which="linear"))
    assert len(halves) and ours.crossings(1.5).empty and ours.crossings(0).empty
    assert_allclose(ours.extrema().value, stock.predict(ours.extrema()))
    with pytest.raises(si.NotApplicableError, match='which="linear"'):
        ours.predict(new, 1)


def test_rates_have_percent_changes_and_repeated_labels_do_no_harm(table, engine):
    table.index = table.id if engine == "patsy" else table.index  # formulaic refuses them.
    places = [4.0]  # noqa: F841
    stock = smf.poisson("n ~ bspline(x, places, 1) + z", table).fit(disp=False)
    slopes = si.from_statsmodels(stock).slopes()
    rates = (
        smf.poisson("n ~ bspline(x, [4], 1) + z", table)
        .fit(disp=False)
        .predict(pd.DataFrame({"x": [2, 3, 5, 6], "z": 0}))
        .to_numpy()
    )
    assert_allclose(slopes.percent_change, 100 * (rates[1::2] / rates[::2] - 1))


def test_what_cannot_be_wrapped(table):
    with pytest.raises(si.InputError, match="has no bspline"):
        si.from_statsmodels(smf.ols("y ~ x", table).fit())
    stock = smf.ols("y ~ rcs(x, 3)", table).fit()
    stock.model.data.frame["x"] **= 0.9
    with pytest.raises(si.InputError, match="no longer gives"):
        si.from_statsmodels(stock)
