"""Sums and averages of predictions, against statsmodels and against plain arithmetic."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference import rcs  # noqa: F401

_rng = np.random.default_rng(0)
DATA = pd.DataFrame({"x": _rng.uniform(0, 3, 300), "t": _rng.integers(0, 2, 300)})
DATA["people"] = _rng.uniform(1, 3, 300)
DATA["y"] = _rng.poisson(DATA.people * np.exp(np.sin(DATA.x) + 0.4 * DATA.t))
FORMULA = "y ~ rcs(x, 4) + t"


@pytest.fixture(scope="module")
def fit():
    return si.SplineGLM.from_formula(FORMULA, DATA, family="poisson", exposure="people").fit()


@pytest.mark.parametrize("weights", [None, DATA.x.to_numpy()])
def test_an_average_is_that_of_statsmodels(weights):
    fit = si.SplineGLM.from_formula(FORMULA, DATA, family="poisson").fit()
    twin = smf.poisson(FORMULA, DATA).fit(disp=False)
    theirs = twin.get_prediction(average=True, agg_weights=weights)
    ours = fit.get_prediction(average=True, agg_weights=weights)
    assert_allclose(ours.summary_frame(), theirs.summary_frame(), 1e-6)


def test_the_fitted_total_of_counts_has_poissons_error(fit, tmp_path):
    for results in (fit, si.load(fit.save(tmp_path / "fit.json"))):
        found = results.get_prediction(DATA, exposure="people", total=True)
        assert_allclose([found.estimate, found.se**2], DATA.y.sum(), 1e-6)


def test_an_average_treatment_effect_is_a_marginal_effect():
    fit = si.SplineGLM.from_formula("I(y > 3) ~ rcs(x, 4) * C(t)", DATA, family="binomial").fit()
    found = fit.get_contrast(DATA.assign(t=1), {"t": 0}, which="mean", average=True)
    effects = fit.get_margeff()
    assert_allclose([found.estimate[0], found.se[0]], [effects.margeff[0], effects.margeff_se[0]])


def test_an_excess_is_the_sum_of_the_rows_differences(fit):
    rows, options = DATA[DATA.t == 1], {"which": "mean", "exposure": "people"}
    each = fit.get_contrast(rows, {"t": 0}, **options)
    means = (fit.predict(side, exposure="people") for side in (rows, rows.assign(t=0)))
    assert_allclose(each.estimate, np.subtract(*means))
    total = fit.get_contrast(rows, {"t": 0}, total=True, **options)
    first = fit.get_contrast(
        rows, {"t": 0}, total=True, agg_weights=np.eye(len(rows))[0], **options
    )
    assert_allclose([total.estimate[0], first.se[0]], [each.estimate.sum(), each.se[0]])


def test_on_the_scale_of_the_link_other_columns_cancel(fit):
    found = fit.get_contrast({"t": [1, 1, 0]}, {"t": 0}, total=True)
    assert_allclose([found.estimate[0], found.se[0]], [2 * fit.params.t, 2 * fit.bse.t])


def test_the_average_probabilities_of_levels_are_their_shares():
    data = DATA.assign(y=DATA.y.clip(2, 4))
    fit = si.SplineGLM.from_formula(FORMULA, data, family="multinomial").fit()
    frame = fit.get_prediction(average=True).summary_frame()
    assert_allclose(frame["mean"], data.y.value_counts(normalize=True).sort_index(), 1e-6)
    chances = fit.predict(data)
    assert_allclose(frame.mean_se, np.sqrt((chances * (1 - chances)).sum()) / len(data), 1e-5)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (DATA, {"average": True, "total": True}, "choose one"),
        (DATA, {"agg_weights": "x"}, "needs average"),
        (DATA, {"total": True, "agg_weights": [1, 2]}, "each of the 300"),
        (DATA.assign(x=DATA.x.shift()), {"total": True}, "position 0"),
    ],
)
def test_bad_input(fit, rows, options, message):
    with pytest.raises(si.InputError, match=message):
        fit.get_prediction(rows, **options)
