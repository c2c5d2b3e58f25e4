"""The searches with a family, against twins that refit every candidate in statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize

import spline_inference as si
from benchmarks import glm
from benchmarks.simulate import runs
from tests.samples import outcomes

DATA, POOL = outcomes(), [1.5, 3, 4.5, 6, 8]
CASES = {
    "logistic": ("event", sm.families.Binomial(), {}),
    "quasi-Poisson": ("spread", sm.families.Poisson(), {"scale": "X2"}),
    "negative binomial": ("spread", sm.families.NegativeBinomial(alpha=0.4), {}),
    "gamma": ("size", sm.families.Gamma(sm.families.links.Log()), {}),
    "robust": ("spread", sm.families.Poisson(), {"cov_type": "HC0"}),
}
pytestmark = pytest.mark.filterwarnings("ignore::spline_inference.SeparationWarning")


def model(case, knots, degree=1):
    response, family, _ = CASES[case]
    formula = f"{response} ~ bspline(x, {knots}, degree={degree}) + z"
    return si.SplineGLM.from_formula(formula, DATA, family=family, offset=DATA.w / 5)


def twin(case, knots, degree=1):
    response, family, how = CASES[case]
    columns = [DATA.z, *(DATA.x**k for k in range(degree + 1))]
    columns += [(DATA.x - knot).clip(0) ** degree * (DATA.x > knot) for knot in knots]
    stock = sm.GLM(DATA[response], np.column_stack(columns), family, offset=DATA.w / 5)
    return stock.fit(tol=1e-12, **how)


def statistic(case, others, knot):
    larger = twin(case, [*others, knot])
    if case == "robust":
        return larger.tvalues.iloc[-1] ** 2
    return (twin(case, others).deviance - larger.deviance) / larger.scale


@pytest.mark.slow
@pytest.mark.parametrize("search", ["fit_backward", "fit_stepwise"])
@pytest.mark.parametrize("case", CASES)
def test_each_step_against_refits(case, search):
    fit = getattr(model(case, POOL), search)(f_remove=3, **CASES[case][2])
    inside, steps = set(POOL if search == "fit_backward" else []), fit.selection.steps
    assert len(steps) > 1
    for step, (_, tests) in zip(steps.itertuples(), fit.selection.tests.iterrows(), strict=False):
        assert_allclose(step.deviance, twin(case, inside).deviance)
        for label, found in tests.dropna().items():
            # A robust entry is tested one scoring step from the current fit.
            if case != "robust" or float(label) in inside:
                expected = statistic(case, inside - {float(label)}, float(label))
                assert_allclose(found, expected, 1e-5, 1e-7)
        inside ^= {step.knot} if step.decision != "end" else set()
    assert list(fit.knots) == sorted(inside)
    assert_allclose(fit.fittedvalues, twin(case, inside).mu, 1e-6)


@pytest.mark.parametrize("case", ["logistic", "gamma"])
def test_any_knot_the_order_and_criteria(case):
    test = model(case, POOL).test_any_knot(draws=19)
    assert_allclose(test.statistic, max(statistic(case, [], knot) for knot in POOL), 1e-5)
    step = model(case, [], 3).fit_reduced_order().selection.steps.iloc[0]
    cubic = twin(case, [], 3)
    assert_allclose(step.F, (twin(case, [], 2).deviance - cubic.deviance) / cubic.scale, 1e-6)
    if case == "logistic":
        fit = model(case, POOL).fit_backward(criterion="aic")
        assert_allclose(fit.selection.steps.aic.iloc[-1], twin(case, fit.knots).aic)


@pytest.mark.parametrize("case", ["logistic", "quasi-Poisson"])
def test_a_free_knot_is_at_the_optimum_of_the_profile(case):
    fit, grid = (
        model(case, 1).fit_free_knots(restarts=3, **CASES[case][2]),
        np.linspace(0.3, 9.7, 48),
    )

    def profile(knot):
        return twin(case, [knot]).deviance

    best = min(grid, key=profile)
    least = optimize.minimize_scalar(profile, bounds=(best - 0.2, best + 0.2)).fun
    assert fit.deviance <= least + 1e-6 and np.isclose(fit.deviance, profile(fit.knots[0]))
    if case == "logistic":
        assert_allclose(profile(fit.knot_conf_int().lower[0]) - fit.deviance, 3.8415, atol=2e-3)


def test_a_jump_goes_to_the_best_gap():
    x = np.arange(60.0)
    y = np.random.default_rng(1).poisson(np.where(x < 22, 3, 9))
    fit = si.SplineGLM(y, x, "poisson", knots=1, degree=0).fit_free_knots(restarts=1)
    gains = [
        sum(segment.sum() * np.log(segment.mean()) for segment in np.split(y, [at]))
        for at in range(1, 60)
    ]
    assert fit.knots[0] == np.argmax(gains) + 0.5
    assert fit.knot_conf_int().lower[0] <= 21.5 <= fit.knot_conf_int().upper[0]


@pytest.mark.slow
@pytest.mark.parametrize("count", [0, 2])
@pytest.mark.parametrize("family", [None, "poisson"])
def test_bic_chooses_the_count(family, count):
    rng, x = np.random.default_rng(2), np.arange(50.0)
    eta = 5 + 0.02 * x + bool(count) * (0.09 * (x - 35).clip(0) - 0.08 * (x - 15).clip(0))
    if family:
        spline = si.SplineGLM(rng.poisson(np.exp(eta)), x, family, knots=3, degree=1)
    else:
        spline = si.SplineOLS(rng.normal(eta, 0.07), x, knots=3, degree=1)
    fit = spline.fit_free_knots(criterion="bic", restarts=1)
    assert_allclose(fit.knots, [15, 35][:count], atol=2)
    assert_allclose(fit.selection.steps.bic.min(), fit.bic)
    assert len(fit.knot_conf_int()) == count and "BIC" in str(fit.summary())
    slopes = fit.resample(20).slopes(post_selection=True)
    assert slopes.lower[0] < 0.02 < slopes.upper[0] and slopes.se[0] < 0.02


@pytest.mark.parametrize("search", ["fit_backward", "fit_stepwise"])
def test_familywise_thresholds_from_the_family_are_near_the_normal_limit(search):
    def threshold(draws, **more):
        spline = si.SplineGLM(DATA["count"], DATA.x, "poisson", knots=3, degree=1, **more)
        return getattr(spline, search)(
            familywise=True, alpha=0.3, draws=draws
        ).selection.path.threshold

    # With frequencies the null is the normal limit.
    limit = threshold(3_000, freq_weights=1 + (DATA.index == 0))
    assert 1.3 < limit < 3 and abs(threshold(120) / limit - 1) < 0.3


@pytest.mark.slow
def test_a_free_knot_s_interval_covers():
    # 200 runs put three standard errors at 4.6 points.
    assert 0.904 < runs(glm.free_knot, 200, "poisson", 100).covers.mean() < 0.996


@pytest.mark.slow
def test_the_size_of_the_test_for_any_knot():
    assert 0.012 < runs(glm.no_knot, 300, "binomial", 40).rejects.mean() < 0.088


@pytest.mark.slow
def test_intervals_after_elimination_cover():
    found = runs(glm.after_elimination, 30, "poisson", "wave", refits=60).mean()
    assert found.naive < 0.9 < found.covers
