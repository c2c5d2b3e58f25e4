"""Saved fits: the size of two large additive models, and the time to save and load them."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import spline_inference as si

from .additive import FOUR
from .gam import four
from .measure import seconds, show


def three_surfaces(rows=20_000):
    """Return a formula and simulated data, with so much detail that each basis is the largest."""
    rng = np.random.default_rng(0)
    a, b, c, d, e, f = inputs = rng.uniform(size=(6, rows))
    mean = np.sin(10 * a) * np.cos(10 * b) + np.sin(10 * c * d)
    mean += np.cos(10 * np.hypot(e - 0.5, f - 0.5))
    data = pd.DataFrame(inputs.T, columns=list("abcdef"))
    return "y ~ s(a, b) + s(c, d) + s(e, f)", data.assign(y=mean + 0.1 * rng.normal(size=rows))


def many_groups(groups=20_000):
    """Return a formula and simulated data with ten rows in each group."""
    group = np.arange(10 * groups) % groups
    data = four("gaussian", group.size).assign(g=group)
    data["y"] += np.random.default_rng(0).normal(size=groups)[group]
    return FOUR + " + random_effect(g)", data


# The targets in MB are a quarter of what the same fits take with every number as text.
CASES = {"three surfaces": (three_surfaces, 35 / 4), "20,000 groups": (many_groups, 105 / 4)}


def measure(name, formula, data, target, path):
    fit = si.SplineGAM.from_formula(formula, data).fit()
    saving = seconds(partial(fit.save, path), 3)
    loading = seconds(partial(si.load, path), 3)
    detail = f"saves in {saving:.2g} s, loads in {loading:.2g} s"
    show(f"MB for {name}", path.stat().st_size / 1e6, high=target, detail=detail)
    before, after = (each.get_prediction(data.head(2_000)).se_mean for each in (fit, si.load(path)))
    show("Its largest relative change in a standard error", max(abs(after / before - 1)), high=1e-9)


def main():
    warnings.simplefilter("ignore", si.SplineWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name, (draw, target) in CASES.items():
            measure(name, *draw(), target, Path(folder) / "fit.json")


if __name__ == "__main__":
    main()
