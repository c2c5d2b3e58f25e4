"""Curves of a known shape: error against R's scam, coverage, and the size of test_shape.

The peer is scam 1.2-22 at the best of several settings, picked afterwards. An error is the mean of
(fit - truth)^2, as a median over seeds 0 to 19. Name parts to run only those: scenarios,
unconstrained or size.
"""

import sys
import warnings

import numpy as np
from scipy.special import expit, ndtr

import spline_inference as si

from .measure import show
from .simulate import covers, each, percent, runs

SEEDS, TEST_RUNS = range(20), 1_000
# name: (shape, rows, curve, the noise's sd, the peer's error). All are simulated.
SHAPED = {
    "plateau": ("increasing", 100, lambda x: 2 * expit(25 * (x - 0.4)), 0.4, 0.007361),
    "saturating": ("increasing", 60, lambda x: 3 * x / (0.1 + x), 0.3, 0.004621),
    "two_rises": (
        "increasing",
        300,
        lambda x: ndtr(20 * x - 5) + ndtr(30 * x - 22),
        0.25,
        0.001465,
    ),
    "bowl": ("convex", 100, lambda x: 40 * np.maximum(abs(x - 0.45) - 0.25, 0) ** 2, 0.3, 0.005938),
}
# name: (shape, rows, curve, the noise's sd). These are judged against the fit with no shape.
SMOOTH = {
    "convex_rise": (("increasing", "convex"), 100, lambda x: np.exp(2.5 * x) / 4, 0.4),
    "rise_held_monotone": ("increasing", 150, lambda x: 2 * x**2, 0.4),
    "exponential": ("increasing", 100, lambda x: np.exp(2 * x) / 2, 0.3),
    "nearly_straight": ("increasing", 80, lambda x: 2 * x + 0.1 * np.sin(6 * x), 0.3),
    "faintly_convex": ("convex", 120, lambda x: x + 0.6 * x**2, 0.3),
    "logarithm": ("concave", 100, lambda x: np.log(0.05 + x), 0.4),
    "decay": ("decreasing", 70, lambda x: 3 * np.exp(-6 * x), 0.3),
}
MODELS = {
    "AutoSpline": lambda y, x, shape: si.AutoSpline(y, x, shape=shape),
    "SplineGAM": lambda y, x, shape: si.SplineGAM.from_formula(
        "y ~ s(x, shape=shape)", {"x": x, "y": y}
    ),
}


def error_and_coverage(model, name, seed, shaped=True):
    rng, (shape, rows, curve, sd, *_) = np.random.default_rng(seed), (SHAPED | SMOOTH)[name]
    x = np.sort(rng.uniform(size=rows))
    fit = MODELS[model](curve(x) + sd * rng.normal(size=rows), x, shape if shaped else None).fit()
    found = fit.get_prediction().summary_frame()
    return np.mean((found["mean"] - curve(x)) ** 2), covers(found, curve(x)).mean()


def scenarios():
    for model in MODELS:
        ratios = []
        for name, (*_, best) in SHAPED.items():
            errors, covered = np.transpose([error_and_coverage(model, name, s) for s in SEEDS])
            ratios.append(np.median(errors) / best)
            show(f"Error / scam's, {model}, {name}", ratios[-1], high=1.25)
            show("  coverage", 100 * covered.mean(), low=90)
        show("The geometric mean", np.exp(np.mean(np.log(ratios))), high=1)


def unconstrained(seeds=range(100)):
    for name in SMOOTH:
        (errors, covered), (free, _) = (
            each(error_and_coverage, (("SplineGAM", name, seed, shaped) for seed in seeds)).T
            for shaped in (True, False)
        )
        show(f"Mean error / that with no shape, {name}", errors.mean() / free.mean(), high=1)
        show("  coverage", 100 * covered.mean(), low=90)


CURVES = {
    "flat": np.zeros_like,
    "rising": lambda x: 5 * expit(60 * (x - 0.5)),
    "dipping": lambda x: 2 * x - 1.5 * np.exp(-100 * (x - 0.6) ** 2),
}


def rejects_a_rise(rng, curve, model):
    x = rng.uniform(size=200)
    y = CURVES[curve](x) + 0.5 * rng.normal(size=200)
    fit = (si.SplineOLS(y, x, knots=19) if model == "knots" else si.SmoothingSpline(y, x)).fit()
    return {"rejects": fit.test_shape("increasing", seed=rng).pvalue <= 0.05}


def size():
    for model in ("knots", "smoother"):
        for curve in CURVES:
            found = runs(rejects_a_rise, TEST_RUNS, curve, model).rejects
            percent(
                f"test_shape, {model}, {curve}", found, high=None if curve == "dipping" else 6.5
            )


def main(parts=("scenarios", "unconstrained", "size")):
    warnings.simplefilter("ignore", si.SplineWarning)
    for part in (part for part in (scenarios, unconstrained, size) if part.__name__ in parts):
        part()


if __name__ == "__main__":
    main(*[sys.argv[1:]] if sys.argv[1:] else [])
