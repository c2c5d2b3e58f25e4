"""Searches over a product of splines, in which a pair of knots shares its columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spline_inference as si

KNOTS = [2.5, 5, 7.5]
PRODUCTS = [
    "bs_plus(a, KNOTS, degree=1) * bs_plus(b, KNOTS, degree=1)",
    "bspline(a, KNOTS, degree=1) * bspline(b, KNOTS, degree=1)",
    "bspline(a, KNOTS, degree=2, continuity=0) * bs_plus(b, [5], degree=1)",
    "rcs(a, 5) * rcs(b, 4)",
    "bspline(a, KNOTS, degree=1) * bspline(b, 3, degree=1, periodic=True, bounds=(0, 10))",
    "bspline(a, [5], degree=1) * bspline(b, KNOTS, degree=1) * g",
    "bs_plus(a, [5], degree=1) * bs_plus(b, [3, 5], degree=1) * bs_plus(c, [5], degree=1)",
    "bspline(a, KNOTS, degree=1):bspline(b, KNOTS, degree=1)",
]
SEARCHES = [
    ("fit_stepwise", {}),
    ("fit_stepwise", {"candidates": "all"}),
    ("fit_stepwise", {"criterion": "aic", "keep": [5]}),
    ("fit_backward", {}),
    ("fit_backward", {"cov_type": "HC1"}),
]


def corner(rows=600, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(0, 10, (rows, 3)), columns=list("abc"))
    mean = np.maximum(data.a - 5, 0) * np.maximum(data.b - 5, 0)
    return data.assign(
        g=rng.choice(["u", "v"], rows),
        y=mean + rng.normal(0, 0.3, rows),
        events=rng.poisson(np.exp(1 + mean / 10)),
    )


@pytest.mark.slow
@pytest.mark.parametrize("right", PRODUCTS)
@pytest.mark.parametrize(("search", "options"), SEARCHES)
def test_a_search_returns_the_model_that_it_ended_on(right, search, options):
    if "rcs" in right and "keep" in options:
        options = {"criterion": "aic"}
    fit = getattr(si.SplineOLS.from_formula(f"y ~ {right}", corner()), search)(**options)
    last = fit.selection.steps.iloc[-1]
    assert_allclose([fit.edf, fit.ssr], [last.edf, last.sse], rtol=1e-7)


@pytest.mark.parametrize("search", ["fit_stepwise", "fit_backward"])
@pytest.mark.parametrize("right", PRODUCTS[1:4:2])
def test_so_does_a_search_with_a_family(right, search):
    model = si.SplineGLM.from_formula(f"events ~ {right}", corner(), family="poisson")
    fit = getattr(model, search)()
    last = fit.selection.steps.iloc[-1]
    assert_allclose([fit.edf, fit.deviance], [last.edf, last.deviance], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("search", ["fit_stepwise", "fit_backward"])
def test_a_corner_is_found_with_one_knot_in_each_variable(search):
    data = corner()
    fit = getattr(si.SplineOLS.from_formula(f"y ~ {PRODUCTS[1]}", data), search)()
    twin = "y ~ a + b + bspline(a, [5], degree=1):bspline(b, [5], degree=1)"
    assert_allclose(fit.fittedvalues, si.SplineOLS.from_formula(twin, data).fit().fittedvalues)
    band = fit.get_prediction(data[:5], post_selection=True).summary_frame()
    assert (band.mean_ci_upper - band.mean_ci_lower).between(0.01, 1).all()


def test_each_step_of_elimination_is_the_f_test_of_two_refitted_models():
    steps = si.SplineOLS.from_formula(f"y ~ {PRODUCTS[1]}", corner()).fit_backward().selection.steps
    before, after = steps.iloc[:-1], steps.iloc[1:].set_axis(steps.index[:-1])
    gains = (after.sse - before.sse) / (before.edf - after.edf)
    assert_allclose(before.F, gains / (before.sse / (600 - before.edf)), rtol=1e-6)
    assert set(before.edf - after.edf) >= {1, 2, 4}


@pytest.mark.slow
@pytest.mark.parametrize("search", ["fit_stepwise", "fit_backward"])
def test_a_familywise_threshold_holds_for_a_product(search):
    data, rng = corner(150), np.random.default_rng(1)
    model = si.SplineOLS.from_formula(f"y ~ {PRODUCTS[1]}", data)
    threshold = getattr(model, search)(familywise=True, alpha=0.2)._fit.outcome.path.threshold
    draws = (data.assign(y=data.a * data.b + rng.normal(size=150)) for _ in range(300))
    models = (si.SplineOLS.from_formula(f"y ~ {PRODUCTS[1]}", drawn) for drawn in draws)
    kept = [getattr(each, search)(f_remove=threshold).edf > 4 for each in models]
    assert 0.12 < np.mean(kept) < 0.28  # The standard error is 0.03.


def test_two_periodic_splines_cannot_enter_one_knot_at_a_time():
    factor = "bspline({}, 3, degree=1, periodic=True, bounds=(0, 10))"
    model = si.SplineOLS.from_formula(f"y ~ {factor.format('a')} * {factor.format('b')}", corner())
    with pytest.raises(si.NotApplicableError, match="use fit_backward"):
        model.fit_stepwise()
    fit = model.fit_backward()
    assert fit.ssr == pytest.approx(fit.selection.steps.sse.iloc[-1])


NODES = "bs_nodes(a, b, KNOTS, KNOTS, degree=1)"


@pytest.mark.parametrize(
    ("right", "edf"),
    [
        (f"{NODES} + bs_nodes(a, c, KNOTS, KNOTS, degree=1)", 45),
        (f"{NODES} + bs_nodes(c, a, [5], [5, 6], degree=1) + bs_nodes(b, c, [], [], degree=1)", 35),
        (f"{NODES} + a + bspline(b, [5], degree=1)", 25),
        (f"{NODES} + rcs(a, 3)", 26),
    ],
)
@pytest.mark.parametrize("search", ["fit", "fit_backward", "fit_stepwise"])
def test_terms_of_nodes_may_share_a_variable(right, edf, search):
    data = corner()
    fit = getattr(si.SplineOLS.from_formula(f"y ~ {right}", data), search)()
    assert fit.bse.notna().all()
    if search == "fit":
        assert fit.edf == len(fit.params) == edf
        assert_allclose(fit.model.exog @ fit.params, fit.fittedvalues, atol=1e-8)
    else:
        assert fit.ssr == pytest.approx(fit.selection.steps.sse.iloc[-1])


def test_a_spline_that_left_the_model_still_reaches_its_rows():
    data = corner()
    model = si.SplineOLS.from_formula("y ~ rcs(a, 4) * rcs(b, 4) + rcs(c, 4)", data)
    fit = model.fit_stepwise(candidates="all")
    assert_allclose(fit.predict(data, extrapolate="raise"), fit.fittedvalues, atol=1e-8)
