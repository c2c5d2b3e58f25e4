"""One coefficient beside smooth confounders or random effects: its error and its coverage.

Name studies to run only those. All the data are simulated.
"""

import sys

import numpy as np
import pandas as pd

import spline_inference as si

from .additive import respond
from .measure import show
from .scenarios import autoregressive
from .simulate import percent, runs

# The least root mean squared error among the peers whose intervals covered at least 90%: mgcv
# 1.8-41, 20 unpenalised columns, the exposure's own smooth as a column, and lme4 1.1-31. Each is
# from 100 or 200 runs, and so good to about 5%.
BEST_PEER = {
    "faint_line": 0.131,
    "faint_wave": 0.141,
    "cutoff": 0.216,
    "odds": 0.167,
    "seasons": 0.0274,
    "four_visits": 0.0975,
}


def confounded(family, rows, effect, exposure, outcome, even=False):
    """`exposure(rng, z)` draws x, and `outcome(z)` is the confounder's own effect."""

    def draw(rng):
        z = np.linspace(0, 1, rows) if even else rng.uniform(size=rows)
        x = exposure(rng, z)
        return pd.DataFrame({"y": respond(rng, family, effect * x + outcome(z)), "x": x, "z": z})

    return "y ~ x + s(z)", {"family": family}, effect, draw


def around(curve, sd):
    return lambda rng, z: curve(z) + sd * rng.normal(size=z.size)


def four_visits(rng):
    g, x = np.repeat(np.arange(300), 4), rng.normal(size=1_200)
    y = respond(rng, "binomial", x - 0.5 + 1.5 * rng.normal(size=300)[g])
    return pd.DataFrame({"y": y, "x": x, "g": g})


def two_of_each(rng):
    z, w = rng.uniform(size=(2, 400))
    x = np.sin(8 * z) + np.cos(7 * w) + 0.5 * rng.normal(size=400)
    v = 0.5 * x + np.cos(11 * z) + 0.5 * rng.normal(size=400)
    y = 0.5 * x - 0.3 * v + 0.3 * (np.sin(8 * z) + np.cos(7 * w) + np.cos(11 * z))
    return pd.DataFrame({"y": rng.normal(y), "x": x, "v": v, "z": z, "w": w})


def category(rng):
    z = rng.uniform(size=500)
    utilities = 2.5 * np.array([0 * z, np.sin(9 * z), np.cos(9 * z)]) + rng.gumbel(size=(3, 500))
    level = utilities.argmax(axis=0)
    y = np.array([0, 0.5, 0.2])[level] + 0.25 * np.sin(9 * z)
    return pd.DataFrame({"y": rng.normal(y), "x": np.array(["a", "b", "c"])[level], "z": z})


def series(rng):
    z = np.linspace(0, 1, 400)
    x = np.sin(14 * z) + 0.5 * autoregressive(rng, 400, 0.3)
    y = 0.5 * x + 0.4 * np.sin(14 * z) + autoregressive(rng, 400, 0.5)
    return pd.DataFrame({"y": y, "x": x, "z": z})


def clinics(rng):
    g, z = np.repeat(np.arange(40), 10), rng.uniform(size=400)
    x = np.sin(9 * z) + 0.3 * rng.normal(size=40)[g] + 0.4 * rng.normal(size=400)
    y = 0.5 * x + 0.35 * np.sin(9 * z) + rng.normal(size=40)[g]
    return pd.DataFrame({"y": rng.normal(y), "x": x, "z": z, "g": g})


def wave(z):
    return np.sin(9 * z)


def season(z):
    return np.cos(8 * np.pi * z)


# name: (formula, the model's options, the true coefficient, a function that draws the data)
STUDIES = {
    "faint_line": confounded("gaussian", 200, 0, around(lambda z: 2.8 * z, 0.6), lambda z: 0.7 * z),
    "faint_wave": confounded("gaussian", 300, 0.5, around(wave, 0.4), lambda z: 0.4 * wave(z)),
    "cutoff": confounded("gaussian", 400, 0.3, lambda rng, z: 1.0 * (z > 0.5), lambda z: 0.5 * z),
    "odds": confounded(
        "binomial",
        600,
        0.4,
        around(lambda z: 8 * (z - 0.5) ** 2, 0.5),
        lambda z: 4 * (z - 0.5) ** 2 - 1,
    ),
    "seasons": confounded(
        "poisson", 730, 0.02, around(season, 0.5), lambda z: 2 + 0.06 * season(z), even=True
    ),
    "four_visits": ("y ~ x + random_effect(g)", {"family": "binomial"}, 1, four_visits),
    # No peer was run on these.
    "two_of_each": ("y ~ x + v + s(z) + s(w)", {}, 0.5, two_of_each),
    "category": ("y ~ x + s(z)", {}, 0.5, category),
    "costs": confounded("gamma", 300, 0.3, around(wave, 0.4), lambda z: 0.3 * wave(z)),
    "series": ("y ~ x + s(z)", {"noise": "correlated"}, 0.5, series),
    "clinics": ("y ~ x + s(z) + random_effect(g)", {}, 0.5, clinics),
    "unrelated": confounded("gaussian", 300, 0.5, around(np.zeros_like, 1), wave),
}


def error_of(rng, name):
    formula, options, effect, draw = STUDIES[name]
    fit = si.SplineGAM.from_formula(formula, draw(rng), **options).fit()
    column = "x" if "x" in fit.params else "x[T.b]"
    lower, upper = fit.conf_int().loc[column]
    return {"error": fit.params[column] - effect, "covers": lower <= effect <= upper}


def main(names=tuple(STUDIES)):
    for name in names:
        found = runs(error_of, 1_000 if name in BEST_PEER else 400, name)
        percent(f"Coverage, {name}", found.covers, low=93, high=97)
        error = np.sqrt(np.mean(found.error**2))
        show("  Bias / standard deviation", found.error.mean() / found.error.std())
        if name in BEST_PEER:
            share = error / BEST_PEER[name]
            show("  Error / the best valid peer's", share, high=1.1, detail=f"{error:.3g}")


if __name__ == "__main__":
    main(*[sys.argv[1:]] if sys.argv[1:] else [])
