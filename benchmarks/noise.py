"""AutoSpline under awkward noise, and tests under a model of it."""

import itertools
import sys

import numpy as np
import statsmodels.api as sm
from scipy.linalg import toeplitz

import spline_inference as si

from . import scenarios
from .measure import show
from .simulate import covers, each

TAILS = {
    "t on 2 df": lambda rng, rows: rng.standard_t(2, rows),
    "5% of blunders": lambda rng, rows: (
        rng.normal(size=rows) * np.where(rng.uniform(size=rows) < 0.05, 15, 1)
    ),
}


def error_and_coverage(name, seed):
    x, y, truth = scenarios.sample(name, seed)
    fit = si.AutoSpline(y, x).fit()
    low, high = fit.get_prediction().conf_int().T
    return np.mean((fit.fittedvalues - truth) ** 2), np.mean((low < truth) & (truth < high))


def has_false_feature(name, rows, seed):
    even, noise = scenarios.UNDER_A_LINE[name]
    x, y, _ = scenarios.draw(rows, even, lambda x: 2 * x, noise, seed)
    return not si.AutoSpline(y, x).fit().features.empty


def finds_false_knot(rho, degree, seed):
    x, y, _ = scenarios.draw(100, True, lambda x: 0 * x, scenarios.correlated(1, rho), seed)
    model = si.SplineOLS(y, x, degree=degree, noise="correlated")
    return model.test_any_knot(draws=999, seed=seed).pvalue <= 0.05


def line_under_tails(name, rows, knots, seed):
    """Return whether test_linear rejects a true line, and the share of it that intervals cover."""
    rng, x = np.random.default_rng([rows, seed]), np.linspace(0, 1, rows)
    fit = si.SplineOLS(x + TAILS[name](rng, rows), x, knots=knots, noise="heavy").fit()
    return fit.test_linear().pvalue <= 0.05, covers(fit.get_prediction().summary_frame(), x).mean()


def covered_under_a_variance(rows, seed):
    rng, x = np.random.default_rng([rows, seed]), np.linspace(0, 1, rows)
    fit = si.SplineOLS(5**x * rng.normal(size=rows), x, knots=[], noise="unequal").fit()
    return covers(fit.get_prediction().summary_frame(), 0).mean()


def accuracy():
    ratios = []
    for name, best in scenarios.BEST_PEER.items():
        errors, covered = each(error_and_coverage, ((name, seed) for seed in range(20))).T
        ratios.append(np.median(errors) / best)
        show(f"AutoSpline error / best peer, {name}", ratios[-1], high=1.5)
        show(f"Its coverage, {name}", covered.mean(), low=0.9)
    show("The errors' geometric mean", np.exp(np.mean(np.log(ratios))), high=1)


def features(runs=300):
    for name in scenarios.UNDER_A_LINE:
        cases = ((name, (50, 100, 300)[seed % 3], 5_000 + seed) for seed in range(runs))
        show(f"A false kink or jump, {name}", each(has_false_feature, cases).mean(), high=0.05)


def knots(runs=600):
    for rho in (0.3, 0.55, 0.8):
        cases = ((rho, (0, 1, 3)[seed % 3], 5_000 + seed) for seed in range(runs))
        show(f"test_any_knot at 5%, rho {rho}", each(finds_false_knot, cases).mean(), high=0.08)


def few_rows(runs=1_000):
    for name, (rows, knots) in itertools.product(TAILS, ((30, 2), (70, 4))):
        size, covered = each(
            line_under_tails, ((name, rows, knots, seed) for seed in range(runs))
        ).T
        show(f"test_linear at 5%, {name}, {rows} rows", size.mean(), high=0.08)
        show("  coverage", covered.mean(), low=0.9)
    for rows in (25, 50):
        covered = each(covered_under_a_variance, ((rows, seed) for seed in range(runs // 5)))
        show(f"Coverage under an estimated variance, {rows} rows", covered.mean())


def known_rho():
    x, y, _ = scenarios.sample("correlated", 0)
    fit = si.SplineOLS(y, x, knots=6, noise=si.Correlated(rho=0.7)).fit()
    gls = sm.GLS(y, fit.model.exog, toeplitz(0.7 ** np.arange(x.size))).fit()
    ours, theirs = (np.r_[result.params, result.bse, result.llf] for result in (fit, gls))
    show("A known rho, against statsmodels' GLS", np.abs(ours / theirs - 1).max(), high=1e-8)


def main(parts=("accuracy", "known_rho", "knots", "few_rows", "features")):
    for part in parts:
        globals()[part]()


if __name__ == "__main__":
    main(*[sys.argv[1:]] if sys.argv[1:] else [])
