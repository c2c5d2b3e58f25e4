"""Interactions that the data choose: error, coverage, false finds, speed and memory.

Name parts to run only those: tables, surfaces, false_finds, sizes or large. `--data FOLDER` holds
the real tables (see tables.py) and f16_tables.csv, the F-16 tables of NASA TP-1538 with the columns
alpha, beta, elevator and cm. Without it, what needs them is left out.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import interpolate, special
from sklearn import ensemble
from threadpoolctl import threadpool_limits

import spline_inference as si

from .additive import columns, gu_wahba, respond
from .gam import peak_bytes
from .measure import parts_and_folder, ratio, run_parts, seconds, show
from .simulate import covers, each, percent, runs
from .tables import FOLDS, TABLES

SEEDS, NULL_RUNS, SIZE_RUNS = range(5), 250, 300
BOOSTING = {"learning_rate": 0.05, "max_iter": 1000, "early_stopping": True, "random_state": 0}
BOOSTING |= {"n_iter_no_change": 20, "max_leaf_nodes": 12, "min_samples_leaf": 10}


def friedman(u):
    """The function of Friedman (1991): one interaction, and five idle variables."""
    return 10 * np.sin(np.pi * u[0] * u[1]) + 20 * (u[2] - 0.5) ** 2 + 10 * u[3] + 5 * u[4]


def corner(u):
    return 20 * np.maximum(u[0] - 0.5, 0) * np.maximum(u[1] - 0.4, 0) + np.sin(5 * u[2])


def regimes(u):
    return np.where(u[0] > 0.6, 2 * u[1], np.sin(6 * u[1])) + u[2]


def three_way(u):
    return 3 * np.exp(-6 * ((u[:3] - 0.5) ** 2).sum(axis=0)) + u[3]


# name: (the function, its rows and variables, the noise, the error of the best peer)
SURFACES = {
    "friedman": (friedman, 500, 10, 1.0, 0.07379),
    "no_interaction": (gu_wahba, 400, 4, 2.0, 0.228),
    "corner": (corner, 1000, 5, 0.3, 0.006158),
    "regimes": (regimes, 1500, 4, 0.3, 0.01116),
    "three_way": (three_way, 1000, 5, 0.2, 0.003455),
}


def pitching_moment(folder):
    """Return the F-16's table as a function on the unit cube, and the rest of its case."""
    axes, table = ["alpha", "beta", "elevator"], pd.read_csv(Path(folder) / "f16_tables.csv")
    grid = [np.unique(table[axis]) for axis in axes]
    values = table.sort_values(axes).cm.to_numpy().reshape(*map(len, grid))
    lookup = interpolate.RegularGridInterpolator(grid, values, bounds_error=False, fill_value=None)
    return lambda u: lookup(u.T * [55, 30, 50] - [10, 15, 25]), 3000, 3, 0.005, 8.26e-6


def additive_model(data, family="gaussian"):
    return si.SplineGAM(data.y, data.drop(columns="y"), family)


def boosting_seconds(data, family, repeats=3):
    if family == "binomial":
        model = ensemble.HistGradientBoostingClassifier(**BOOSTING)
    else:
        loss = "squared_error" if family == "gaussian" else family
        model = ensemble.HistGradientBoostingRegressor(loss, **BOOSTING)
    predictors = pd.get_dummies(data.drop(columns="y")).astype(float)
    with threadpool_limits(1):
        return seconds(partial(model.fit, predictors, data.y), repeats)


def held_out(name, folder, fold):
    """Return a fold's deviance with and without interactions, our time, and that of boosting."""
    table, fits = TABLES[name], []
    data, folds = table.read(folder)
    train, test = data[folds != fold], data[folds == fold]
    model = partial(si.SplineGAM.from_formula, table.formula, train, family=table.family)
    ours = seconds(lambda: fits.append(model().fit(interactions="auto")), 1)
    means = (fit.predict(test).to_numpy() for fit in (fits[0], model().fit()))
    deviances = [fits[0].model.family.deviance(test.y.to_numpy(), mean) for mean in means]
    return *deviances, ours, boosting_seconds(train, table.family)


def tables(folder):
    losses, times = [], []
    for name, table in TABLES.items() if folder else ():
        loss, additive, ours, theirs = each(
            held_out, ((name, folder, k) for k in range(FOLDS))
        ).sum(0)
        losses.append(loss / table.best), times.append(ours / theirs)
        show(f"Held-out loss / the best peer's, {name}", losses[-1], high=1.5)
        show("  / our additive fit's", loss / additive, high=1.05)
        ratio("  Time / boosting's", ours / FOLDS, theirs / FOLDS)
    if folder:
        show("The geometric mean of the losses", np.exp(np.mean(np.log(losses))), high=1)
        show("The geometric mean of the times", np.exp(np.mean(np.log(times))), high=15)


def error_and_coverage(function, rows, count, sd, seed):
    """Return the error on new rows, and the coverage there of values and of slopes.

    Slopes are those in the variables that matter, and away from any jump.
    """
    rng = np.random.default_rng(seed)
    u, new = (
        rng.uniform(size=(count, rows)),
        np.random.default_rng(100 + seed).uniform(size=(count, rows)),
    )
    fit = additive_model(columns(u, respond(rng, "gaussian", function(u), sd))).fit(
        interactions="auto"
    )
    frame, truth, slopes = columns(new, 0.0), function(new), []
    found = fit.get_prediction(frame).summary_frame()
    smooth = np.abs(new[0] - 0.6) > 0.02 if function is regimes else np.ones(rows, dtype=bool)
    for place, step in enumerate(1e-6 * np.eye(count)[:, :, None]):
        if (slope := (function(new + step) - function(new - step)) / 2e-6).any():
            bands = fit.get_prediction(frame, derivative={f"x{place}": 1}).summary_frame()
            slopes.append(covers(bands, slope)[smooth].mean())
    return np.mean((found["mean"] - truth) ** 2), covers(found, truth).mean(), np.mean(slopes)


def surfaces(folder):
    cases, ratios = SURFACES | ({"pitching_moment": pitching_moment(folder)} if folder else {}), []
    for name, (*case, best) in cases.items():
        errors, values, slopes = each(error_and_coverage, ((*case, seed) for seed in SEEDS)).T
        ratios.append(np.median(errors) / best)
        show(f"Error / the best peer's, {name}", ratios[-1], high=2)
        show("  Coverage of values", 100 * values.mean(), low=90)
        show("  Coverage of slopes", 100 * slopes.mean(), low=88)
    show("The geometric mean", np.exp(np.mean(np.log(ratios))), high=1)


def sum_of_curves(rng, count, correlation, family, rows=500):
    normal = np.sqrt(correlation) * rng.normal(size=rows)
    u = special.ndtr(normal + np.sqrt(1 - correlation) * rng.normal(size=(count, rows)))
    eta = gu_wahba(u) if family == "gaussian" else 0.33 * (gu_wahba(u) - 7.5)
    return columns(u, respond(rng, family, eta, 2.0))


def any_admitted(rng, count, correlation, family):
    fit = additive_model(sum_of_curves(rng, count, correlation, family), family).fit(
        interactions="auto"
    )
    return {"admitted": len(fit.interactions) > 0, "rejected": _any_rejected(fit)}


def _any_rejected(fit):
    return bool((fit.test_terms().pvalue.filter(like=",") < 0.05).any())


def false_finds(folder):
    for case in ((n, r, f) for n in (4, 10) for r in (0, 0.7) for f in ("gaussian", "binomial")):
        found = runs(any_admitted, NULL_RUNS, *case)
        percent(
            "Any admitted, {} variables, correlation {}, {}".format(*case), found.admitted, high=7
        )
        percent("  and significant at 5%", found.rejected, high=5)


def rejections(rng, correlation, family):
    data = sum_of_curves(rng, 4, correlation, family)
    pairs = additive_model(data, family).fit().test_interactions()
    formula = "y ~ s(x0) + s(x1) + s(x2) + s(x3) + s(x1, x2)"
    written = si.SplineGAM.from_formula(formula, data, family=family).fit().test_terms()
    return {
        "a pair that the fit lacks": (pairs.pvalue < 0.05).mean(),
        "any of them, adjusted": pairs.adjusted.min() < 0.05,
        "s(x, z) beside its main effects": written.pvalue["s(x1, x2)"] < 0.05,
    }


def sizes(folder):
    for case in ((r, f) for r in (0, 0.7) for f in ("gaussian", "binomial")):
        for name, column in runs(rejections, SIZE_RUNS, *case).items():
            percent("Size, correlation {}, {}: {}".format(*case, name), column, high=7)


def large(folder):
    rng = np.random.default_rng(0)
    u = rng.uniform(size=(10, 1_000_000))
    data = columns(u, respond(rng, "gaussian", friedman(u), 1.0))

    def fit():
        return additive_model(data).fit(interactions="auto")

    with threadpool_limits(1):
        ours = seconds(fit, 1)
    ratio("Time / boosting's, 1e6 rows", ours, boosting_seconds(data, "gaussian", 1), high=1)
    show("Extra memory / the inputs", peak_bytes(fit) / data.to_numpy().nbytes, high=3)


def main(names=(), folder=None):
    run_parts((tables, surfaces, false_finds, sizes, large), names, folder)


if __name__ == "__main__":
    main(*parts_and_folder(__doc__))
