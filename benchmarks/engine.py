"""The smoothing engine: s(x) on sharp signals, stability, and growth with the terms.

Name parts to run only those: accuracy, stability, growth or memory. Stability needs R's data sets.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import spline_inference as si

from . import mgcv, signals
from .gam import REAL, fitted, peak_bytes
from .measure import ratio, seconds, show
from .simulate import each

SEEDS = range(20)
# name: (the data in R, formula, family)
TABLES = {name: table for name, table in REAL.items() if table[0]} | {
    "Boston": ("MASS::Boston", "medv ~ s(lstat) + s(rm) + s(dis) + s(nox) + s(crim)", "gaussian")
}


def signal_error(name, seed):
    x, y, truth = signals.sample(name, seed)
    return np.mean((fitted("y ~ s(x)", "gaussian", {"x": x, "y": y}).fittedvalues - truth) ** 2)


def accuracy():
    ratios = []
    for name, best in signals.BEST_KNOWN.items():
        ratios.append(np.median(each(signal_error, ((name, seed) for seed in SEEDS))) / best)
        show(f"Error of s(x) / best known, {name}", ratios[-1], high=1.25)
    show("Their geometric mean", np.exp(np.mean(np.log(ratios))), high=0.65)


def restatements(formula, data):
    """Yield the same model in other words: its kind of change, its formula and its data."""
    response, right = formula.split(" ~ ")
    terms = right.split(" + ")
    yield "terms reversed", f"{response} ~ {' + '.join(terms[::-1])}", data
    yield "rows shuffled", formula, data.sample(frac=1, random_state=0)
    for name in (term[2:-1].split(",")[0] for term in terms if term.startswith("s(")):
        yield f"{name} negated", formula, data.assign(**{name: -data[name]})
        yield f"{name} in other units", formula, data.assign(**{name: 32 + 1.8 * data[name]})


def largest_move(data, formula, family):
    """Return the largest move of a fitted value, in standard errors, and what made it."""
    first = fitted(formula, family, data).get_prediction(which="linear").summary_frame()
    moves = {}
    for change, other_formula, other_data in restatements(formula, data):
        other = fitted(other_formula, family, other_data)
        second = other.predict(other_data.sort_index(), which="linear")
        moves[change] = np.max(np.abs(second - first["mean"]) / first.mean_se)
    return max(moves.values()), max(moves, key=moves.get)


def stability():
    for name, (source, *model) in TABLES.items() if mgcv.AVAILABLE else ():
        move, change = largest_move(mgcv.dataset(source), *model)
        show(f"Largest move in standard errors, {name}", move, high=0.2, detail=change)


def many_terms(count, rows):
    """Return a fit of waves, lines and idle terms in turn, to simulated data."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(size=(rows, count))).add_prefix("x")
    formula = "y ~ " + " + ".join(f"s({name})" for name in data)
    truth = np.sin(6 * data.iloc[:, ::3]).sum(axis=1) + data.iloc[:, 1::3].sum(axis=1)
    return partial(fitted, formula, "gaussian", data.assign(y=rng.normal(truth)))


def many_levels(count, rows=200):
    rng, level = np.random.default_rng(0), np.arange(count * rows) % count
    x = rng.uniform(size=level.size)
    data = {"x": x, "g": pd.Categorical(level), "y": rng.normal(np.sin(6 * x + level), 0.5)}
    return partial(fitted, "y ~ s(x, by=g)", "gaussian", data)


def growth():
    times = (seconds(many_terms(count, 5_000), 2) for count in (50, 5))
    ratio("50 terms / 5, on 5,000 rows", *times, high=30)
    times = (seconds(many_levels(count), 2) for count in (100, 10))
    ratio("100 levels of by / 10, with 200 rows each", *times, high=15)


def memory():
    show("Extra GB for 50 terms on 1e5 rows", peak_bytes(many_terms(50, 100_000)) / 1e9, high=0.8)


def main(parts=("accuracy", "stability", "growth", "memory")):
    warnings.simplefilter("ignore", si.SplineWarning)
    for part in (accuracy, stability, growth, memory):
        if part.__name__ in parts:
            part()


if __name__ == "__main__":
    main(*[sys.argv[1:]] if sys.argv[1:] else [])
