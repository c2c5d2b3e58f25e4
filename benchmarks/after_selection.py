"""Size and coverage after the data chose the knots, beside the naive figures.

Name parts to run only those: tests, robust, power, bands, hac, or a method of METHODS.
"""

import copy
import itertools
import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

import spline_inference as si
from spline_inference.inference.contrasts import f_tail
from spline_inference.resampling.null import (
    NEVER,
    LargestF,
    elimination_peaks,
    familywise_rule,
    usual_draws,
)
from spline_inference.selection.backward import BackwardElimination
from spline_inference.selection.stepwise import Stepwise, StepwiseSelection

from .scenarios import autoregressive
from .signals import sample
from .simulate import covers, percent, runs

TEST_RUNS, INTERVAL_RUNS = 5_000, 300
POOL = 9
# The degree, the rows and their spacing.
CELLS = list(itertools.product((1, 3), (30, 100, 1_000), ("even", "skewed")))
FREE_KNOTS = {"ww": 2, "f2": 4, "f3": 5, "broken line": 1}
METHODS = dict.fromkeys(["backward", "stepwise", "geds", "free"], tuple(FREE_KNOTS)) | {
    "auto": ["f3"],
    "backward two": ["f3"],
    "free two": ["broken line"],
    "backward correlated": ["f3", "broken line"],
}


def show(name, table, **targets):
    """Print each column's mean in percent, and beside it any target, given as its two ends."""
    for column, values in table.items():
        low, high = targets.get(column.replace(" ", "_"), (None, None))
        percent(f"{name}: {column}", values, low=low, high=high)


def searches(degree, size, spacing, cov_type):
    """Set up once what depends on x alone; the public methods would redo it for each run."""
    x = np.linspace(0, 1, size) ** (3 if spacing == "skewed" else 1)
    spec = si.SplineOLS(np.sin(1e3 * x), x, knots=POOL, degree=degree)._spec
    cov = spec.cov_type(cov_type, None, None)
    stepwise = Stepwise(spec.problem, spec.design, StepwiseSelection(NEVER, NEVER, cov))
    return x, stepwise, BackwardElimination(NEVER, cov).prepare(spec.problem, spec.design)


def no_knot(rng, degree, size, spacing, cov_type, setup):
    x, stepwise, backward = setup
    y = x**degree + rng.normal(size=size) * (1 if cov_type == "nonrobust" else 0.3 + 2 * x)
    problem = backward.problem.with_endog(y)
    problem.compressed(backward.layout)
    largest, stepwise, backward = (
        LargestF(stepwise, problem),
        copy.copy(stepwise),
        copy.copy(backward),
    )
    is_costly = stepwise.cov_type.robust
    test = largest.test(usual_draws(is_costly), rng)
    rule = partial(familywise_rule, alpha=None, draws=None, seed=rng, is_costly=is_costly)
    stepwise.entry = stepwise.removal = rule(largest.simulate)
    backward.rule = rule(partial(elimination_peaks, backward, problem))
    return {
        "naive": f_tail(test.statistic, 1, test.df_denom) <= 0.05,
        "any knot": test.pvalue <= 0.05,
        "backward": backward.run(problem, None, 0)[0].any(),
        "stepwise": stepwise.run(problem, None)[0].any(),
    }


def sizes(cell, cov_type):
    found = runs(no_knot, TEST_RUNS, *cell, cov_type, setup=searches(*cell, cov_type))
    ends = (3.5, 6.5) if cov_type == "nonrobust" else (None, 7.5)
    show(f"{cov_type} {cell}", found, any_knot=ends, backward=ends, stepwise=ends)


def power(rng):
    x = np.linspace(0, 1, 100)
    y = 4 * np.maximum(x - 0.62, 0) + rng.normal(size=100)
    test = si.SplineOLS(y, x, knots=19, degree=1).test_any_knot(seed=rng)
    bonferroni = f_tail(test.statistic, 1, test.df_denom) <= 0.05 / 19
    return {"any knot": test.pvalue <= 0.05, "Bonferroni": bonferroni}


def given_knots(rng, degree):
    x, grid = np.linspace(0, 1, 100), np.linspace(0, 1, 201)
    fit = si.SplineOLS(x + rng.normal(size=100), x, knots=4, degree=degree).fit()
    curve, slope = fit.get_prediction(grid), fit.get_prediction(grid, 1)
    return {
        "naive": covers(curve.summary_frame(), grid).all(),
        "band": covers(curve.summary_frame(simultaneous=True, seed=rng), grid).all(),
        "slope band": covers(slope.summary_frame(simultaneous=True, seed=rng), 1).all(),
    }


def signal(name, rng):
    """Return x, y, and the true curve as a function."""
    if name == "broken line":
        x, curve, noise = (
            np.sort(rng.uniform(size=100)),
            lambda x: x + 4 * np.maximum(x - 0.62, 0),
            0.15,
        )
        return x, curve(x) + noise * rng.normal(size=100), curve
    x, y, truth = sample(name, int(rng.integers(2**32)))
    return x, y, CubicSpline(x, truth)


def fitted(rng, name, method):
    """Return a fit, the true curve in x, and the other columns at which to ask."""
    x, y, curve = signal(name, rng)
    degree, other, noise = 1 if name == "broken line" else 3, {}, "independent"
    if method == "geds":
        return si.GeDS(y, x).fit(), curve, x, other
    if method == "auto":
        return si.AutoSpline(y, x).fit(), curve, x, other
    knots = FREE_KNOTS[name] if "free" in method else 19
    table, formula = pd.DataFrame({"x": x, "y": y}), f"y ~ bspline(x, {knots}, degree={degree})"
    if "correlated" in method:
        x, noise = np.linspace(x[0], x[-1], x.size), "correlated"
        errors = np.std(y - curve(table.x)) * autoregressive(rng, x.size, 0.5)
        table = pd.DataFrame({"x": x, "y": curve(x) + errors})
    if "two" in method:
        z, other = rng.uniform(size=x.size), {"z": 0.5}
        table = table.assign(z=z, y=y + np.sin(2 * np.pi * z))
        formula += f" + bspline(z, {1 if 'free' in method else 9})"
    model = si.SplineOLS.from_formula(formula, table, noise=noise)
    search = {"free": "free_knots"}.get(method.split()[0], method.split()[0])
    return getattr(model, f"fit_{search}")(), curve, x, other


def slopes_held(fit, curve, cuts, other):
    """Return the share of a broken line's segments, or else of four stretches, that are covered."""
    how = {"post_selection": True} | ({"term": "x"} if other else {})
    if next(iter(fit.degree.values()) if other else iter([fit.degree])) == 1:
        start, end, lower, upper = (
            fit.slopes(**how)[["start", "end", "lower", "upper"]].to_numpy().T
        )
    else:
        start, end = cuts[:-1], cuts[1:]
        found = (fit.average_slope(a, b, **how).conf_int() for a, b in itertools.pairwise(cuts))
        lower, upper = np.transpose(list(found))
    truth = (curve(end) - curve(start)) / (end - start)
    return np.mean((lower <= truth) & (truth <= upper))


def after_search(rng, name, method, refits=None):
    fit, curve, x, other = fitted(rng, name, method)
    fit.resample(refits, seed=rng)
    grid = np.linspace(0.03, 0.97, 48) * (x[-1] if name == "ww" else 1)
    grid = np.clip(grid, x[0], x[-1])
    new, truth = {"x": grid, **other}, curve(grid)
    honest = fit.get_prediction(new, post_selection=True)
    found = {
        "naive": covers(fit.get_prediction(new).summary_frame(), truth).mean(),
        "pointwise": covers(honest.summary_frame(), truth).mean(),
        "slopes": slopes_held(fit, curve, grid[[0, 12, 24, 36, 47]], other),
        "band": covers(honest.summary_frame(simultaneous=True), truth).all(),
        "half": np.diff(honest.conf_int()).mean() / 2,
        "errors": honest.predicted_mean - truth,
    }
    if not other:
        span = np.linspace(grid[12], grid[28], 2001)
        low, high = fit.integral(span[0], span[-1], post_selection=True).conf_int()
        found["integral"] = low <= np.trapezoid(curve(span), span) <= high
    return found


def coverage(name, method, count=INTERVAL_RUNS, **options):
    table = runs(after_search, count, name, method, **options)
    ideal = 1.96 * np.sqrt(np.mean(np.square(table.pop("errors").tolist()), axis=0)).mean()
    targets = dict.fromkeys(["pointwise", "slopes"], (92, None))
    if METHODS[method] == tuple(FREE_KNOTS):
        targets = dict.fromkeys(["slopes", "integral"], (92, 98))
        targets |= {"pointwise": (93, 97), "band": (90, None), "width": (None, 125)}
    show(f"{method}, {name}", table.assign(width=table.pop("half") / ideal), **targets)


def step_under_hac(rng, size):
    x = np.arange(120.0)
    model = si.SplineOLS(size * (x > 50) + autoregressive(rng, x.size, 0.3), x, degree=0)
    return {"rejects": model.test_any_knot(cov_type="HAC", seed=rng).pvalue <= 0.05}


def main(parts=("tests", "robust", "power", "bands", "hac", *METHODS)):
    for part, cov_type in (("tests", "nonrobust"), ("robust", "HC3")):
        for cell in CELLS if part in parts else []:
            sizes(cell, cov_type)
    if "power" in parts:
        found = runs(power, TEST_RUNS)
        show("power", found, any_knot=(100 * found.Bonferroni.mean(), None))
    for degree in (1, 3) if "bands" in parts else []:
        found = runs(given_knots, TEST_RUNS, degree)
        show(f"given knots, degree {degree}", found, band=(93.5, 96.5), slope_band=(93.5, 96.5))
    for size in (0, 2) if "hac" in parts else []:
        found = runs(step_under_hac, TEST_RUNS // 5, size)
        show(f"HAC, a step of {size} sd", found, rejects=(90, None) if size else (None, 8))
    for method in (argument for argument in parts if argument in METHODS):
        for name in METHODS[method]:
            coverage(name, method)


if __name__ == "__main__":
    main(*[sys.argv[1:]] if sys.argv[1:] else [])
