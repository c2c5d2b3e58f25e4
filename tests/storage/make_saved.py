"""Writes the saved fits of the current format version. Those that exist never change.

Run ``python -m tests.storage.make_saved`` when a model or a format version is new.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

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


def answers(fit):
    """Return numbers that a fit must go on giving."""
    if hasattr(fit, "ppf"):
        return fit.ppf([0.1, 0.5, 0.9])
    if hasattr(fit, "by_quantile"):
        return np.r_[np.ravel(fit.predict(NEW)), np.ravel(fit.bse), fit.centile_of(NEW.assign(y=0))]
    if hasattr(fit, "by_axis"):
        return fit.predict([0.2, 0.7]).ravel()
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
    for name, fit in fits():
        if name not in expected:
            fit.save(folder / f"{name}.json")
            expected[name] = answers(fit).tolist()
    record.write_text(json.dumps(expected))
