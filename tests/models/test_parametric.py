import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spline_inference as si


def eight(size=200):
    angle = np.linspace(0, 2 * np.pi, size, endpoint=False)
    truth = np.c_[np.sin(angle), np.sin(2 * angle)]
    return truth + 0.01 * np.random.default_rng(0).normal(size=truth.shape), truth


@pytest.mark.parametrize("parameter", ["uniform", "chord", "centripetal"])
def test_a_closed_curve_that_crosses_itself(parameter):
    points, truth = eight()
    fit = si.ParametricSpline(points, parameter=parameter, closed=True).fit_backward()
    assert np.abs(fit.fittedvalues - truth).max() < 0.06 and fit.knots.size < 19
    for order in range(3):
        assert_allclose(*fit.predict([0, 1], order), atol=1e-8)
    assert_allclose(fit.by_axis[1].predict([0.3]), fit.predict([0.3])[:, 1])


def test_the_joint_f_pools_the_coordinates():
    model = si.ParametricSpline(eight()[0], knots=8)
    full, first = model.fit(), model.fit_backward(f_remove=1e9).selection.steps.iloc[0]
    smaller = si.ParametricSpline(eight()[0], knots=full.knots[full.knots != first.knot]).fit()
    assert_allclose(first.F, (smaller.ssr - full.ssr) / 2 / (full.ssr / (2 * full.df_resid)))


def test_turning_and_scaling_the_points_turns_and_scales_the_curve():
    points, turn = eight()[0], 1e3 * np.array([[0.6, 0.8], [-0.8, 0.6]])
    plain = si.ParametricSpline(points, weights=2).fit_backward()
    turned = si.ParametricSpline(points @ turn + 7).fit_backward()
    assert_allclose(turned.fittedvalues, plain.fittedvalues @ turn + 7)


def test_tables_keep_their_names():
    table = pd.DataFrame(eight()[0], columns=["east", "north"]).assign(
        up=np.linspace(0, 1, 200) ** 5
    )
    table.loc[4, "up"] = np.nan
    fit = si.ParametricSpline.from_formula("east + north + up", table).fit_backward(cov_type="HC1")
    assert list(fit.resid.columns) == list(table.columns) and 4 not in fit.resid.index
    assert "north: Coefficients" in fit.summary().as_text()
    with pytest.raises(si.InputError, match="up is missing"):
        si.ParametricSpline(table)
    with pytest.raises(si.InputError, match="two or more columns"):
        si.ParametricSpline(table.up)
