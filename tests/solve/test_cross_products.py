import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.solve import cross_products

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.uniform(size=(20_000, 4)), columns=list("xzvw")).assign(
    g=RNG.choice(list("abc"), 20_000), y=lambda d: 1e3 + d.x * d.z + RNG.normal(size=20_000)
)


def both_ways(formula, data, monkeypatch):
    model = si.SplineOLS.from_formula(formula, data, weights="w")
    used = cross_products.factor_by_products(model._spec.design, model._spec.problem.sample)
    fit = model.fit()
    monkeypatch.setattr(cross_products, "_MANY_ROWS", np.inf)
    return used is not None, fit, si.SplineOLS.from_formula(formula, data, weights="w").fit()


@pytest.mark.parametrize(
    "terms",
    [
        "bspline(x, 9) + bspline(z, 5, natural=True) + g + v",
        "bs_plus(x, 3, degree=1) * g + bspline(z, 4, periodic=True):v",
        "bs_nodes(x, z, 3, 2)",
        "0 + g + bspline(x, 3) + bspline(z, 3, continuity=-1)",
    ],
)
def test_cross_products_agree_with_qr(terms, monkeypatch):
    used, fit, twin = both_ways(f"y ~ {terms}", DATA, monkeypatch)
    assert used
    assert_allclose((fit.params - twin.params) / twin.bse, 0, atol=1e-7)
    assert_allclose([fit.ssr, *fit.bse], [twin.ssr, *twin.bse], rtol=1e-9)
    assert_allclose(fit.test_knots().F, twin.test_knots().F, rtol=1e-6)


@pytest.mark.parametrize(
    "change", [{"v": DATA.x + 1e-7 * DATA.v}, {"v": 1e6 + DATA.v}, {"y": DATA.x + 1e-6 * DATA.y}]
)
def test_qr_takes_over_where_digits_would_be_lost(change, monkeypatch):
    formula = "y ~ bspline(x, 4) + bspline(z, 4) + v"
    used, fit, twin = both_ways(formula, DATA.assign(**change), monkeypatch)
    assert not used and fit.params.equals(twin.params)
