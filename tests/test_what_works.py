"""Every model through every question, plot, report and saved file, as the manual's table says."""

import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference import bspline  # noqa: F401
from tests.models.test_contract import MODELS
from tests.pages import ROOT

_rng = np.random.default_rng(3)
DATA = pd.DataFrame({"x": _rng.uniform(0, 10, 100)})
DATA["y"] = 5 - np.abs(DATA.x - 5) + _rng.normal(0, 0.4, 100)
DATA["count"] = _rng.poisson(np.exp(3 - np.abs(DATA.x - 5) / 2))
LINE = "y ~ bspline(x, [3, 5], degree=1)"
SEARCHES = {
    "fit": {},
    "fit_backward": {},
    "fit_stepwise": {},
    "fit_reduced_order": {},
    "fit_free_knots": {"restarts": 0},
}


def searched(model):
    return [getattr(model, name)(**options) for name, options in SEARCHES.items()]


def quantiles(q):
    return [si.SplineQuantReg.from_formula(formula, DATA).fit(q) for formula in (LINE, "y ~ s(x)")]


def with_levels(family):
    data = DATA.assign(y=np.digitize(DATA.y + 2 * np.sin(np.arange(100)), [1.5, 3.5]))
    model = si.SplineGLM.from_formula(LINE, data, family=family)
    return [
        model.fit(),
        model.fit_free_knots(restarts=0),
        si.SplineGAM.from_formula("y ~ s(x)", data, family=family).fit(),
    ]


FITS = {
    "OLS": lambda: searched(si.SplineOLS.from_formula(LINE, DATA)),
    "GLM": lambda: searched(si.SplineGLM.from_formula("count" + LINE[1:], DATA, family="poisson")),
    "GAM": lambda: [
        si.SplineGAM(DATA.y, DATA.x).fit(),
        si.SplineGAM(DATA["count"], DATA.x, "poisson").fit(),
    ],
    "Spread": lambda: [
        *searched(si.SplineGLM.from_formula(LINE, DATA, dispersion="x")),
        si.SplineGAM.from_formula("y ~ s(x)", DATA, dispersion="s(x)").fit(),
    ],
    "Ordinal": lambda: with_levels("ordinal"),
    "Choice": lambda: with_levels("multinomial"),
    "Cox": lambda: [
        *searched(si.SplinePHReg.from_formula("np.exp(y)" + LINE[1:], DATA)),
        si.SplinePHReg.from_formula("np.exp(y) ~ s(x)", DATA).fit(),
    ],
    "Auto": lambda: [
        si.AutoSpline(DATA.y, DATA.x, shape=shape).fit() for shape in (None, "concave")
    ],
    "Smooth": lambda: [
        model(DATA.y, DATA.x).fit() for model in (si.SmoothingSpline, si.DierckxSpline)
    ],
    "Placed": lambda: [model(DATA.y, DATA.x).fit() for model in (si.GeDS, si.IchidaSpline)],
    "Level": lambda: quantiles(0.7),
    "Levels": lambda: quantiles([0.3, 0.7]),
    "Curve": lambda: [si.ParametricSpline(DATA.sort_values("x")[["x", "y"]]).fit_backward()],
    "Law": lambda: [si.smooth_quantiles(DATA.y)],
    "Stock": lambda: [si.from_statsmodels(smf.ols(LINE, DATA).fit())],
}
ASK = {
    "predict": lambda fit: fit.predict(np.array([0.4, 0.9])),
    "get_prediction": lambda fit: fit.get_prediction([2.0, 7]).conf_int(),
    "log_density": lambda fit: fit.log_density([2.0, 7], [1, 2]),
    "quantiles": lambda fit: fit.quantiles([2.0, 7], 0.8),
    "integral": lambda fit: fit.integral(2, 7).conf_int(),
    "get_contrast": lambda fit: fit.get_contrast(5, 2).summary_frame(),
    "slopes": lambda fit: fit.slopes(),
    "average_slope": lambda fit: fit.average_slope(1, 4).conf_int(),
    "extrema": lambda fit: fit.extrema(alpha=0.5).filter(["x", "value"]),
    "crossings": lambda fit: fit.crossings(0.5 if getattr(fit, "levels", None) else 3.5),
    "significant_regions": lambda fit: fit.significant_regions(reference=1.0),
    "inverse_predict": lambda fit: fit.inverse_predict([3.5]).lower,
    "get_margeff": lambda fit: fit.get_margeff().summary_frame(),
    "test_linear": lambda fit: fit.test_linear().pvalue,
    "test_terms": lambda fit: fit.test_terms(),
    "test_shape": lambda fit: fit.test_shape("increasing").pvalue,
    "test_knots": lambda fit: fit.test_knots()[["F", "pvalue"]],
    "test_order": lambda fit: fit.test_order().pvalue,
    "knot_conf_int": lambda fit: fit.knot_conf_int()[["knot", "lower", "upper"]],
    "resample": lambda fit: fit.resample(20).get_contrast(5, 2, post_selection=True).se,
    "to_statsmodels": lambda fit: fit.to_statsmodels().params,
    "equation": lambda fit: len(fit.equation()),
    "to_table": lambda fit: fit.to_table(0.1),
    "to_code": lambda fit: len(fit.to_code("c")),
    "summary": lambda fit: len(fit.summary().as_text()),
    "plot": lambda fit: len(fit.plot().axes[0].lines),
    "plot_diagnostics": lambda fit: len(fit.plot_diagnostics().axes),
    "report": lambda fit: fit.report("page.html").stat().st_size > 10_000,
    "save": lambda fit: fit.save("again.json").stat().st_size > 100,
}


@cache
def table():
    text = (ROOT / "docs/what-works.md").read_text(encoding="utf-8")
    lines = [line for line in text.splitlines() if re.match(r"\| (Call|`[a-z_]+`) \|", line)]
    header, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines)
    return pd.DataFrame(rows, columns=header).set_index("Call")


def outcome(ask, fit, loaded):
    """Return the table's word for one fit. A refusal must be our own, and name a remedy."""
    try:
        answer = np.asarray(ask(fit), dtype=float)
    except si.NotApplicableError as error:
        assert re.search(r"; \w|\. (Call|Use) ", str(error)), error
        return "no"
    assert answer.size and np.isfinite(answer).all()
    try:
        assert_allclose(np.asarray(ask(loaded or fit), dtype=float), answer, 1e-7, 1e-10)
    except si.RowsUnavailableError:
        return "rows"
    return "yes"


def column(name):
    found = {call: set() for call in ASK}
    for fit in FITS[name]():
        loaded = si.load(fit.save("fit.json")) if hasattr(fit, "save") else None
        for call, ask in ASK.items():
            found[call].add(outcome(ask, fit, loaded))
    return {
        call: "some" if "no" in outcomes and len(outcomes) > 1 else min(outcomes)
        for call, outcomes in found.items()
    }


def test_the_table_has_every_model_and_call():
    assert list(table()) == list(FITS) and list(table().index) == list(ASK)
    models = {kind.__name__ for kind, *_ in MODELS.values()}
    assert all(f"`{name}`" in (ROOT / "docs/what-works.md").read_text() for name in models)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:More than 20 figures")
@pytest.mark.parametrize("name", FITS)
def test_each_call_works_or_says_what_to_use(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="ignore", category=si.SplineWarning):
        assert column(name) == table()[name].to_dict()
