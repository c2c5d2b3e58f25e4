"""Generated code gives what predict gives."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spline_inference as si

from .running import LANGUAGES, RUN

pytestmark = pytest.mark.filterwarnings("ignore::spline_inference.SplineWarning")
links = sm.families.links


def table(size, seed, beyond=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(1 - beyond, 3 + beyond, (size, 4)), columns=list("xzwv"))
    return data.assign(g=rng.choice(["a", "b c", "d"], size), k=rng.choice([2, 5, 7], size))


DATA = table(300, 0)
DATA["y"] = np.exp(np.sin(2 * DATA.x * DATA.z) / 2 + (DATA.g == "a") * DATA.w / 4 + DATA.k / 20)
DATA["y"] *= np.random.default_rng(1).gamma(100, 0.01, len(DATA))
DATA["event"] = DATA.y + np.random.default_rng(2).normal(size=len(DATA)) > 1.6
# Some rows lie beyond the bounds, and one on a knot.
NEW = pd.concat([table(25, 3, beyond=0.6), table(1, 4).assign(x=2.0, z=2.0)], ignore_index=True)

CURVES = [
    "bspline({}, 3)",
    "bspline({}, [2.0], degree=0)",
    "bspline({}, 2, degree=2, continuity=0)",
    "bspline({}, 3, natural=True)",
    "bspline({}, 3, periodic=True, bounds=(1, 3))",
    "bspline({}, 3, periodic=True, bounds=(1.2, 2.5))",
    "bs_plus({}, [2.0], degree=1, continuity=-1)",
    "rcs({}, 4)",
    "{}",
]
TRANSFORMS = [
    "{}",
    "np.log({})",
    "I(-{} ** 2 / 3)",
    "np.sqrt({} + 1)",
    "center({})",
    "standardize({})",
    "I({0} - {0}.mean())",
    "np.arctan({})",
]
OTHERS = [
    "g",
    "C(k)",
    "C(g, Sum)",
    "I(v > 2)",
    "I((v > 1.5) & (g != 'a'))",
    "np.clip(v, 1.5, 2.5)",
    "np.clip(v, None, 2)",
    "np.where(v > 2, np.log(v - 2), 0)",
    "I(v % 0.7 + v // 0.9)",
    "np.abs(v - 2):np.sign(v - 2.5)",
    "np.maximum(v, 2):C(k)",
]


@st.composite
def formulas(draw):
    def curve(column):
        shape = draw(st.sampled_from(CURVES))
        # Given knots and bounds are in the column's own units.
        is_placed = "[" in shape or "bounds" in shape
        return shape.format(
            ("{}" if is_placed else draw(st.sampled_from(TRANSFORMS))).format(column)
        )

    first, second, other = curve("x"), curve("z"), draw(st.sampled_from(OTHERS))
    joined = [
        f"{first} + {second} + {other}",
        f"{other} + {first} * g + {second}",
        f"{first} + w + w:{second} + {other}",
        f"{first} * {second} + {other}",
        f"bs_nodes(x, z, [2.0], [1.5, 2.0], degree=(0, 1)) + {other}",
    ]
    return draw(st.sampled_from(joined))


def agrees(fit, language, new=NEW, **options):
    terms = fit.model.formula.partition("~")[2]
    names = list(dict.fromkeys(re.findall(r"\b[xzwvgk]\b", terms)))
    found = RUN[language](fit.to_code(language, **options), new[names])
    expected = fit.predict(new, **options).to_numpy()
    known = np.isfinite(expected)
    assert known.sum() > 5
    assert_allclose(found[known], expected[known], rtol=1e-10, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("language", LANGUAGES)
@settings(max_examples=25)
@given(formulas(), st.sampled_from(["extend", "extend", "linear", "constant"]))
def test_random_formulas(language, terms, extrapolate):
    fit = si.SplineOLS.from_formula(f"y ~ {terms}", DATA).fit()
    agrees(fit, language, extrapolate=extrapolate)


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize(
    "terms",
    [
        "s(x, z) + s(w, by=g) + random_effect(k)",
        "s(x) + s(z) + s(x, z) + random_effect(g, w)",
    ],
)
def test_smooths_and_random_effects(language, terms, tmp_path):
    fit = si.SplineGAM.from_formula(f"y ~ {terms}", DATA).fit()
    new = NEW.assign(k=NEW.k.replace(7, 8))
    agrees(si.load(fit.save(tmp_path / "fit.json")), language, new)


@pytest.mark.parametrize("language", LANGUAGES)
def test_interactions_that_the_data_chose(language):
    data = DATA.assign(v=(DATA.v > 2) * 1.0).eval("y = y + v * x * x")
    fit = si.SplineGAM.from_formula("y ~ s(x) + s(w) + g + v", data).fit(interactions="auto")
    assert len(fit.interactions)
    agrees(fit, language)


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("y", "gamma"),
        ("y", sm.families.Gamma(links.InversePower())),
        ("event", "binomial"),
        ("event", sm.families.Binomial(links.Probit())),
        ("event", sm.families.Binomial(links.CLogLog())),
    ],
)
def test_links(language, response, family):
    agrees(
        si.SplineGLM.from_formula(f"{response} ~ rcs(x, 4) + g", DATA, family=family).fit(),
        language,
    )


def test_a_spread_is_level_beyond_the_data():
    fit = si.SplineGAM.from_formula("y ~ s(x)", DATA, dispersion="rcs(x, 3)").fit()
    agrees(fit, "python")
    agrees(fit.by_predictor["dispersion"], "python")


def test_arrays_dates_and_pins():
    dates = pd.Timestamp("2020-03-01") + pd.to_timedelta(DATA.x * 100, "D")
    fit = si.SplineOLS(DATA.y, dates.rename("day"), knots=3).fit()
    source, days = fit.to_code("python"), (dates - dates.min()) / pd.Timedelta(days=1)
    assert f"day is in days from {dates.min()}" in source
    assert_allclose(RUN["python"](source, days.to_frame()), fit.fittedvalues, 1e-10)
    fit = si.SplineOLS(DATA.y, DATA.x, knots=2, through=[(1, 5)]).fit()
    assert_allclose(RUN["python"](fit.to_code("python"), NEW[["x"]]), fit.predict(NEW.x), 1e-10)


@pytest.mark.parametrize("language", LANGUAGES)
def test_names_and_labels_stay_text(language):
    labels = ['*/ exit(1); /*"', "it's\n%{ \\", "é ??/ {0} ...", '"""']
    names = ["end", "int", "eta", "log", "NAN", "a */ b", "größe", "größe?", "math", "2nd", "class"]
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(1, 2, (80, len(names))), columns=names)
    data["coding: utf-7"] = labels * 20
    terms = " + ".join(f'Q("{name}")' for name in data)
    data["y"] = rng.normal(size=80)
    fit = si.SplineOLS.from_formula(f'y ~ {terms} + rcs(np.log(Q("log")), 3)', data).fit()
    rows = data.drop(columns="y")[:8]
    assert_allclose(RUN[language](fit.to_code(language), rows), fit.predict(rows), atol=1e-10)


def test_a_missing_value_or_an_unknown_level_gives_no_number():
    fit = si.SplineOLS.from_formula("y ~ bspline(x, 2, degree=0) + g", DATA).fit()
    rows = pd.DataFrame({"x": [np.nan, 2], "g": ["a", "z"]})
    assert np.isnan(RUN["python"](fit.to_code("python"), rows[:1])).all()
    with pytest.raises(ValueError, match="'z' is none of the levels"):
        RUN["python"](fit.to_code("python"), rows)
    assert np.isnan(RUN["c"](fit.to_code("c"), rows)).all()


def mine(x):
    return x**2


@pytest.mark.parametrize("term", ["mine(z)", "np.i0(z)", "bs(z, df=4)", "z.rank()"])
def test_what_cannot_be_translated_is_named(term):
    fit = si.SplineOLS.from_formula(f"y ~ rcs(x, 3) + {term}", DATA).fit()
    with pytest.raises(si.NotApplicableError, match=re.escape(term)):
        fit.to_code("c")


@pytest.mark.parametrize("options", [("fortran",), ("c", "double"), ("python", "f(x); g")])
def test_bad_options(options):
    with pytest.raises(si.InputError, match=re.escape(options[-1])):
        si.SplineOLS(DATA.y, DATA.x).fit().to_code(*options)
