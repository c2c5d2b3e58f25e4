"""Writes the saved fits of the current format version. Those that exist never change.

Run ``python -m tests.storage.make_saved`` when a model or a format version is new.
"""

import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

import spline_inference as si
from spline_inference.storage.document import VERSION
from tests.formula.test_terms import frame
from tests.models.test_contract import MODELS
from tests.models.test_parametric import eight

FOLDER = Path(__file__).parent / "saved"
NEW = pd.DataFrame({"x": [2.5, 7.0], "z": [0.5, -1], "q": 1.0, "g": ["a", "c"], "w": 1.5})
NEW["day"] = pd.to_datetime(["2020-06-01", "2022-01-01"])


def fits():
    data = frame(size=60).assign(y=lambda data: np.sin(data.x) + data.q / 5)
    for name, (kind, options, method, fit_options) in MODELS.items():
        formula = "y ~ s(x) + s(z, by=g) + random_effect(g, q)" if name == "gam" else "y ~ x"
        yield name, getattr(kind.from_formula(formula, data, **options), method)(**fit_options)
    formula = "y ~ C(g) + np.log(w) + bspline(day, 1) + "
    formula += "bs_nodes(z, q, [0], [0], degree=1, nodes=[(0, 0)])"
    yield "formula", si.SplineOLS.from_formula(formula, data).fit(cov_type="HC3")
    yield "refits", si.SplineOLS(data.y, data.x, knots=4).fit_backward().resample(20)
    wild = data.y + 9 * (data.z == data.z.max())
    yield "noise", si.SmoothingSpline(wild, data.x, noise=["correlated", "unequal", "heavy"]).fit()
    counts = data.assign(y=np.round(np.exp(1.5 * data.y)))
    model = si.SplineGLM.from_formula(
        "y ~ bspline(x, 3) + g", counts, family="negative_binomial", exposure="w"
    )
    yield "glm", model.fit_backward().resample(20)
    yield "shaped", si.AutoSpline(data.y + data.x, data.x, shape="increasing").fit()
    yield "centiles", si.SplineQuantReg.from_formula("y ~ s(x) + g", data).fit(q=[0.4, 0.6])
    yield "parametric", si.ParametricSpline(eight(40)[0], closed=True).fit_backward()
    yield "quantiles", si.smooth_quantiles(data.y)


def fits_with_optional_keys():
    """Yield the fits whose records have a key or a kind that most lack."""
    data, rng = frame(size=120), np.random.default_rng(0)
    data["count"] = rng.poisson(20 * rng.gamma(3, 1 / 3, len(data)) * np.exp(np.sin(data.x)))
    gam = si.SplineGAM.from_formula
    yield "dispersion", gam("count ~ s(x)", data, family="poisson").fit()
    yield "known_variance", gam("y ~ s(x)", data).fit(scale=1)
    yield "joint", gam("y ~ s(x, by=g) + g", data).fit()
    tweedie = sm.families.Tweedie(var_power=1.5, eql=True)
    yield "eql", si.SplineGLM.from_formula("count ~ bspline(x, 2)", data, family=tweedie).fit()
    model = si.SplineOLS.from_formula("y ~ rcs(z, 3) + bs_plus(x, 1, degree=1)", data)
    yield "fixed_knots", model.fit_free_knots(term="x", restarts=1)
    x = np.arange(12.0)
    model = si.SplineOLS(x + 9 * (x == 11) + rng.normal(0, 0.1, 12), x, knots=1, degree=1)
    with warnings.catch_warnings(action="ignore", category=si.SplineWarning):
        loose = model.fit_free_knots()
    yield "loose_ends", loose
    data = data.assign(g=np.repeat(list("abcdefghij"), 12))
    data["y"] += rng.normal(size=10).repeat(12) * data.z + rng.normal(size=10).repeat(12)
    yield "correlated", gam("y ~ x + random_effect(g, z, correlated=True)", data).fit()
    yield "subjects", gam("y ~ s(x) + s(x, by=g, random=True)", data).fit()
    yield "confounded", gam("y ~ q + s(x)", data.assign(q=data.q + np.sin(data.x))).fit()
    product = data.assign(y=data.y + data.x * data.z)
    yield "interactions", gam("y ~ s(x) + s(z) + q", product).fit(interactions="auto")
    yield "three_variables", gam("y ~ s(x, z, q)", product).fit()
    gaps = data.assign(x=data.x.mask(data.index % 5 == 0))
    yield "missing", gam("y ~ s(x) + z", gaps, missing="indicator").fit()
    times = data.assign(y=np.exp(-data.y), died=data.q > -1)
    cox = partial(si.SplinePHReg.from_formula, data=times, status="died")
    yield "cox", cox("y ~ rcs(x, 3) + z", strata="g").fit()
    yield "cox_smooth", cox("y ~ s(x) + time_varying(z)").fit()
    grades = data.assign(y=pd.qcut(data.y, 3, labels=False))
    for family in ("ordinal", "multinomial"):
        yield family, gam("y ~ s(x) + q", grades, family=family).fit()
    yield "spread", gam("y ~ s(x)", data, dispersion="z").fit()
    yield "box_cox", gam("np.exp(y / 5) ~ s(x)", data, family="box_cox", dispersion="z").fit()
    noisy = data.assign(y=rng.normal(size=len(data)) * np.exp(data.z + data.x / 3))
    yield "variance_factors", gam("y ~ x + z", noisy, noise="unequal").fit()
    # So many groups have a sparse root.
    labels, group = np.array(["a", "c", *map(str, range(508))]), np.arange(1_020) % 510
    data = frame(size=group.size).assign(g=labels[group])
    data["y"] += rng.normal(size=labels.size)[group]
    yield "groups", gam("y ~ x + random_effect(g)", data).fit()


def answers(fit):
    """Return numbers that a fit must go on giving."""
    if hasattr(fit, "ppf"):
        return fit.ppf([0.1, 0.5, 0.9])
    if hasattr(fit, "by_quantile"):
        return np.r_[np.ravel(fit.predict(NEW)), np.ravel(fit.bse), fit.centile_of(NEW.assign(y=0))]
    if hasattr(fit, "by_axis"):
        return fit.predict([0.2, 0.7]).ravel()
    if hasattr(fit, "survival_function"):
        risks = fit.survival_function(NEW, [0.5, 1.5]).to_numpy().ravel()
        return np.r_[risks, fit.params, fit.bse, fit.llf, fit.test_proportional().statistic]
    if hasattr(fit, "by_predictor"):
        limits = fit.get_prediction(NEW).conf_int().ravel()
        return np.r_[np.ravel(fit.predict(NEW)), limits, fit.params, fit.bse, fit.llf]
    frames = [fit.get_prediction(NEW, post_selection=fit.refits is not None).summary_frame()]
    if hasattr(fit, "family"):
        statistics = fit.deviance, fit.edf, fit.aic
    else:
        statistics = fit.ssr, fit.edf, fit.sure()
    return np.r_[frames[0].to_numpy().ravel(), fit.params, fit.bse, statistics]


if __name__ == "__main__":
    folder = FOLDER / f"version{VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    record = folder / "expected.txt"
    expected = json.loads(record.read_text()) if record.exists() else {}
    for name, fit in (*fits(), *fits_with_optional_keys()):
        if name not in expected:
            fit.save(folder / f"{name}.json")
            expected[name] = answers(fit).tolist()
    record.write_text(json.dumps(expected))
