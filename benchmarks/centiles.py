"""SplineQuantReg: error against R's qgam, coverage, and speed against statsmodels.

The peer is qgam 1.3.4 at the best of several settings, picked afterwards. An error is the mean of
(fit - truth)^2 over the rows and three levels, as a median over seeds 0 to 19.
Name parts to run only those: scenarios or speed. The path of a CSV file with the columns
age_months and weight_kg checks centiles on its held-out rows.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import stats

import spline_inference as si
from spline_inference import bspline  # noqa: F401

from .measure import ratio, seconds, show
from .scenarios import peak
from .simulate import covers

SEEDS, LEVELS = range(20), [0.1, 0.5, 0.9]
# name: (rows, centre, spread, law, the peer's error). All are simulated.
CENTILES = {
    "growth": (
        1000,
        lambda x: 3 + 9 * np.sqrt(x + 0.01),
        lambda x: 0.3 + x,
        stats.skewnorm(3),
        0.004771,
    ),
    "skewed_wave": (
        500,
        lambda x: np.sin(7 * x),
        lambda x: 0.2 + 0.15 * np.cos(4 * x),
        stats.gamma(2),
        0.003097,
    ),
    "long_tails": (500, peak, lambda x: 0.3 + 0 * x, stats.t(3), 0.01725),
}


def sample(name, seed, rows=None):
    """Return a table, and the true quantiles with a column for each level."""
    rng, (usual, centre, spread, law, _) = np.random.default_rng(seed), CENTILES[name]
    x = np.sort(rng.uniform(size=rows or usual))
    data = pd.DataFrame({"x": x, "y": centre(x) + spread(x) * law.rvs(x.size, random_state=rng)})
    return data, centre(x)[:, None] + spread(x)[:, None] * law.ppf(LEVELS)


def fitted(formula, data):
    return si.SplineQuantReg.from_formula(formula, data).fit(q=LEVELS)


def error_and_coverage(data, truth, formula="y ~ s(x)"):
    fit = fitted(formula, data)
    frames = (
        quantile_fit.get_prediction().summary_frame() for quantile_fit in fit.by_quantile.values()
    )
    covered = [covers(*pair).mean() for pair in zip(frames, truth.T, strict=True)]
    return np.mean((fit.predict().to_numpy() - truth) ** 2), np.mean(covered)


def scenarios():
    ratios = []
    for name, (*_, best) in CENTILES.items():
        errors, covered = np.transpose([error_and_coverage(*sample(name, s)) for s in SEEDS])
        ratios.append(np.median(errors) / best)
        show(f"Error / qgam's, {name}", ratios[-1], high=1.25)
        show("  coverage", 100 * covered.mean(), low=90)
    show("The geometric mean", np.exp(np.mean(np.log(ratios))), high=1)


def speed():
    data, given = sample("growth", 0, 100_000)[0], "y ~ bspline(x, 20)"
    peer = seconds(lambda: [smf.quantreg(given, data).fit(q) for q in LEVELS], 1)
    for formula in ("y ~ s(x)", given):
        ours = seconds(partial(fitted, formula, data), 2)
        ratio(f"{formula}, 1e5 rows / QuantReg on 20 knots", ours, peer, high=1)
        ratio("  over 1e4 rows", ours, seconds(partial(fitted, formula, data[::10]), 2), high=12)


def held_out(path, levels=(0.05, 0.5, 0.95), folds=5):
    """Show each share below a centile in binomial errors, for each third of the ages."""
    data = pd.read_csv(path)
    fold = np.random.default_rng(7).permutation(len(data)) % folds
    models = (
        si.SplineQuantReg.from_formula("weight_kg ~ s(age_months)", data[fold != k])
        for k in range(folds)
    )
    curves = pd.concat(model.fit(levels).predict(data[fold == k]) for k, model in enumerate(models))
    below = curves.sort_index().gt(data.weight_kg, axis=0)
    for ages, age_group in below.groupby(pd.qcut(data.age_months, 3), observed=True):
        for q, share in age_group.mean().items():
            miss = (share - q) / np.sqrt(q * (1 - q) / len(age_group))
            show(f"Below {q}, months {ages}", miss, low=-2, high=2, detail=f"{share:.3f}")


def main(parts=("scenarios", "speed")):
    warnings.simplefilter("ignore", si.SplineWarning)
    for part in (function for function in (scenarios, speed) if function.__name__ in parts):
        part()
    for path in (argument for argument in parts if argument.endswith(".csv")):
        held_out(path)


if __name__ == "__main__":
    main(*[sys.argv[1:]] if sys.argv[1:] else [])
