"""Coverage of the intervals for peaks, crossings, plateaus and slopes, and the size of tests."""

import sys

import numpy as np
import pandas as pd

import spline_inference as si

from .measure import show
from .scenarios import autoregressive
from .simulate import each

RUNS, FIRST_SEED, ROWS = 1_000, 70_000, 200
FITS = {
    "given knots": lambda y, x, **how: si.SplineOLS(y, x, knots=3, **how),
    "SmoothingSpline": si.SmoothingSpline,
    "AutoSpline": si.AutoSpline,
}


def draw(seed, curve, sd):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(size=ROWS))
    return curve(x) + sd * rng.normal(size=ROWS), x


def holds(table, truth):
    """Whether the row nearest to the truth has it in its interval. No row is a miss."""
    nearest = table.loc[(table.x - truth).abs().nsmallest(1).index]
    return bool(((nearest.lower <= truth) & (truth <= nearest.upper)).any())


def peak_and_crossing(name, seed):
    fit = FITS[name](*draw(seed, lambda x: np.sin(np.pi * x / 1.2), 0.2)).fit()
    return holds(fit.extrema(), 0.6), holds(fit.crossings(0.5), 0.2)


def lopsided_peak(name, seed):
    fit = FITS[name](*draw(seed, lambda x: 5 * x * np.exp(1 - 5 * x), 0.2)).fit()
    return holds(fit.extrema(), 0.2)


def plateau(seed):
    y, x = draw(seed, lambda x: 2 * np.minimum(x, 0.6), 0.2)
    fit = si.SplineOLS(y, x, knots=1, degree=1, flat="right").fit_free_knots(restarts=1)
    start, slope = fit.knot_conf_int().iloc[0], fit.slopes().iloc[0]
    return start.lower <= 0.6 <= start.upper, slope.lower <= 2 <= slope.upper


def segments(seed):
    y, x = draw(seed, lambda x: x - 3 * np.maximum(x - 0.4, 0), 0.15)
    fit = si.SplineOLS(y, x, knots=1, degree=1).fit_free_knots(restarts=1)
    table = fit.slopes()
    return *((table.lower <= [1, -2]) & (table.upper >= [1, -2])), holds(fit.extrema(), 0.4)


def jump(seed):
    y, x = draw(seed, lambda x: 0 * x, 1)
    y = (x > 0.5) + y * (0.2 + 0.8 * np.exp(-(((x - 0.5) / 0.2) ** 2)))
    fit = si.SplineOLS(y, x, knots=1, degree=0).fit_free_knots(restarts=1, cov_type="HC3")
    return holds(fit.knot_conf_int().rename(columns={"knot": "x"}), 0.5)


def false_peak(name, seed):
    return not FITS[name](*draw(seed, lambda x: np.minimum(x, 0.3), 0.2)).fit().extrema().empty


def rejects(name, noise, seed):
    rng, x, how, fitting = np.random.default_rng(seed), np.linspace(0, 1, ROWS), {}, {}
    errors = rng.standard_t(3, ROWS) if noise == "heavy" else rng.normal(size=ROWS)
    if noise in ("unequal", "HC3"):
        errors *= 0.3 + 2 * x
    if noise in ("correlated", "HAC"):
        errors = autoregressive(rng, ROWS, 0.5 if noise == "correlated" else 0.3)
    if noise in ("HC3", "HAC", "cluster"):
        fitting["cov_type"] = noise
    elif name != "AutoSpline":
        how["noise"] = noise
    if noise == "cluster":
        groups = pd.Series(np.arange(ROWS) // 5)
        errors, fitting["cov_kwds"] = errors + rng.normal(size=ROWS)[groups], {"groups": groups}
    return FITS[name](x + errors, x, **how).fit(**fitting).test_linear().pvalue <= 0.05


def shares(function, *arguments):
    return each(function, ((*arguments, FIRST_SEED + run) for run in range(RUNS))).mean(axis=0)


def intervals():
    found = {}
    for name in FITS:
        found[f"a peak, {name}"], found[f"a crossing, {name}"] = shares(peak_and_crossing, name)
    found["a plateau's start"], found["the slope before it"] = shares(plateau)
    names = "a first segment's slope", "a second's", "a peak at a free knot"
    for name, share in (found | dict(zip(names, shares(segments), strict=True))).items():
        show(f"Coverage, {name}", share, low=0.93, high=0.97)
    show("Coverage, a jump's place with HC3", shares(jump), low=0.93)


def peaks():
    for name in FITS:
        show(f"Coverage, a lopsided peak, {name}", shares(lopsided_peak, name), low=0.93)
    for name in ("given knots", "SmoothingSpline"):
        show(f"A false peak on a plateau, {name}", shares(false_peak, name), high=0.05)


def linearity(names=tuple(FITS)):
    for name in names:
        kinds = ["independent", "correlated", "unequal", "heavy", "HC3", "HAC", "cluster"]
        for noise in kinds[: 2 if name == "AutoSpline" else None]:
            size = shares(rejects, name, noise)
            show(f"test_linear at 5%, {name}, {noise}", size, low=0.035, high=0.065)


def main(parts=("intervals", "peaks", "linearity")):
    for part in parts:
        globals()[part]()


if __name__ == "__main__":
    main(*[sys.argv[1:]] if sys.argv[1:] else [])
