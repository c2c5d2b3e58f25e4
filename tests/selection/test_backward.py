import numpy as np
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from tests.samples import B_Y, wave


def refit(model_options, knots, continuity, **covariance):
    y, x, weights = wave(3)
    model = si.SplineOLS(y, x, knots=knots, continuity=continuity, weights=weights, **model_options)
    return model, model.fit(**covariance)


@pytest.mark.parametrize("ends", [{}, {"natural": True}, {"periodic": True}])
@pytest.mark.parametrize(
    "covariance", [{}, {"cov_type": "HC3"}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}}]
)
@pytest.mark.usefixtures("no_thin_candidates")
def test_each_step_matches_a_fresh_fit(ends, covariance):
    model, fit = refit(ends, 5, [2, 0, 1, -1, 2], **covariance)
    chosen = model.fit_backward(f_remove=6, **covariance)
    for step in chosen.selection.steps.itertuples():
        pairs = zip(fit.knots, fit.continuity, strict=True)
        found = [fit.test_continuity(knot, level + 1).statistic for knot, level in pairs]
        assert_allclose([step.sse, step.F], [fit.ssr, min(found)], rtol=1e-7)
        assert (step.decision == "end") == (min(found) >= 6)
        if step.decision != "end":
            raised = fit.continuity + (fit.knots == step.knot)
            fit = refit(ends, fit.knots[raised < 3], raised[raised < 3], **covariance)[1]
    assert_allclose(chosen.bse, fit.bse)
    assert chosen.selection.steps.decision.str.startswith("raise").any()


@pytest.mark.parametrize("name", ["aic", "aicc", "bic", "gcv", "sure"])
def test_a_criterion_ends_at_a_local_minimum(name):
    def value(fit):
        return fit.sure() if name == "sure" else getattr(fit, name)

    chosen = refit({}, 12, None)[0].fit_backward(criterion=name)
    assert (np.diff(chosen.selection.steps[name]) < 0).all()
    assert_allclose(chosen.selection.steps[name].iloc[-1], value(chosen))
    for place in range(chosen.knots.size):
        assert value(refit({}, np.delete(chosen.knots, place), None)[1]) >= value(chosen)


def test_alpha_keeps_only_significant_knots():
    chosen = refit({}, 12, None)[0].fit_backward(alpha=0.01)
    assert (chosen.selection.steps.pvalue[:-1] > 0.01).all()
    assert chosen.knots.size > 0 and (chosen.test_knots().pvalue <= 0.01).all()


def test_knots_without_data_go_first():
    model = si.SplineOLS(B_Y, np.r_[0:6, 20:26], knots=[8, 10, 12, 14, 16])
    steps = model.fit_backward().selection.steps
    assert steps.decision[0].endswith("(no data)")
    assert_allclose(steps.sse[:2], 10.198413, atol=1e-6)


def test_noise_free_data_keep_exactly_their_knot():
    x = np.linspace(0, 1, 201)
    with pytest.warns(si.PerfectFitWarning):
        fit = si.SplineOLS(np.maximum(x - 0.3, 0) ** 3, x, knots=19).fit_backward()
    assert_allclose(fit.knots, [0.3])


def test_with_no_knots_given_the_search_makes_a_pool():
    fit = si.SplineOLS(*wave()[:2]).fit_backward()
    assert fit.selection.tests.shape[1] == 19 and fit.scale < 0.06


def test_the_rows_are_read_once(monkeypatch):
    model = si.SplineOLS(*wave()[:2], knots=10)
    model.fit()
    monkeypatch.setattr(type(model._spec.problem.source), "blocks", None)
    assert model.fit_backward().knots.size < 10 and model.fit_reduced_order().degree < 3


def test_a_few_doses_with_replicates_get_a_pool():
    x = np.repeat(np.arange(5.0), 8)
    y = np.abs(x - 2) + np.random.default_rng(0).normal(0, 0.05, x.size)
    assert_allclose(si.SplineOLS(y, x, degree=1).fit_backward(f_remove=20).knots, [2])
