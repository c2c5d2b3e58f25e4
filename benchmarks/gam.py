"""SplineGAM: error, coverage, the size of tests, and speed, against R's mgcv where that is here.

Name parts to run only those: scenarios, real, size, speed or memory.
"""

import sys
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special

import spline_inference as si

from . import mgcv
from .additive import ADDITIVE, BEST_PEER, FOUR, columns, four_terms, respond
from .measure import ratio, seconds, show
from .simulate import covers, percent, runs

SEEDS, FOLDS, TEST_RUNS = range(20), 10, 1_000
# name: (the data in R, formula, family). Nothing was tuned on these.
REAL = {
    "rotterdam": (
        "survival::rotterdam",
        "death ~ s(age) + s(nodes) + s(pgr) + s(er) + s(year) + hormon",
        "binomial",
    ),
    "airquality": ("na.omit(airquality)", "Ozone ~ s(Solar_R) + s(Wind) + s(Temp)", "gamma"),
    "Pima": (
        "transform(rbind(MASS::Pima.tr, MASS::Pima.te), y=as.numeric(type == 'Yes'))",
        "y ~ s(glu) + s(bmi) + s(age) + s(ped) + s(bp) + s(npreg)",
        "binomial",
    ),
    "quakes": ("quakes", "stations ~ s(mag) + s(depth) + s(long, lat)", "poisson"),
    "anes96": (None, "vote ~ s(age) + s(income) + s(logpopul) + selfLR + educ", "binomial"),
}


def fitted(formula, family, data):
    return si.SplineGAM.from_formula(formula, data, family=family).fit()


def error_and_coverage(name, seed):
    formula, family, draw = ADDITIVE[name]
    data, truth = draw(np.random.default_rng(seed))
    found = fitted(formula, family, data).get_prediction(which="linear").summary_frame()
    return np.mean((found["mean"] - truth) ** 2), covers(found, truth).mean()


def scenarios():
    ratios, coverages = [], []
    for name, best in BEST_PEER.items():
        errors, covered = np.transpose([error_and_coverage(name, seed) for seed in SEEDS])
        ratios.append(np.median(errors) / best), coverages.append(100 * covered.mean())
        detail = f"covers {coverages[-1]:.1f}"
        show(f"Error / the best peer's, {name}", ratios[-1], high=1.25, detail=detail)
    show("The geometric mean", np.exp(np.mean(np.log(ratios))), high=0.95)
    show("The least coverage", min(coverages), low=90)
    show("The mean coverage", np.mean(coverages), low=93, high=97)


def deviance_ratio(data, formula, family):
    """Return the cross-validated deviance over that of mgcv's REML fit, on the same folds."""
    data = data.assign(fold=np.random.default_rng(0).permutation(len(data)) % FOLDS)
    fits = [fitted(formula, family, data[data.fold != k]) for k in range(FOLDS)]
    ours = pd.concat(fit.predict(data[data.fold == k]) for k, fit in enumerate(fits)).sort_index()
    deviance = partial(fits[0].model.family.deviance, data[formula.split()[0]].to_numpy())
    return deviance(ours.to_numpy()) / deviance(mgcv.held_out(formula, family, data))


def real():
    ratios = []
    for name, (source, *model) in REAL.items():
        data = mgcv.dataset(source) if source else sm.datasets.anes96.load().data
        ratios.append(deviance_ratio(data, *model))
        show(f"Cross-validated deviance / mgcv's, {name}", ratios[-1], high=1.1)
    show("The geometric mean", np.exp(np.mean(np.log(ratios))), high=1)


def idle_term(rng, family, correlation):
    """x1 has no effect, but is correlated with x0, which has a wave."""
    normal = np.sqrt(correlation) * rng.normal(size=400)
    u = special.ndtr(normal + np.sqrt(1 - correlation) * rng.normal(size=(2, 400)))
    data = columns(u, respond(rng, family, 1.5 * np.sin(2 * np.pi * u[0])))
    return {
        "rejects": fitted("y ~ s(x0) + s(x1)", family, data).test_terms().pvalue.iloc[1] <= 0.05
    }


def size():
    for family in ("gaussian", "binomial", "poisson"):
        for correlation in (0, 0.9):
            found = runs(idle_term, TEST_RUNS, family, correlation).rejects
            percent(f"test_terms, {family}, correlation {correlation}", found, low=3, high=7)


def four(family, rows):
    shape = (0.4, 7.5) if family == "binomial" else ()
    return four_terms(family, rows, *shape)[2](np.random.default_rng(0))[0]


def speed():
    for family in ("gaussian", "binomial"):
        times = {}
        for rows in (400, 10_000, 100_000, 1_000_000):
            data, large = four(family, rows), rows == 1_000_000
            times[rows] = seconds(partial(fitted, FOUR, family, data), 3)
            if mgcv.AVAILABLE and rows != 100_000:
                name = f"{family}, {rows:,} rows / {'bam, discrete' if large else 'gam by REML'}"
                peer = mgcv.seconds(FOUR, family, data, large, 2 if rows > 400 else 5)
                ratio(name, times[rows], peer, high=0.5 if large else 1)
        ratio(f"{family}, 1e6 rows / 1e5", times[1_000_000], times[100_000], high=12)
        if family == "gaussian":
            table = np.random.default_rng(0).uniform(size=(1_000_000, 120))
            product = seconds(partial(np.matmul, table.T, table), 3)
            ratio("That fit / X.T @ X for 1e6 by 120", times[1_000_000], product, high=3)
            formula = FOUR.replace("s(", "bspline(").replace(")", ", 27)")
            ols = seconds(lambda: si.SplineOLS.from_formula(formula, data).fit(), 3)  # noqa: B023
            ratio("SplineOLS, four terms of 30 coefficients / the same", ols, product)


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def memory():
    for family in ("gaussian", "binomial"):
        data = four(family, 1_000_000)
        extra = peak_bytes(partial(fitted, FOUR, family, data)) / data.to_numpy().nbytes
        show(f"Extra memory / inputs, {family}", extra, high=3)
    rng, group = np.random.default_rng(0), np.arange(200_000) % 20_000
    data = four("gaussian", group.size).assign(g=group)
    data["y"] += rng.normal(size=20_000)[group]
    peak = peak_bytes(lambda: fitted(FOUR + " + random_effect(g)", "gaussian", data).summary())
    show("GB for 20,000 groups of ten rows, with the summary", peak / 1e9, high=1)


def main(parts=("scenarios", "real", "size", "speed", "memory")):
    warnings.simplefilter("ignore", si.SplineWarning)
    for part in (scenarios, real, size, speed, memory):
        if part.__name__ in parts and (part is not real or mgcv.AVAILABLE):
            part()


if __name__ == "__main__":
    main(*[sys.argv[1:]] if sys.argv[1:] else [])
