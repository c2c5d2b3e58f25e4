import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import spline_inference as si
from benchmarks.geds import PUBLISHED, median_error
from tests.samples import wave
from tests.twins import basis_of, plus_design


def titanium():
    data = si.datasets.load("titanium")
    return si.GeDS(data.heat, data.temperature)


def test_the_papers_titanium_table():
    first, second = titanium().fit(), titanium().fit(alpha_exit=0.8, beta=0.6)
    assert first.degree == 1 and "least GCV" in " ".join(first.summary().notes)
    assert_allclose(first.knots, [798.61, 850.23, 870.49, 896.79, 935.07, 964.77], atol=0.006)
    assert_allclose(first.by_degree[2].knots, [824.42, 860.36, 883.64, 915.93, 949.92], atol=0.006)
    knots = [811.18, 836.99, 860.36, 877.74, 890.90, 900.90, 912.52, 927.52, 935.03, 949.92, 990.01]
    assert_allclose(second.by_degree[2].knots, knots, atol=0.006)
    fits = [first, first.by_degree[2], second.by_degree[2], second.by_degree[3]]
    assert_allclose([fit.ssr**0.5 for fit in fits], [0.1606, 0.1695, 0.0617, 0.0920], atol=6e-5)
    assert_allclose(titanium().fit(degree=2, refine=True).ssr ** 0.5, 0.05319, atol=6e-6)


def test_each_insertion_follows_the_papers_steps():
    y, x, weights = (values[np.argsort(wave()[1])] for values in wave())
    steps, knots = si.GeDS(y, x, weights=weights).fit(alpha_exit=0.99, beta=0.3).selection.steps, []
    for step, following in zip(steps.itertuples(), steps.knot[1:], strict=False):
        design = plus_design(x, [(knot, 1) for knot in knots], 1)
        resid = y - design @ np.linalg.lstsq(design * weights[:, None] ** 0.5, y * weights**0.5)[0]
        runs = np.split(np.arange(x.size), np.flatnonzero(np.diff(np.sign(resid))) + 1)
        means = np.array([abs(np.average(resid[run], weights=weights[run])) for run in runs])
        ranges = np.array([np.ptp(x[run]) for run in runs])
        ranked = [
            runs[at] for at in np.argsort(-0.3 * means / means.max() - 0.7 * ranges / ranges.max())
        ]
        run = next(r for r in ranked if not any(x[r[0]] <= knot <= x[r[-1]] for knot in knots))
        knots.append(np.average(x[run], weights=(weights * resid)[run]))
        assert_allclose([step.sse, following], [weights @ resid**2, knots[-1]])
    assert len(knots) > 6


@pytest.mark.parametrize(
    ("stop", "stricter"), [("gcv", {"gcv_df": lambda k: 8 * k + 1}), ("sure", {"sure_factor": 200})]
)
def test_the_other_stopping_rules(stop, stricter):
    model = si.GeDS(*wave()[:2])
    fit = model.fit(stop=stop, degree=1)
    assert fit.knots.size == fit.selection.steps[stop].idxmin() == len(fit.selection.steps) - 3
    assert model.fit(stop=stop, degree=1, **stricter).knots.size < fit.knots.size


def test_stage_b_rules_and_polygons():
    fit = titanium().fit(degree=2)
    x, y = fit.stage_a_polygon().to_numpy().T
    assert_allclose(fit.by_degree[5].knots, np.convolve(x[1:-1], np.ones(5) / 5, "valid"))
    assert list(fit.by_degree) == [1, 2, 3] and fit.by_degree[1].polygon_distance < 1e-12
    assert fit.polygon_distance > 0.01
    assert_allclose(
        titanium().fit(degree=2, knot_rule="uniform").knots, np.linspace(595, 1075, 7)[1:-1]
    )
    for rule, power in [("chord", 1), ("centripetal", 0.5)]:
        lengths = np.cumsum(np.hypot(np.diff(x), np.diff(y)) ** power)
        expected = 595 + 480 * (lengths[:-2] + lengths[1:-1]) / 2 / lengths[-1]
        assert_allclose(titanium().fit(degree=2, knot_rule=rule).knots, expected)


@pytest.mark.parametrize("size", [4, 9, 30])
def test_no_knot_leaves_the_fit_singular(size):
    y, x, _ = wave(size=size)
    fit = si.GeDS(y, x).fit(alpha_exit=1)
    twin = sm.OLS(y, basis_of(fit.to_bspline())(x)).fit()
    assert fit.df_resid == twin.df_resid == size - fit.params.size >= 1
    assert_allclose(fit.bse, twin.bse, equal_nan=False)


def test_noise_free_data_end():
    x = np.linspace(0, 6, 2000)
    assert np.abs(si.GeDS(np.sin(x), x).fit().resid).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED)
def test_errors_are_as_published(name):
    assert median_error(name) == pytest.approx(PUBLISHED[name][0], rel=0.15)
