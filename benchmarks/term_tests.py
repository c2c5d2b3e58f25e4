"""The size of SplineGAM's tests of a term with its smooths, and under a scale that it finds."""

import numpy as np
import pandas as pd

import spline_inference as si

from .additive import respond
from .simulate import covers, percent, runs

ROWS, RUNS = 400, 600


def curve(x):
    return np.sin(5 * x)


def rejects(formula, data, name, fit_options=(), **options):
    fit = si.SplineGAM.from_formula(formula, data, **options).fit(**dict(fit_options))
    return {"rejects": fit.test_terms().pvalue[name] <= 0.05}


def shared_curve(rng, family):
    """Three groups lie on different stretches of one curve."""
    group = np.arange(ROWS) % 3
    x = rng.beta(2 + group, 4 - group)
    data = {"x": x, "g": pd.Categorical(group), "y": respond(rng, family, curve(x))}
    return rejects("y ~ s(x, by=g)", data, "g", family=family)


def groups_of_subjects(rng, robust):
    """Forty subjects, each with a level of its own, are in two groups."""
    subject, x = np.arange(ROWS) % 40, rng.uniform(size=ROWS)
    y = curve(x) + rng.normal(size=40)[subject] + rng.normal(size=ROWS)
    data = pd.DataFrame({"x": x, "g": subject < 20, "subject": subject, "y": y})
    if robust:
        clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "subject"}}
        return rejects("y ~ s(x, by=g)", data, "g", clusters)
    return rejects("y ~ s(x, by=g) + random_effect(subject)", data, "g")


def idle_number(rng, formula):
    """z has no effect, but is correlated with x."""
    x = rng.uniform(size=ROWS)
    data = {"x": x, "z": x + rng.uniform(size=ROWS), "y": curve(x) + rng.normal(size=ROWS)}
    return rejects(formula, data, "z")


def counts(rng, kind):
    """z has no effect on a rate: that of a cohort, or of counts with five times the variance."""
    x, z = rng.uniform(size=(2, ROWS))
    if kind == "person-time":
        rate = np.exp(curve(x))
        times = rng.exponential(1 / rate)
        events, years = 1 * (times < 1.5), np.minimum(times, 1.5)
    else:
        rate = np.exp(2 + curve(x))
        events, years = rng.negative_binomial(rate / 4, 1 / 5), 1.0
    data = pd.DataFrame({"x": x, "z": z, "y": events, "years": years})
    model = si.SplineGAM.from_formula("y ~ s(x) + s(z)", data, family="poisson", exposure="years")
    fit = model.fit()
    covered = covers(fit.get_prediction(data).summary_frame(), rate).mean()
    return {"rejects": fit.test_terms().pvalue["s(z)"] <= 0.05, "covered": covered}


def main():
    cells = [(shared_curve, family) for family in ("gaussian", "binomial", "poisson")]
    cells += [(groups_of_subjects, robust) for robust in (False, True)]
    cells += [(idle_number, f"y ~ {right}") for right in ("s(x) + s(x, by=z)", "z + s(x, z)")]
    cells += [(counts, kind) for kind in ("person-time", "overdispersed")]
    for cell, argument in cells:
        found, name = runs(cell, RUNS, argument), f"{cell.__name__}, {argument}"
        percent(f"Rejects, {name}", found.rejects, low=3, high=7)
        if "covered" in found:
            percent(f"Covers, {name}", found.covered, low=93)


if __name__ == "__main__":
    main()
