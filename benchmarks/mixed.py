"""Mixed models: R's lme4 as a peer, and the coverage of a standard deviation and of a knot.

Name parts to run only those: values, components, knot or speed. The comparisons need R and lme4.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import spline_inference as si

from . import mgcv
from .additive import respond
from .gam import fitted
from .measure import ratio, seconds, show
from .simulate import percent, runs

RUNS = 500
# name: (the data in R, formula, family, lme4's call for the data d, the target)
REAL = {
    "sleepstudy": (
        "lme4::sleepstudy",
        "Reaction ~ Days + random_effect(Subject, Days, correlated=True)",
        "gaussian",
        "lmer(Reaction ~ Days + (Days | Subject), d)",
        1e-3,
    ),
    "Pastes": (
        "lme4::Pastes",
        "strength ~ random_effect(batch / cask)",
        "gaussian",
        "lmer(strength ~ (1 | batch / cask), d)",
        1e-3,
    ),
    "VerbAgg": (
        "transform(lme4::VerbAgg, y=as.numeric(r2 == 'Y'))",
        "y ~ Anger + Gender + random_effect(id)",
        "binomial",
        "glmer(y ~ Anger + Gender + (1 | id), d, binomial, nAGQ=20)",
        0.03,
    ),
}
# name: (formula, family, lme4's call)
TIMED = {
    "A correlated slope": (
        "y ~ x + random_effect(g, x, correlated=True)",
        "gaussian",
        "lmer(y ~ x + (x | g), d)",
    ),
    "A binary intercept": (
        "y ~ x + random_effect(g)",
        "binomial",
        "glmer(y ~ x + (1 | g), d, binomial)",
    ),
    "A curve for each": ("y ~ s(x) + s(x, by=g, random=True)", "gaussian", None),
}


def values():
    for name, (source, formula, family, call, target) in REAL.items() if mgcv.AVAILABLE else ():
        data = mgcv.dataset(source)
        fit = fitted(formula, family, data)
        ordinary = ~fit.params.index.str.startswith("random_effect")
        ours = [fit.params[ordinary], fit.bse[ordinary], fit.variance_components.sd]
        sds = "subset(as.data.frame(VarCorr(m)), is.na(var2))$sdcor"
        code = f"library(lme4); m <- {call}; c(sort(fixef(m)), sort(diag(vcov(m))^.5), sort({sds}))"
        shares = np.concatenate([np.sort(part) for part in ours]) / mgcv.run(code, data).x
        show(f"Largest relative difference from lme4, {name}", abs(shares - 1).max(), high=target)


def subjects(rng, groups, family="gaussian", slope_sd=0.0, bend_sd=0.0):
    """Return ten rows for each subject, whose intercepts have a standard deviation of one."""
    g, x = np.repeat(np.arange(groups), 10), rng.uniform(-1, 1, 10 * groups)
    levels, others, bends = rng.normal(size=(3, groups))
    slopes = slope_sd * (0.5 * levels + np.sqrt(0.75) * others)
    eta = levels[g] + (0.5 + slopes[g]) * x + bend_sd * (1 + bends[g]) * np.sin(3 * x)
    return pd.DataFrame({"y": respond(rng, family, eta), "x": x, "g": g})


def sd_covered(rng, groups, family, slope_sd):
    term = "random_effect(g, x, correlated=True)" if slope_sd else "random_effect(g)"
    fit = fitted(f"y ~ x + {term}", family, subjects(rng, groups, family, slope_sd))
    row = fit.variance_components.iloc[1 if slope_sd else 0]
    return {"covers": row.lower <= (slope_sd or 1) <= row.upper}


def components():
    for family, slope_sd in (("gaussian", 0), ("gaussian", 0.8), ("binomial", 0), ("poisson", 0)):
        for groups in (10, 50):
            name = f"The sd of {'slopes' if slope_sd else 'intercepts'}, {family}, {groups} groups"
            percent(name, runs(sd_covered, RUNS, groups, family, slope_sd).covers, low=92, high=98)


def knot_covered(rng):
    data = subjects(rng, 40, slope_sd=0.5)
    data["y"] += 3 * np.maximum(data.x - 0.2, 0)
    formula = "y ~ bs_plus(x, 1, degree=1) + random_effect(g, x, correlated=True)"
    row = si.SplineOLS.from_formula(formula, data).fit_free_knots().knot_conf_int().iloc[0]
    return {"covers": row.lower <= 0.2 <= row.upper}


def knot():
    percent("A free knot beside random slopes", runs(knot_covered, RUNS).covers, low=92, high=98)


def speed():
    for name, (formula, family, call) in TIMED.items():
        spread = {"slope_sd": 0.5 * (family == "gaussian"), "bend_sd": 0.5 * (call is None)}
        few, many = (
            subjects(np.random.default_rng(0), groups, family, **spread)
            for groups in (2_000, 20_000)
        )
        ours = seconds(partial(fitted, formula, family, few), 3)
        if call and mgcv.AVAILABLE:
            code = f"library(lme4); min(replicate(3, system.time({call})[['elapsed']]))"
            ratio(f"{name}, 2,000 subjects / lme4", ours, mgcv.run(code, few).x[0], high=1)
        longer = seconds(partial(fitted, formula, family, many), 2)
        ratio(f"{name}, 20,000 subjects / 2,000", longer, ours, high=12)


def main(parts=("values", "components", "knot", "speed")):
    warnings.simplefilter("ignore", si.SplineWarning)
    for part in (values, components, knot, speed):
        if part.__name__ in parts:
            part()


if __name__ == "__main__":
    main(*[sys.argv[1:]] if sys.argv[1:] else [])
