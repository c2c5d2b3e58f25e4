"""Size and coverage after the data chose the knots, beside the naive figures.

Name parts to run only those: tests, robust, power, bands, intervals.
"""

import copy
import itertools
import sys
import warnings

import joblib
import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

import spline_inference as si
from spline_inference.inference.contrasts import f_tail
from spline_inference.resampling.null import NEVER, LargestF, critical_value, elimination_peaks
from spline_inference.selection.backward import BackwardElimination
from spline_inference.selection.rule import Rule
from spline_inference.selection.stepwise import Stepwise, StepwiseSelection

from .signals import sample

SEED = 20261221
TEST_RUNS, INTERVAL_RUNS = 5_000, 300
# Fewer than the defaults, for time. A simulated test has its size at any number of draws, and
# fewer refits only add noise to the intervals.
DRAWS, REFITS, POOL = 99, 40, 9
FREE_KNOTS = {"ww": 2, "f2": 4, "f3": 5, "broken line": 1}


def runs(cell, count, *arguments, **shared):
    """Return a table with a row for each run. Each cell has its own stream from the one seed."""

    def batch(streams):
        warnings.simplefilter("ignore", si.SplineWarning)
        return [cell(np.random.default_rng(stream), *arguments, **shared) for stream in streams]

    streams = np.random.SeedSequence([SEED, *repr((cell.__name__, arguments)).encode()]).spawn(
        count
    )
    tasks = (joblib.delayed(batch)(streams[start : start + 50]) for start in range(0, count, 50))
    return pd.DataFrame([row for rows in joblib.Parallel(-1)(tasks) for row in rows])


def show(name, table):
    shares = (
        f"{column} {100 * own.mean():.1f} +- {100 * own.sem():.1f}" for column, own in table.items()
    )
    print(f"{name:<32}", " | ".join(shares), flush=True)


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
    test = largest.test(DRAWS, rng)
    stepwise.entry = stepwise.removal = Rule(
        "F", critical_value(largest.simulate(DRAWS, rng), 0.05)
    )
    backward.rule = Rule(
        "F", critical_value(elimination_peaks(backward, problem, DRAWS, rng), 0.05)
    )
    return {
        "naive": f_tail(test.statistic, 1, test.df_denom) <= 0.05,
        "any knot": test.pvalue <= 0.05,
        "backward": backward.run(problem, None, 0)[0].any(),
        "stepwise": stepwise.run(problem, None)[0].any(),
    }


def power(rng):
    x = np.linspace(0, 1, 100)
    y = 4 * np.maximum(x - 0.62, 0) + rng.normal(size=100)
    test = si.SplineOLS(y, x, knots=19, degree=1).test_any_knot(draws=999, seed=rng)
    bonferroni = f_tail(test.statistic, 1, test.df_denom) <= 0.05 / 19
    return {"any knot": test.pvalue <= 0.05, "Bonferroni": bonferroni}


def covers(frame, truth):
    return (frame.mean_ci_lower <= truth) & (truth <= frame.mean_ci_upper)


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


def selected(rng, name, method):
    x, y, curve = signal(name, rng)
    degree = 1 if name == "broken line" else 3
    if method == "geds":
        fit = si.GeDS(y, x).fit()
    elif method == "free":
        fit = si.SplineOLS(y, x, knots=FREE_KNOTS[name], degree=degree).fit_free_knots(restarts=1)
    else:
        fit = getattr(si.SplineOLS(y, x, knots=19, degree=degree), f"fit_{method}")()
    fit.resample(REFITS, seed=rng)
    grid = np.linspace(0.03, 0.97, 48) * (x[-1] if name == "ww" else 1)
    grid = np.clip(grid, x[0], x[-1])
    truth, honest = curve(grid), fit.get_prediction(grid, post_selection=True)
    span = np.linspace(grid[12], grid[28], 2001)
    low, high = fit.integral(span[0], span[-1], post_selection=True).conf_int()
    return {
        "naive": covers(fit.get_prediction(grid).summary_frame(), truth).mean(),
        "pointwise": covers(honest.summary_frame(), truth).mean(),
        "integral": low <= np.trapezoid(curve(span), span) <= high,
        "band": covers(honest.summary_frame(simultaneous=True), truth).all(),
        "half": np.diff(honest.conf_int()).mean() / 2,
        "errors": honest.predicted_mean - truth,
    }


def main(parts=("tests", "robust", "power", "bands", "intervals")):
    for part, cov_type in (("tests", "nonrobust"), ("robust", "HC3")):
        for cell in (
            itertools.product((1, 3), (30, 100, 1_000), ("even", "skewed")) if part in parts else []
        ):
            show(
                f"{cov_type} {cell}",
                runs(no_knot, TEST_RUNS, *cell, cov_type, setup=searches(*cell, cov_type)),
            )
    if "power" in parts:
        show("power", runs(power, TEST_RUNS))
    for degree in (1, 3) if "bands" in parts else []:
        show(f"given knots, degree {degree}", runs(given_knots, TEST_RUNS, degree))
    for method in ("backward", "stepwise", "geds", "free") if "intervals" in parts else []:
        for name in FREE_KNOTS:
            table = runs(selected, INTERVAL_RUNS, name, method)
            ideal = 1.96 * np.sqrt(np.mean(np.square(table.pop("errors").tolist()), axis=0)).mean()
            show(f"{method}, {name}", table.assign(width=table.pop("half") / ideal))


if __name__ == "__main__":
    main(*[sys.argv[1:]] if sys.argv[1:] else [])
