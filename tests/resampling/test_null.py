from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import spline_inference as si
from benchmarks.glm import respond
from spline_inference.resampling import null
from spline_inference.resampling.family_draws import FamilyNull
from spline_inference.selection.backward import BackwardElimination
from spline_inference.selection.stepwise import Stepwise, StepwiseSelection
from tests.formula.test_terms import frame
from tests.twins import plus_design

X = np.linspace(0, 1, 50)
NOISE = np.random.default_rng(0).normal(size=50)
COVARIANCES = [
    ("nonrobust", None),
    ("HC1", None),
    ("HC3", None),
    ("HAC", {"maxlags": 2}),
    ("cluster", {"groups": np.arange(50) // 2}),
]


@pytest.mark.parametrize(("cov_type", "cov_kwds"), COVARIANCES)
def test_the_statistic_is_the_largest_f(cov_type, cov_kwds):
    knots, y = [0.2, 0.5, 0.7], NOISE + 9 * np.maximum(X - 0.5, 0)
    test = si.SplineOLS(y, X, knots=knots, degree=1).test_any_knot(
        cov_type=cov_type, cov_kwds=cov_kwds
    )
    each = [
        sm.OLS(y, plus_design(X, [(t, 1)], 1)).fit(cov_type=cov_type, cov_kwds=cov_kwds).tvalues[2]
        ** 2
        for t in knots
    ]
    assert_allclose(test.statistic, max(each))
    assert test.knot == knots[np.argmax(each)] and test.pvalue < 0.02


@pytest.mark.parametrize("terms", ["q + bs_plus(z, [0.3], degree=1)", "g + g:bs_plus(z, [0.3])"])
def test_with_one_candidate_it_is_the_f_test(terms):
    model = si.SplineOLS.from_formula(f"w ~ {terms}", frame(size=30))
    assert_allclose(
        model.test_any_knot(draws=99_999).pvalue, model.fit().test_knots().pvalue[0], atol=0.005
    )


def test_the_null_matches_brute_force():
    model, rng = si.SplineOLS(NOISE, X**2, knots=6), np.random.default_rng(1)
    test = model.test_any_knot()
    design = [plus_design(X**2, [(knot, 3)], 3) for knot in model.fit().knots]
    y = rng.normal(size=(50, 20_000))
    without, *each = (np.linalg.lstsq(exog, y)[1] for exog in [design[0][:, :4], *design])
    assert_allclose(
        test.pvalue, np.mean((without / np.min(each, axis=0) - 1) * 45 > test.statistic), atol=0.02
    )
    assert si.SplineOLS(NOISE, X).test_any_knot().candidates == 23


@pytest.mark.parametrize(("cov_type", "cov_kwds"), COVARIANCES[1:])
def test_the_batched_statistics_are_those_of_the_real_searches(cov_type, cov_kwds, monkeypatch):
    model = si.SplineOLS(NOISE, X, knots=3, degree=2, continuity=[1, 0, 1])
    spec, options = model._spec, {"cov_type": cov_type, "cov_kwds": cov_kwds}
    cov = spec.cov_type(cov_type, cov_kwds, None)
    monkeypatch.setattr(
        null._WildNull,
        "draw",
        lambda self, count, rng: (NOISE - self.base @ (NOISE @ self.base))[None],
    )
    search = BackwardElimination(null.NEVER, cov).prepare(spec.problem, spec.design)
    peak = model.fit_backward(f_remove=1e9, **options).selection.steps.F.max()
    assert_allclose(null.elimination_peaks(search, spec.problem, 1, None), peak)
    stepwise = Stepwise(spec.problem, spec.design, StepwiseSelection(null.NEVER, null.NEVER, cov))
    largest = null.LargestF(stepwise, spec.problem)
    assert_allclose(largest.simulate(1, None), model.test_any_knot(draws=19, **options).statistic)


@pytest.mark.parametrize("search", ["fit_backward", "fit_stepwise"])
def test_the_familywise_threshold(search):
    def threshold(model, **options):
        fit = getattr(model, search)(familywise=True, **options)
        assert f"threshold is F = {fit.selection.path.threshold:.4g}" in " ".join(
            fit.summary().notes
        )
        return fit.selection.path.threshold

    assert_allclose(
        threshold(si.SplineOLS(NOISE, X, knots=1), draws=50_000),
        stats.f.isf(0.05, 1, 45),
        rtol=0.04,
    )
    assert threshold(si.SplineOLS(NOISE, X, knots=12)) > 6
    grouped = si.SplineOLS.from_formula("y ~ g * bspline(x, 2)", frame())
    assert threshold(grouped, draws=39) > 2 and threshold(grouped, draws=19, cov_type="HC3") > 1
    with pytest.raises(si.InputError, match="only one"):
        threshold(grouped, f_remove=4, draws=19)


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_size_through_the_public_methods(cov_type):
    rng, kept = np.random.default_rng(2), []
    for _ in range(600):
        model = si.SplineOLS(
            rng.normal(size=50) * (1 if cov_type == "nonrobust" else 0.3 + X), X, knots=6, degree=1
        )
        options = {"draws": 99, "seed": rng, "cov_type": cov_type}
        searches = (model.fit_backward, model.fit_stepwise)
        kept.append(
            [
                model.test_any_knot(**options).pvalue <= 0.05,
                *(s(familywise=True, **options).knots.size > 0 for s in searches),
            ]
        )
    assert_allclose(np.mean(kept, axis=0), 0.05, atol=0.027)


@pytest.mark.parametrize("size", [40, 200])
@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial", "gamma"])
def test_draws_from_a_family_fitted_at_once_match_those_fitted_alone(family, size):
    rng = np.random.default_rng(size)
    x = rng.uniform(size=size)
    y = rng.gamma(3, np.exp(x)) if family == "gamma" else respond(rng, family, x - 0.5)
    model = si.SplineGLM(y, x, family, knots=5, degree=1, offset=np.sin(50 * x) / 4)
    pool, cov = model._spec.design, model._spec.cov_type("nonrobust", None, None)
    problem = model._without_knots(pool)
    search = Stepwise(problem, pool, StepwiseSelection(null.NEVER, null.NEVER, cov))
    largest = null.LargestF(search, problem)
    truth = FamilyNull(problem, search.pool.design, largest.step.basis)
    alone = [
        null.LargestF(search, replace(drawn, drawn=False)).evidence.statistic.max()
        for drawn in truth.problems(8, np.random.default_rng(1))
    ]
    assert_allclose(largest.simulate(8, np.random.default_rng(1)), alone, 3e-3, 2e-3)


def test_the_default_seed_gives_the_thresholds_of_the_first_release():
    children = si.datasets.load("diabetes")
    model = si.SplineOLS(children.c_peptide, children.age, degree=1)
    for search, threshold in ((model.fit_backward, "8.157"), (model.fit_stepwise, "6.813")):
        assert threshold in search(alpha=0.05, familywise=True).selection.summary().notes[-1]
