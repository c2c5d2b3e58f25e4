"""SplineGLM: speed and memory against statsmodels, the size of tests and coverage of intervals.

Name parts to run only those: speed, knot, any_knot or elimination.
"""

import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

import spline_inference as si
from spline_inference import bspline  # noqa: F401

from .measure import ratio, seconds, show
from .simulate import covers, percent, runs

KNOT_RUNS, TEST_RUNS, INTERVAL_RUNS = 1_000, 2_000, 300
FAMILIES = ("binomial", "poisson", "negative_binomial")
CURVES = {
    "broken line": lambda x: 1 - 4 * x + 8 * np.maximum(x - 0.55, 0),
    "wave": lambda x: 1.2 * np.sin(2.5 * np.pi * x),
}


def respond(rng, family, eta):
    """Counts have a mean of e at a predictor of zero, and the negative binomial's alpha is 0.5."""
    if family == "binomial":
        return rng.binomial(1, expit(eta))
    return rng.poisson(
        np.exp(1 + eta) * (1 if family == "poisson" else rng.gamma(2, 0.5, eta.size))
    )


def free_knot(rng, family, size):
    x = rng.uniform(size=size)
    model = si.SplineGLM(
        respond(rng, family, CURVES["broken line"](x)), x, family, knots=1, degree=1
    )
    interval = model.fit_free_knots(seed=rng).knot_conf_int().iloc[0]
    return {"covers": interval.lower <= 0.55 <= interval.upper}


def no_knot(rng, family, size):
    x = rng.uniform(size=size)
    model = si.SplineGLM(respond(rng, family, x - 0.5), x, family, knots=9, degree=1)
    return {"rejects": model.test_any_knot(seed=rng).pvalue <= 0.05}


def after_elimination(rng, family, curve, refits=None):
    x, grid = rng.uniform(size=400), np.linspace(0.03, 0.97, 48)
    y, degree = respond(rng, family, CURVES[curve](x)), 1 if curve == "broken line" else 3
    fit = si.SplineGLM(y, x, family, knots=9, degree=degree, bounds=(0, 1)).fit_backward()
    fit.resample(refits, seed=rng)
    truth = CURVES[curve](grid) + (family != "binomial")
    frames = (
        fit.get_prediction(grid, which="linear", post_selection=adjusted).summary_frame()
        for adjusted in (False, True)
    )
    return {
        name: covers(frame, truth).mean()
        for name, frame in zip(("naive", "covers"), frames, strict=True)
    }


def speed():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=1_000_000)
    data = pd.DataFrame({"x": x, "y": respond(rng, "binomial", np.sin(12 * x)).astype(float)})
    formula = "y ~ bspline(x, 30)"

    def model():
        return si.SplineGLM.from_formula(formula, data, family="binomial")

    ours = seconds(lambda: model().fit().bse)
    peer = seconds(lambda: smf.glm(formula, data, family=sm.families.Binomial()).fit().bse, 1)
    ratio("smf.glm / logistic fit, 1e6 rows, 30 knots", peer, ours, low=30)
    ratio("Elimination / that fit", seconds(lambda: model().fit_backward(), 3), ours, high=5)
    tracemalloc.start()
    model().fit().bse  # noqa: B018
    show("Extra memory / inputs", tracemalloc.get_traced_memory()[1] / (2 * x.nbytes), high=4)
    tracemalloc.stop()


def main(parts=("speed", "knot", "any_knot", "elimination")):
    warnings.simplefilter("ignore", si.SplineWarning)
    if "speed" in parts:
        speed()
    for family, size in [("binomial", 1_000), ("poisson", 100)] * ("knot" in parts):
        found = runs(free_knot, KNOT_RUNS, family, size)
        percent(f"A free knot's interval, {family}, {size} rows", found.covers, low=93, high=97)
    for family in FAMILIES * ("any_knot" in parts):
        for size in (40, 400):
            found = runs(no_knot, TEST_RUNS, family, size)
            percent(f"test_any_knot, {family}, {size} rows", found.rejects, low=3.5, high=6.5)
    for family in FAMILIES * ("elimination" in parts):
        for curve in CURVES:
            found = runs(after_elimination, INTERVAL_RUNS, family, curve)
            percent(f"After elimination, {family}, {curve}: ordinary", found.naive)
            percent("  allowing for the search", found.covers, low=92)


if __name__ == "__main__":
    main(*[sys.argv[1:]] if sys.argv[1:] else [])
