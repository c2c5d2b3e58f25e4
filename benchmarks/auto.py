"""AutoSpline's accuracy, coverage and speed."""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.interpolate import make_smoothing_spline

import spline_inference as si

from . import mgcv, more_signals, scenarios, signals
from .measure import noisy_wave, ratio, seconds, show

SEEDS = range(20)
SMOOTH = ("f1", "f2", "f3", "ww", "sinx2")
DATA = {
    "titanium": ("heat", "temperature"),
    "diabetes": ("c_peptide", "age"),
    "indy": ("speed", "x"),
    "naca0012": ("cl", "alpha"),
}
MODELS = {
    "AutoSpline": lambda y, x: si.AutoSpline(y, x).fit(),
    "SmoothingSpline": lambda y, x: si.SmoothingSpline(y, x).fit(),
    "GeDS": lambda y, x: si.GeDS(y, x).fit(),
    "DierckxSpline": lambda y, x: si.DierckxSpline(y, x).fit(),
    "IchidaSpline": lambda y, x: si.IchidaSpline(y, x).fit(),
    "backward": lambda y, x: si.SplineOLS(y, x).fit_backward(),
}


def median_error(model, source, name, seeds=SEEDS):
    samples = (source.sample(name, seed) for seed in seeds)
    return np.median(
        [np.mean((MODELS[model](y, x).fittedvalues - truth) ** 2) for x, y, truth in samples]
    )


def coverage(name, seeds):
    covered = []
    for x, y, truth in (signals.sample(name, seed) for seed in seeds):
        low, high = si.AutoSpline(y, x).fit().get_prediction().conf_int().T
        covered.append(np.mean((low < truth) & (truth < high)))
    return np.mean(covered)


def plain_share(slope, size, runs):
    rng = np.random.default_rng(size)
    xs = (rng.uniform(size=size) for _ in range(runs))
    fits = (si.AutoSpline(slope * x + rng.normal(size=size), x).fit() for x in xs)
    return np.mean([fit.knots.size == 0 and fit.degree <= 1 for fit in fits])


def cross_validated(model, name, folds=10):
    """Return the error over interleaved folds. The two end rows stay in, to avoid extrapolation."""
    y, x = si.datasets.load(name).sort_values(DATA[name][1])[list(DATA[name])].to_numpy().T
    fold = np.r_[-1, np.arange(x.size - 2) % folds, -1]
    misses = [
        y[fold == k] - MODELS[model](y[fold != k], x[fold != k]).predict(x[fold == k])
        for k in range(folds)
    ]
    return np.mean(np.concatenate(misses) ** 2)


def accuracy():
    ratios = []
    for name, best in signals.BEST_KNOWN.items():
        ratios.append(median_error("AutoSpline", signals, name) / best)
        show(f"AutoSpline error / best known, {name}", ratios[-1], high=1.25)
    show("Their geometric mean", np.exp(np.mean(np.log(ratios))), high=0.7)
    for name in more_signals.TUNING | more_signals.HELD_OUT:
        auto, smooth, geds = (median_error(model, more_signals, name) for model in list(MODELS)[:3])
        held = "held out" if name in more_signals.HELD_OUT else "tuning"
        show(
            f"AutoSpline / SmoothingSpline, {name} ({held})",
            auto / smooth,
            detail=f"/ GeDS {auto / geds:.2f}",
        )


def mgcv_error(name):
    """Return the least of the median errors of mgcv's default smooth and two adaptive ones."""
    tables = [
        dict(zip(("x", "y", "truth"), more_signals.sample(name, seed), strict=True))
        for seed in SEEDS
    ]
    data = pd.concat(map(pd.DataFrame, tables), keys=SEEDS, names=["sample"]).reset_index(0)
    sizes = {min(size, len(data) // len(SEEDS) // 2) for size in (40, 120)}
    terms = ["s(x)", *(f"s(x, k={size}, bs='ad')" for size in sizes)]
    misses = (mgcv.fitted_by_sample(f"y ~ {term}", data) - data.truth for term in terms)
    return min((miss**2).groupby(data["sample"].to_numpy()).mean().median() for miss in misses)


def held_out():
    ratios = []
    for name in more_signals.HELD_OUT if mgcv.AVAILABLE else ():
        ratios.append(median_error("AutoSpline", more_signals, name) / mgcv_error(name))
        show(f"AutoSpline error / mgcv's best, {name}", ratios[-1])
    if ratios:
        show("Their geometric mean", np.exp(np.mean(np.log(ratios))))


def behaviour():
    for slope, size in ((0, 30), (0, 300), (3, 30), (3, 300)):
        show(
            f"Line or constant returned, slope {slope}, {size} rows",
            plain_share(slope, size, 100),
            low=0.9,
        )
    for name in DATA:
        auto, *others = (cross_validated(model, name) for model in MODELS)
        show(f"Cross-validated error / best other model, {name}", auto / min(others), high=1.1)
    for name in SMOOTH:
        show(f"Coverage, {name}", coverage(name, range(60)), low=0.93)


def speed():
    samples = {
        name: signals.sample(name, 0) for name in ("heavisine", "doppler", "bumps", "blocks")
    }
    samples |= {
        name: scenarios.draw(2_048, True, *scenario[2:], 0)
        for name, scenario in scenarios.SCENARIOS.items()
    }
    for name, (x, y, _) in samples.items():
        ours, scipy = (
            seconds(lambda f=f, x=x, y=y: f(y, x), 2)
            for f in (MODELS["AutoSpline"], lambda y, x: make_smoothing_spline(x, y))
        )
        ratio(f"AutoSpline / SciPy's GCV, {name}, 2,048 rows", ours, scipy, high=3)
    for size in (2_048, 10**5):
        small, large = (
            seconds(lambda data=data: si.AutoSpline(*data).fit(), 2)
            for data in map(noisy_wave, (size, 10 * size))
        )
        ratio(f"AutoSpline, {10 * size:,} rows / {size:,} rows", large, small, high=12)


def main(parts=("speed", "accuracy", "held_out", "behaviour")):
    with warnings.catch_warnings(action="ignore", category=si.SplineWarning):
        for part in parts:
            globals()[part]()


if __name__ == "__main__":
    main(*[sys.argv[1:]] if sys.argv[1:] else [])
