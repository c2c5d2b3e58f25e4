"""Ratios of a response that may be no logarithm, and p-values beside simultaneous intervals."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spline_inference as si

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.uniform(0, 10, 200), "g": RNG.choice(list("abcdef"), 200)})
DATA["y"] = np.exp(2 - 0.1 * DATA.x + RNG.normal(0, 0.1, 200))
DATA["logs"] = np.log(DATA.y)
DATA["wave"] = 0.5 * np.sin(DATA.x) + RNG.normal(0, 0.5, 200)


def contrasted(fit, **options):
    return fit.get_contrast(8, 2).summary_frame(exponentiate=True, **options).to_numpy()


def crossed(fit, **options):
    return fit.crossings(0.5, reference=1, exponentiate=True, **options).to_numpy()


def plotted(fit, **options):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    fit.plot(fig=figure, reference=2, exponentiate=True, **options)
    return figure.axes[0].lines[0].get_ydata()


@pytest.mark.parametrize("ask", [contrasted, crossed, plotted])
def test_a_response_is_taken_for_a_logarithm_only_with_a_warning(ask):
    def fit(response):
        return si.SplineOLS.from_formula(f"{response} ~ rcs(x, 3)", DATA).fit()

    expected = ask(fit("np.log(y)"))
    assert_allclose(ask(fit("np.log10(y)")), expected, rtol=1e-6)
    assert_allclose(ask(fit("logs"), logged=True), expected)
    with pytest.warns(si.AssumptionWarning, match="takes logs for a natural logarithm"):
        assert_allclose(ask(fit("logs")), expected)
    for response in ("y", "np.sqrt(y)", "I(100 * np.log(y))"):
        with pytest.warns(si.AssumptionWarning, match="logged=True"):
            ask(fit(response))
    with pytest.raises(si.NotApplicableError, match="y is no logarithm"):
        ask(fit("y"), logged=False)
    with pytest.raises(si.InputError, match="logged is 'yes'"):
        ask(fit("y"), logged="yes")


@pytest.mark.parametrize("kind", ["given knots", "smooth", "after selection"])
def test_simultaneous_p_values_agree_with_their_intervals(kind):
    if kind == "smooth":
        fit = si.SplineGAM.from_formula("wave ~ s(x)", DATA).fit()
    else:
        model = si.SplineOLS.from_formula("wave ~ bspline(x, 5)", DATA)
        fit = model.fit() if kind == "given knots" else model.fit_backward().resample(50)
    x = np.linspace(0.5, 9.5, 181)
    contrast = fit.get_contrast(x, 3, post_selection=kind == "after selection")
    for alpha in (0.2, 0.05, 0.001):
        table = contrast.summary_frame(alpha, simultaneous=True)
        excludes_zero = (table.mean_ci_lower > 0) | (table.mean_ci_upper < 0)
        assert ((table.pvalue < alpha) == excludes_zero).all()
        assert ((contrast.pvalues < alpha) & ~excludes_zero).any()
    assert_allclose(contrast.summary_frame().pvalue, contrast.pvalues)


def test_adjusted_p_values_of_independent_contrasts_are_sidaks():
    counts = DATA.assign(y=np.random.default_rng(1).poisson(np.exp(1 + 0.03 * DATA.x)))
    fit = si.SplineGLM.from_formula("y ~ g * x", counts, family="poisson").fit()
    contrast = fit.get_contrast({"x": 8, "g": list("abcdef")}, {"x": 2})
    adjusted = contrast.summary_frame(simultaneous=True).pvalue
    assert_allclose(adjusted, 1 - (1 - contrast.pvalues) ** 6, atol=0.015)
    single = partial(fit.get_contrast({"x": 8, "g": "a"}, {"x": 2}).summary_frame, 0.05)
    assert single(simultaneous=True).equals(single())
