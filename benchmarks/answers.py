"""Totals, calibration, significant regions, curves alike, and the speed of exported C.

Name parts to run only those: totals, calibration, regions or compiled. The last needs gcc.
"""

import ctypes
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import spline_inference as si

from .measure import parts_and_folder, ratio, run_parts, seconds
from .simulate import percent, runs

RUNS = 1_000
COVERS = {"low": 93, "high": 97}
BATCH = """
void predict_all(const double *points, long count, double *means)
{
    for (long k = 0; k < count; k++) {
        means[k] = predict(points[3 * k], points[3 * k + 1], points[3 * k + 2]);
    }
}
"""


def holds(answer, truth):
    ((lower, upper),) = answer.conf_int()
    return lower <= truth <= upper


def storm(rng):
    """Two years of daily deaths, with a season, and an excess that fades over the last 120 days."""
    days = pd.DataFrame({"day": np.arange(730.0)})
    days = days.assign(season=days.day % 365, since=(days.day - 610).clip(0), after=days.day >= 610)
    usual = 30 * np.exp(0.1 * np.cos(2 * np.pi * days.season / 365) + days.day / 5000)
    mean = usual * np.exp(days.after * 0.4 * np.exp(-days.since / 40))
    days["deaths"], days["after"] = rng.poisson(mean), days.after * 1.0
    season = "(season, 5, periodic=True, bounds=(0, 365))"
    formulas = {
        "given knots": f"deaths ~ bspline{season} + day + after + bspline(since, [40], degree=2)",
        "smooths": "deaths ~ s(season, periodic=True, bounds=(0, 365)) + day + after + s(since)",
    }
    later, found = days[days.after > 0], {}
    for name, formula in formulas.items():
        fit = si.SplineGAM.from_formula(formula, days, family="poisson").fit()
        total = fit.get_prediction(later, total=True)
        excess = fit.get_contrast(later, {"after": 0, "since": 0}, which="mean", total=True)
        found[f"a total, {name}"] = holds(total, mean[later.index].sum())
        found[f"an excess, {name}"] = holds(excess, (mean - usual)[later.index].sum())
    return found


def totals(folder):
    for name, column in runs(storm, RUNS).items():
        percent(f"The interval covers {name}", column.astype(float), **COVERS)


def thermistor(rng):
    """The log resistance of a thermistor at 40 temperatures, and one new reading."""

    def reading(celsius):
        return 3950 / (celsius + 273.15) + rng.normal(0, 0.02, np.shape(celsius))

    celsius, truth = np.linspace(0, 100, 40), rng.uniform(5, 95)
    data, new = pd.DataFrame({"celsius": celsius, "y": reading(celsius)}), reading(truth)
    fits = {
        "given knots": si.SplineOLS.from_formula("y ~ bspline(celsius, 1)", data).fit(),
        "AutoSpline": si.AutoSpline.from_formula("y ~ celsius", data).fit(),
    }
    tables = {name: fit.inverse_predict(new).iloc[0] for name, fit in fits.items()}
    return {name: row.lower <= truth <= row.upper for name, row in tables.items()}


def calibration(folder):
    for name, column in runs(thermistor, RUNS).items():
        percent(f"An inverse prediction covers, {name}", column.astype(float), **COVERS)


def equal_curves(rng):
    data = pd.DataFrame({"x": rng.uniform(size=300), "g": rng.choice(["a", "b"], 300)})
    data["y"] = np.sin(2 * np.pi * data.x) + rng.normal(0, 0.5, 300)
    found = {}
    for terms in ("rcs(x, 6) * g", "s(x, by=g)", "s(x) + s(x, by=g)"):
        fit = si.SplineGAM.from_formula(f"y ~ {terms}", data).fit()
        found[f"A region is listed, {terms}"] = (
            len(fit.significant_regions(reference={"g": "a"})) > 0
        )
        for pvalue in fit.test_terms().pvalue.filter(like="differences"):
            found[f"Curves alike is rejected, {terms}"] = pvalue < 0.05
    return found


def regions(folder):
    for name, column in runs(equal_curves, RUNS).items():
        percent(name, column.astype(float), high=6.5)


def compiled(folder):
    flight, names = si.datasets.load("flight"), ["alpha", "beta", "rudder"]
    fit = si.SplineGAM.from_formula(f"cn ~ s({', '.join(names)})", flight).fit()
    ranges = flight[names].min(), flight[names].max()
    points = np.random.default_rng(0).uniform(*ranges, (1_000_000, 3))
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "fit.c").write_text(fit.to_code("c") + BATCH, encoding="utf-8")
        command = ["gcc", "-O2", "-shared", "-fPIC", "fit.c", "-o", "fit.so", "-lm"]
        subprocess.run(command, cwd=scratch, check=True)
        predict_all = ctypes.CDLL(f"{scratch}/fit.so").predict_all
    means, surface = np.empty(len(points)), fit.to_bspline()
    ours = seconds(partial(predict_all, points.ctypes, ctypes.c_long(len(points)), means.ctypes))
    np.testing.assert_allclose(means, surface(points), atol=1e-10)
    ratio("Time of the C function / NdBSpline's", ours, seconds(partial(surface, points)), high=1)


def main(names=(), folder=None):
    run_parts((totals, calibration, regions, compiled), names, folder)


if __name__ == "__main__":
    main(*parts_and_folder(__doc__))
