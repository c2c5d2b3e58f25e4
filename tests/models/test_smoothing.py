import decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from statsmodels.stats.sandwich_covariance import S_hac_simple

import spline_inference as si
from benchmarks.signals import sample
from spline_inference.selection import smoothness
from tests.samples import A_X, A_Y, B_X, B_Y, D_X, D_Y, wave


class Dense:
    """Penalised least squares in the basis of values at the distinct x."""

    def __init__(self, y, x, weights, lam):
        knots = np.unique(x)
        self.basis = CubicSpline(knots, np.eye(knots.size), bc_type="natural")
        nodes = knots[:-1] + np.diff(knots) * (0.5 + np.array([[-1], [1]]) / np.sqrt(12))
        bends = self.basis(nodes.ravel(), 2) * np.tile(np.sqrt(np.diff(knots) / 2), 2)[:, None]
        self.design = design = self.basis(x)
        root = np.linalg.qr(np.vstack([design * np.sqrt(weights)[:, None], bends * lam**0.5]), "r")
        self.bread = np.linalg.inv(root) @ np.linalg.inv(root).T
        self.params = self.bread @ design.T @ (weights * y)
        self.resid, self.leverage = (
            y - design @ self.params,
            weights * np.diag(design @ self.bread @ design.T),
        )
        self.scale = weights @ self.resid**2 / (x.size - self.leverage.sum())
        penalised = weights @ self.resid**2 + lam * np.sum((bends @ self.params) ** 2)
        self.reml = (x.size - 2) * np.log(penalised) - (knots.size - 2) * np.log(lam)
        self.reml += 2 * np.log(np.abs(np.diag(root))).sum()


def tied():
    y, x, weights = wave(size=60)
    return y, np.round(x, 1), weights


@pytest.mark.parametrize("lam", [1e-5, 0.3, 1e4])
@pytest.mark.parametrize("cov_type", ["bayesian", "frequentist", "HC3", "HAC"])
def test_everything_matches_the_dense_twin(lam, cov_type):
    y, x, weights = tied()
    options = {"cov_type": cov_type, "cov_kwds": {"maxlags": 2} if cov_type == "HAC" else None}
    fit, twin = (
        si.SmoothingSpline(y, x, weights=weights).fit(lam=lam, **options),
        Dense(y, x, weights, lam),
    )
    scores = twin.design * (weights * twin.resid)[:, None]
    meat = {
        "bayesian": twin.scale * np.linalg.inv(twin.bread),
        "frequentist": twin.scale * twin.design.T * weights @ twin.design,
        "HC3": scores.T / (1 - twin.leverage) ** 2 @ scores,
        "HAC": S_hac_simple(scores, 2),
    }[cov_type]
    covariance = twin.bread @ meat @ twin.bread
    assert_allclose(fit.params, twin.params, atol=1e-10)
    assert_allclose(fit.get_influence().hat_matrix_diag, twin.leverage, rtol=1e-8)
    assert_allclose([fit.edf, fit.scale], [twin.leverage.sum(), twin.scale], rtol=1e-9)
    assert_allclose(fit.cov_params(), covariance, atol=1e-8 * covariance.max())
    new = np.r_[np.linspace(x.min(), x.max(), 23), x[:3]]
    for order in range(4):
        rows, found = twin.basis(new, order), fit.get_prediction(new, order)
        assert_allclose(found.predicted_mean, rows @ twin.params, rtol=1e-6, atol=1e-8)
        expected = np.diag(rows @ twin.bread @ meat @ (rows @ twin.bread).T)
        assert_allclose(found.se_mean**2, expected, rtol=1e-4, atol=1e-7 * expected.max())
    row, area = twin.basis.integrate(1.03, 7.77), fit.integral(1.03, 7.77)
    assert_allclose(
        [area.estimate, area.se**2], [row @ twin.params, row @ covariance @ row], rtol=1e-6
    )
    assert_allclose(fit.to_bspline()(new), fit.predict(new), atol=1e-10)


@pytest.mark.parametrize(
    ("rho", "ssr", "df"), [(1, 9.118, 22.505), (10, 11.288, 27.785), (100, 11.881, 31.191)]
)
def test_the_printed_results_of_g10abf(rho, ssr, df):
    data = si.datasets.load("diabetes")
    printed = pd.read_csv(Path(__file__).parents[1] / "data" / "diabetes_g10abf_fits.csv")
    pooled = si.pool_ties(data.c_peptide, data.age)
    fit = si.SmoothingSpline(pooled.endog, pooled.exog, weights=pooled.weights).fit(rho=rho)
    assert_allclose([fit.ssr, fit.df_resid, pooled.pure_error], [ssr, df, 1.745], atol=6e-4)
    assert_allclose(fit.fittedvalues, printed[f"rho_{rho}"], atol=6e-5)
    assert_allclose(fit.lam / fit.rho, 0.037046, atol=6e-7)
    whole = si.SmoothingSpline(data.c_peptide, data.age).fit(rho=rho)
    assert_allclose([whole.ssr, whole.df_resid], [fit.ssr + pooled.pure_error, fit.df_resid + 6])


@pytest.mark.parametrize("unit", [0.01, 1, 1000])
def test_gcv_does_not_depend_on_the_units(unit):
    fit = si.SmoothingSpline(A_Y, A_X * unit).fit()
    assert_allclose(fit.ssr, 0.343105, atol=6e-7)
    assert_allclose(fit.edf, 8.4770, atol=6e-5)


@pytest.mark.parametrize("gap", [0, 1e-12, 4e-16])
def test_ties_and_near_ties(gap):
    fit = si.SmoothingSpline(D_Y, D_X + gap * (np.arange(8) == 3)).fit(lam=1)
    assert_allclose([*fit.predict([2]), *fit.predict([2], 1)], [1.879780, 0.909364], atol=6e-7)


def test_it_goes_on_as_a_line():
    with pytest.warns(si.ExtrapolationWarning):
        assert_allclose(si.SmoothingSpline(B_Y, B_X).fit(lam=1).predict([20]), 22.62825, atol=6e-6)


@pytest.mark.parametrize("name", ["gcv", "loocv", "reml", "sure"])
def test_each_criterion_is_at_its_minimum(name):
    y, x, weights = tied()
    model = si.SmoothingSpline(y, x, weights=weights)

    def value(lam):
        fit = model.fit(lam=lam)
        found = {"gcv": fit.gcv, "loocv": fit.press, "sure": fit.sure()}
        return found[name] if name in found else Dense(y, x, weights, lam).reml

    lam = model.fit(criterion=name).lam
    assert value(lam) < min(map(value, lam * np.r_[0.999, 1.001, np.logspace(-4, 5, 12)]))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gcv", "loocv", "reml"])
def test_the_search_on_pooled_cells_agrees_with_the_exact_one(name, monkeypatch):
    y, x, _ = wave(size=40_000, noise=0.05)
    pooled = si.SmoothingSpline(y, x).fit(criterion=name)
    monkeypatch.setattr(smoothness, "SETTINGS", smoothness.SmoothingSettings(exact_points=10**6))
    assert_allclose(pooled.edf, si.SmoothingSpline(y, x).fit(criterion=name).edf, rtol=0.005)


def test_the_ends_of_the_range():
    model = si.SmoothingSpline(B_Y, B_X)
    with pytest.warns(si.BoundaryWarning, match="straight line"):
        assert model.fit().edf < 2.001
    with pytest.warns(si.BoundaryWarning, match="through the points"):
        si.SmoothingSpline(np.sin(B_X), B_X).fit()
    assert_allclose(model.fit(edf=2).fittedvalues, np.polyval(np.polyfit(B_X, B_Y, 1), B_X))
    assert_allclose([model.fit(edf=edf).edf for edf in (2.001, 5, 11.99)], [2.001, 5, 11.99])
    with pytest.warns(si.PerfectFitWarning):
        through = model.fit(lam=0)
    assert_allclose(through.predict(A_X * 11), CubicSpline(B_X, B_Y, bc_type="natural")(A_X * 11))
    with pytest.raises(si.InputError, match="edf is 13; give a number from 2 to 12"):
        model.fit(edf=13)
    with pytest.raises(si.NotApplicableError, match="test_order"):
        model.fit(edf=4).test_knots()


def reinsch(y, x, lam, probes):
    """The textbook system in 60 digits: fitted values, and the leverages of some rows."""
    with decimal.localcontext(prec=60):
        x, y = (np.array([decimal.Decimal(v) for v in values.tolist()]) for values in (x, y))
        lam, gaps = decimal.Decimal(lam), np.diff(x)
        a, c = 1 / gaps[:-1], 1 / gaps[1:]
        b = -a - c
        main = (gaps[:-1] + gaps[1:]) / 3 + lam * (a * a + b * b + c * c)
        first = np.append(gaps[1:-1] / 6 + lam * (b[:-1] * a[1:] + c[:-1] * b[1:]), 0)
        second = np.append(lam * c[:-2] * a[2:], [0, 0])
        loads = np.full((x.size, 1 + len(probes)), decimal.Decimal(0))
        loads[:, 0], loads[probes, 1 + np.arange(len(probes))] = y, decimal.Decimal(1)
        right = a[:, None] * loads[:-2] + b[:, None] * loads[1:-1] + c[:, None] * loads[2:]
        main, first, right = (
            np.append(main, [1, 1]),
            np.append(first, 0),
            np.vstack([right, loads[:2] * 0]),
        )
        for i in range(x.size - 2):
            near, far = first[i] / main[i], second[i] / main[i]
            main[i + 1] -= near * first[i]
            first[i + 1] -= near * second[i]
            main[i + 2] -= far * second[i]
            right[i + 1] -= near * right[i]
            right[i + 2] -= far * right[i]
        for i in reversed(range(x.size - 2)):
            right[i] = (right[i] - first[i] * right[i + 1] - second[i] * right[i + 2]) / main[i]
        for shift, column in enumerate((a, b, c)):
            loads[shift : x.size - 2 + shift] -= lam * column[:, None] * right[:-2]
    return (
        loads[:, 0].astype(float),
        loads[probes, 1 + np.arange(len(probes))].astype(float),
        right[:-2, 0].astype(float),
    )


@pytest.mark.slow
def test_a_hundred_thousand_random_x():
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(size=100_000))
    y, probes = np.sin(9 * x) + rng.normal(size=x.size), [0, np.argmin(np.diff(x)), 99_999]
    fit = si.SmoothingSpline(y, x).fit(lam=0.01)
    fitted, leverages, curvature = reinsch(y, x, 0.01, probes)
    assert_allclose(fit.fittedvalues, fitted, atol=1e-10, rtol=0)
    assert_allclose(fit.get_influence().hat_matrix_diag[probes], leverages, rtol=1e-9)
    assert_allclose(fit.predict(x[1:-1], 2), curvature, atol=1e-6)
    with pytest.raises(si.NotApplicableError, match="limit"):
        fit.cov_params()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spline_inference.BoundaryWarning")
@pytest.mark.parametrize("name", ["ww", "sinx2"])
def test_intervals_cover_on_average_along_the_curve(name):
    covered = []
    for seed in range(400):
        x, y, truth = sample(name, seed)
        low, high = si.SmoothingSpline(y, x).fit().get_prediction().conf_int().T
        covered.append(np.mean((low < truth) & (truth < high)))
    assert 0.93 < np.mean(covered) < 0.97


@pytest.mark.slow
def test_size_of_the_test_against_a_line():
    rng = np.random.default_rng(0)
    fits = (si.SmoothingSpline(rng.normal(size=40), A_X).fit(lam=0.003) for _ in range(2000))
    assert 0.03 < np.mean([fit.test_order().pvalue < 0.05 for fit in fits]) < 0.065
