"""Ordinal, multinomial and beta models and a spread with its own terms: loss, coverage and speed.

Name parts to run only those: tables, growth, coverage, sizes or speed. `--data FOLDER` holds the
real tables (see tables.py), and nhanes_growth.csv. The comparison with mgcv's time needs R.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

import spline_inference as si

from . import mgcv
from .measure import parts_and_folder, ratio, run_parts, seconds, show
from .simulate import covers, each, percent, runs

FAMILIES = "ordinal", "multinomial", "beta", "gaussian", "gamma", "negative_binomial", "box_cox"
CUTS = ["Fair", "Good", "Very Good", "Premium", "Ideal"]
# The file, the formula, the options, and the lesser of the held-out losses of mgcv 1.8-41 and of a
# linear model. A loss is minus twice the log-likelihood, summed over five folds.
TABLES = {
    "poverty": (
        "carData/WVS",
        "poverty ~ s(age) + country + gender + religion",
        {"family": "ordinal", "levels": ["Too Little", "About Right", "Too Much"]},
        5789.0,
    ),
    "cut": (
        "ggplot2/diamonds",
        "cut ~ s(depth) + s(table) + s(carat)",
        {"family": "ordinal", "levels": CUTS},
        5527.3,
    ),
    "vote": (
        "carData/BEPS",
        "vote ~ s(age) + s(Europe) + Blair + Hague",
        {"family": "multinomial"},
        2484.7,
    ),
    "food": (
        "Ecdat/BudgetUK",
        "wfood ~ s(totexp) + s(income) + s(age) + children",
        {"family": "beta"},
        -3035.7,
    ),
    "spread": (
        "ISLR/Auto",
        "mpg ~ s(weight) + s(horsepower) + s(year)",
        {"dispersion": "s(weight) + s(horsepower) + s(year)"},
        1867.0,
    ),
    "prices": (
        "mosaicData/SaratogaHouses",
        "I(price / 1000) ~ s(livingArea) + s(landValue) + s(age)",
        {"dispersion": "s(livingArea) + s(landValue) + s(age)"},
        18851.0,
    ),
}
MOST_ROWS = 3000
CENTILES = 0.03, 0.5, 0.97
# mgcv's family for each of ours, and how many formulas it takes.
PEERS = {
    "ordinal": ("ocat(R=4)", 1),
    "multinomial": ("multinom(K=2)", 2),
    "beta": ("betar()", 1),
    "gaussian": ("gaulss()", 2),
    "gamma": ("gammals()", 2),
}


def folds_of(data):
    data = data.sample(min(len(data), MOST_ROWS), random_state=0).reset_index(drop=True)
    return [(data[data.index % 5 != fold], data[data.index % 5 == fold]) for fold in range(5)]


def excess_loss(folder, name):
    source, formula, options, peer = TABLES[name]
    folds = folds_of(pd.read_csv(Path(folder, f"{source}.csv")))
    fits = (si.SplineGAM.from_formula(formula, train, **options).fit() for train, _ in folds)
    densities = pd.concat(fit.log_density(test) for fit, (_, test) in zip(fits, folds, strict=True))
    return (-2 * densities.sum() - peer) / len(densities)


def tables(folder):
    if folder is None:
        return
    excesses = each(excess_loss, [(folder, name) for name in TABLES])
    for name, excess in zip(TABLES, excesses, strict=True):
        show(f"Held-out loss for each row, less the peer's: {name}", excess, high=0.04)
    show("Mean of those", np.mean(excesses), high=0.005)


def growth(folder):
    if folder is None:
        return
    data, below = pd.read_csv(Path(folder, "nhanes_growth.csv")).dropna(), []
    for fold in range(5):
        train, test = data[data.index % 5 != fold], data[data.index % 5 == fold]
        options = {"family": "box_cox", "dispersion": "s(age_months)"}
        fit = si.SplineGAM.from_formula("weight_kg ~ s(age_months)", train, **options).fit()
        below.append(fit.quantiles(test, CENTILES).gt(test.weight_kg, axis=0))
    thirds = pd.concat(below).groupby(pd.qcut(data.age_months, 3, labels=False))
    for third, table in thirds:
        for level, share in table.mean().items():
            errors = (share - level) / np.sqrt(level * (1 - level) / len(table))
            name = (
                f"Weights below the {level:.0%} centile, in errors: third {third + 1} of the ages"
            )
            show(name, errors, -2.5, 2.5, f"{share:.1%}")


def curves(data):
    """Return the two true predictors. z has no effect on either."""
    return np.sin(2 * np.pi * data.x) + (data.w - 0.5), 0.6 * np.cos(np.pi * data.x)


def simulated(family, size, rng):
    """Return simulated rows, and each predictor's truth on the scale of its link."""
    data = pd.DataFrame(rng.uniform(size=(size, 4)), columns=["x", "z", "w", "v"])
    first, second = curves(data)
    if family == "ordinal":
        y = np.searchsorted([-1, 0, 1], first + rng.logistic(size=size))
        return data.assign(y=y), {"> 0": first + 1, "> 1": first, "> 2": first - 1}
    if family == "multinomial":
        utilities = np.column_stack([0 * first, first, 2 * second]) + rng.gumbel(size=(size, 3))
        return data.assign(y=utilities.argmax(axis=1)), {"1": first, "2": 2 * second}
    if family == "beta":
        mean, precision = special.expit(first), np.exp(2.5 - second)
        y = rng.beta(mean * precision, (1 - mean) * precision).clip(1e-12, 1 - 1e-12)
        return data.assign(y=y), {"mean": first, "dispersion": second - 2.5}
    if family == "negative_binomial":
        alpha = np.exp(second - 1)
        y = rng.poisson(np.exp(first + 2) * rng.gamma(1 / alpha, alpha))
        return data.assign(y=y), {"mean": first + 2, "dispersion": second - 1}
    if family == "box_cox":
        y = np.exp(first) * (1 - 0.5 * np.exp(second - 2) * rng.normal(size=size)) ** -2
        truths = {"median": first, "dispersion": second - 2, "power": 0 * first - 0.5}
        return data.assign(y=y), truths
    spread = np.exp(second - 1)
    y = rng.normal(first, spread)
    if family == "gamma":
        y = np.exp(first) * rng.gamma(spread**-2, spread**2)
    return data.assign(y=y), {"mean": first, "dispersion": second - 1}


def fitted(family, data, terms, dispersion):
    dispersion = None if family in ("ordinal", "multinomial") else dispersion
    return si.SplineGAM.from_formula(
        f"y ~ {terms}", data, family=family, dispersion=dispersion
    ).fit()


def one_run(rng, family):
    data, truths = simulated(family, 500, rng)
    fit = fitted(family, data, "s(x) + s(z) + w + v", "s(x) + s(z) + v")
    found = {}
    for label, truth in truths.items():
        frame = fit.by_predictor[label].get_prediction(data, which="linear").summary_frame()
        found[f"covers the {label}"] = covers(frame, truth).mean()
    if family != "multinomial":
        new = simulated(family, 500, rng)[0]
        limits = fit.get_prediction(new, extrapolate="linear").conf_int(obs=True).T
        found["covers new rows"] = np.mean((limits[0] <= new.y) & (new.y <= limits[1]))
    pvalues = fit.test_terms().pvalue
    for term in ("s(z)", "v", "dispersion: s(z)", "dispersion: v"):
        if term in pvalues:
            found[f"rejects {term}"] = pvalues[term] < 0.05
    if family == "ordinal":
        found["rejects proportional odds"] = fit.test_proportional().pvalue["GLOBAL"] < 0.05
    if family == "box_cox":
        found["has a curve in the power"] = fit.test_terms().edf.filter(like="power").sum() > 0.5
    return found


def coverage(folder):
    for family in FAMILIES:
        for name, column in runs(one_run, 600, family).items():
            target = {"low": 92, "high": 98} if name.startswith("covers the") else {}
            target = {"low": 3, "high": 7} if name.startswith("rejects") else target
            percent(f"{family}: {name}", column.astype(float), **target)


def any_knot(rng, family):
    data = simulated(family, 300, rng)[0]
    model = si.SplineGLM.from_formula(
        "y ~ bspline(z, 8, degree=1) + rcs(x, 6) + w", data, family=family
    )
    return {"rejects": model.test_any_knot(term="z", seed=rng).pvalue <= 0.05}


def sizes(folder):
    for family in FAMILIES[:3]:
        percent(f"{family}: test_any_knot", runs(any_knot, 600, family).rejects, low=3, high=7)


def speed(folder):
    terms = "s(x) + s(z) + s(w) + s(v)"
    for family, (peer, formulas) in PEERS.items():
        data = simulated(family, 100_000, np.random.default_rng(0))[0]
        with threadpool_limits(1):
            ours = seconds(partial(fitted, family, data, terms, terms if formulas > 1 else None), 1)
        if not mgcv.AVAILABLE:
            show(f"Seconds for 1e5 rows: {family}", ours)
            continue
        formula = f"list(y ~ {terms}, ~ {terms})" if formulas > 1 else f"y ~ {terms}"
        timed = f"system.time(gam({formula}, family={peer}, data=d))[['elapsed']]"
        theirs = mgcv.run(timed, data.assign(y=data.y + (family == "ordinal"))).x[0]
        ratio(f"Time / mgcv's, 1e5 rows: {family}", ours, theirs, high=1 / 3)


def main(names=(), folder=None):
    run_parts((tables, growth, coverage, sizes, speed), names, folder)


if __name__ == "__main__":
    main(*parts_and_folder(__doc__))
