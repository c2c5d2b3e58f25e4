import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import spline_inference as si
from benchmarks.signals import sample
from tests.formula.test_terms import frame
from tests.samples import B_Y, wave
from tests.twins import PreciseRegression, basis_of

COVARIANCES = [
    {},
    {"cov_type": "HC3"},
    {"cov_type": "HAC", "cov_kwds": {"maxlags": 3, "use_correction": True}},
    {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(300) % 50}},
]


def replay(model, selection, inside, covariance):
    """Check the F of every candidate at every step against dense fits, and return the last."""
    columns = pd.DataFrame(model.exog, columns=model.exog_names)

    def dense(names):
        return sm.WLS(model.endog, columns[names], weights=model.weights).fit(**covariance)

    for step, (_, tests) in zip(
        selection.steps.itertuples(), selection.tests.iterrows(), strict=False
    ):
        assert_allclose(step.sse, dense(inside).ssr)
        for name, statistic in tests.dropna().items():
            assert_allclose(statistic, dense(list({*inside, name})).tvalues[name] ** 2, rtol=1e-6)
        if step.decision != "end":
            inside = list({*inside} ^ {step.decision.split()[1]})
    return dense(inside)


@pytest.mark.slow
@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize("search", ["knots", "all", "backward"])
@pytest.mark.usefixtures("no_thin_candidates")
def test_every_step_matches_dense_fits(covariance, search):
    formula = "y ~ w + bs_nodes(x, z, [2, 5, 8], [0], degree=1) + q + q:bs_plus(x, 3, degree=0)"
    model = si.SplineOLS.from_formula(formula, frame(), weights="w")
    start = {"all": ["Intercept"], "backward": model.exog_names}
    start = start.get(search, [name for name in model.exog_names if "[" not in name])
    if search == "backward":
        fit = model.fit_backward(f_remove=4, **covariance)
    else:
        fit = model.fit_stepwise(f_enter=4, candidates=search, **covariance)
    twin = replay(model, fit.selection, start, covariance)
    assert len(fit.selection.steps) > 4
    assert_allclose(fit.params, twin.params[fit.params.index], rtol=1e-7)
    assert_allclose(fit.bse, twin.bse[fit.params.index], rtol=1e-7)


@pytest.mark.slow
def test_thirty_nine_knots_match_eighty_digits():
    x, y, _ = sample("ww", 4)
    model = si.SplineOLS(y, x, knots=39)
    knots, selection = model.fit().knots, model.fit_stepwise(f_enter=0.3).selection
    twin = PreciseRegression(y, x, knots, 3)
    assert selection.steps.decision.str.startswith("drop").any()
    for step, (_, tests) in zip(
        selection.steps.itertuples(), selection.tests.iterrows(), strict=True
    ):
        for label, statistic in tests.dropna().items():
            assert_allclose(
                statistic, twin.f(int(np.abs(knots - float(label)).argmin())), rtol=1e-6, atol=1e-9
            )
        twin.sweep(int(np.abs(knots - step.knot).argmin()))


@pytest.mark.parametrize("search", ["fit_stepwise", "fit_backward"])
def test_nodes_do_not_depend_on_the_origin(search):
    fits = [
        getattr(si.SplineOLS.from_formula("y ~ bs_nodes(x, z, 5, 2, degree=(1, 2))", data), search)(
            f_remove=3
        )
        for data in (frame(), frame().assign(z=lambda data: data.z + 1e6))
    ]
    assert_allclose(fits[0].selection.steps.F, fits[1].selection.steps.F, rtol=1e-6)
    assert_allclose(fits[0].fittedvalues, fits[1].fittedvalues, atol=1e-7)


@pytest.mark.parametrize("covariance", COVARIANCES[:2])
@pytest.mark.parametrize("search", ["fit_stepwise", "fit_backward"])
@pytest.mark.parametrize(
    "terms",
    [
        "bspline(x, 6) * g",
        "bspline(x, 6, natural=True) + q",
        "bspline(x, 6, periodic=True) + bspline(z, 2)",
    ],
)
def test_a_search_ends_where_the_knot_table_agrees(terms, search, covariance):
    fit = getattr(si.SplineOLS.from_formula(f"y ~ {terms}", frame()), search)(
        f_remove=2, **covariance
    )
    assert_allclose(fit.selection.steps.sse.iloc[-1], fit.ssr)
    last, table = fit.selection.tests.iloc[-1].dropna(), fit.test_knots()
    assert len(table) and (table.F >= 2).all()
    assert_allclose(np.sort(last[last >= 2]), np.sort(table.F), rtol=1e-7)


def test_keep_and_all():
    model = si.SplineOLS.from_formula(
        "y ~ w + g + bspline(z, 2) + bs_plus(x, [2, 5, 9.5], degree=1)",
        frame().assign(y=lambda d: abs(d.x - 5) + d.q / 9),
    )
    assert list(model.fit_stepwise(candidates="all").params.index) == ["Intercept", "x", "x[5]^1"]
    kept = model.fit_stepwise(candidates="all", keep=["g", 9.5, "x[2]^1"]).params.index
    assert {"g[T.b]", "x[9.5]^1", "x[2]^1"} <= set(kept) and "w" not in kept
    with pytest.raises(si.InputError, match="keep holds 3"):
        model.fit_stepwise(keep=[3])
    with pytest.raises(si.InputError, match="above f_enter"):
        model.fit_stepwise(f_enter=2, f_remove=3)


def test_unsupported_candidates_are_skipped():
    fit = si.SplineOLS(B_Y, np.r_[0:6, 20:26], knots=[8, 10, 12, 14, 16]).fit_stepwise(f_enter=0)
    twin = sm.OLS(B_Y, basis_of(fit.to_bspline())(np.r_[0:6, 20:26])).fit()
    assert fit.knots.size == 4 and twin.df_resid == 4
    assert_allclose(fit.bse, twin.bse, equal_nan=False)


def test_a_step_takes_its_pvalue_from_the_larger_model():
    y, x, _ = wave(size=30)
    steps = si.SplineOLS(y, x, knots=6, degree=1).fit_stepwise(alpha=0.1).selection.steps
    added = steps[steps.decision.str.startswith("add")]
    assert len(added) > 1
    assert_allclose(added.pvalue, stats.f.sf(added.F, 1, 30 - added.edf - 1))


@pytest.mark.parametrize("rule", [{"criterion": "bic"}, {"alpha": 0.01}])
def test_other_rules(rule):
    fit = si.SplineOLS(*wave()[:2], degree=1).fit_stepwise(**rule)
    assert 2 < fit.knots.size < 9 and fit.scale < 0.06


def test_elimination_finds_the_stall():
    model = si.SplineOLS.from_formula(
        "cl ~ bs_plus(alpha, knots=12, degree=1)", si.datasets.load("naca0012")
    )
    table = model.fit_backward().test_knots()
    assert 16 < table.knot[table.jump.idxmin()] < 19


def test_the_simulated_flight_follows_its_true_model():
    flight = si.datasets.load("flight")
    assert "simulated" in flight.attrs["description"] and flight.equals(si.datasets.load("flight"))
    formula = "cz_true ~ bs_plus(alpha, K, degree=1) + (q + elevator) * bs_plus(alpha, K, degree=0)"
    with pytest.warns(si.PerfectFitWarning):
        fit = si.SplineOLS.from_formula(
            formula, flight, eval_env={"K": range(4, 22, 2)}
        ).fit_backward()
    assert fit.params.to_dict() == pytest.approx(flight.attrs["true_model"]["cz"])
