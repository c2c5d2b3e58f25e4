"""Marginal effects and other averages over rows, which count each row as often as it occurs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import spline_inference as si
from spline_inference.core.counted import counted_quantile

RNG = np.random.default_rng(0)
CELLS = pd.DataFrame(
    {
        "x": RNG.uniform(0, 10, 60),
        "z": RNG.uniform(0.2, 3, 60),
        "h": RNG.choice(list("abc"), 60),
        "k": RNG.integers(1, 4, 60),
        "shift": RNG.normal(0, 0.2, 60),
        "time": RNG.uniform(1, 3, 60),
    }
)
CELLS["n"] = np.where(CELLS.x < 3, 30, 4)
CELLS["yes"] = RNG.binomial(CELLS.n, expit(-2 + 0.4 * CELLS.x + np.log(CELLS.z)))
CELLS = CELLS.assign(no=CELLS.n - CELLS.yes, share=CELLS.yes / CELLS.n, events=RNG.poisson(3, 60))
CELLS["y"] = np.sin(CELLS.x / 3) * CELLS.z + CELLS.k + RNG.normal(0, 0.2, 60)
PEOPLE = CELLS.loc[CELLS.index.repeat(CELLS.n)]
PEOPLE = PEOPLE.assign(case=1 * (PEOPLE.groupby(level=0).cumcount() < PEOPLE.yes))
PEOPLE = PEOPLE.reset_index(drop=True)
COUNTED = PEOPLE.value_counts().reset_index(name="copies")
TERMS = " ~ rcs(x, [1, 4, 9]) + np.log(z) + h"
GROUPINGS = {
    "two columns": ("yes + no", CELLS, {}),
    "shares": ("share", CELLS, {"var_weights": "n"}),
    "frequencies": ("case", COUNTED, {"freq_weights": "copies"}),
    "both": ("yes + no", CELLS.assign(copies=2), {"freq_weights": "copies"}),
}


def assert_same_effects(first, second, errors=True):
    for at in ("overall", "mean", "median"):
        for method in ("dydx", "eydx"):
            found, expected = first.get_margeff(at, method), second.get_margeff(at, method)
            assert_allclose(found.margeff, expected.margeff, rtol=1e-4)
            if errors:
                assert_allclose(found.margeff_se, expected.margeff_se, rtol=1e-4)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(-5, 5), st.integers(1, 6)), min_size=1), st.floats(0, 1))
def test_a_counted_quantile_is_that_of_the_repeated_rows(rows, level):
    x, counts = np.transpose(rows)
    expected = np.quantile(np.repeat(x, counts), level)
    assert counted_quantile(1.0 * x, 1.0 * counts, level) == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("model", [si.SplineGLM, si.SplineGAM])
@pytest.mark.parametrize("grouping", GROUPINGS)
def test_grouped_outcomes_have_the_effects_of_single_ones(model, grouping):
    response, table, options = GROUPINGS[grouping]
    shared = {"family": "binomial", "offset": "shift"}
    grouped = model.from_formula(response + TERMS, table, **shared, **options).fit(scale=1)
    single = model.from_formula("case" + TERMS, PEOPLE, **shared).fit(scale=1)
    assert_same_effects(grouped, single, errors=grouping != "both")


@pytest.mark.parametrize("term", ["rcs(x, 4)", "bspline(x, 2)", "bs_plus(x, 2, degree=1)"])
def test_a_frequency_acts_as_that_many_rows(term):
    formula, options = f"events ~ {term} * z + h", {"family": "poisson", "exposure": "time"}
    counted = si.SplineGLM.from_formula(formula, CELLS, freq_weights="n", **options).fit()
    repeated = si.SplineGLM.from_formula(formula, PEOPLE, **options).fit()
    assert_allclose(counted.knots[term], repeated.knots[term])
    assert_same_effects(counted, repeated)


def test_variance_weights_of_a_measurement_are_no_counts():
    fit = si.SplineOLS.from_formula("y" + TERMS, CELLS, weights="n").fit()
    assert_allclose(fit.get_margeff().margeff, fit.get_margeff(CELLS).margeff)


@pytest.mark.parametrize("at", ["mean", "median"])
@pytest.mark.parametrize(
    "terms",
    [
        "rcs(x, 3) + np.log(z)",
        "rcs(np.sqrt(x), 3) + z + I(z**2) + x:z",
        "bspline(x, 1) * np.exp(z) + I(x * z**2) + h",
        "rcs(x, 3) * I(z > 1) + z",
        "x + standardize(z) + I((z - z.mean())**2)",
    ],
)
def test_the_centre_is_that_of_the_users_column(terms, at):
    fit = si.SplineGLM.from_formula(f"events ~ {terms}", CELLS, family="poisson").fit()
    rows = CELLS.assign(**CELLS[["x", "z"]].agg(at))
    found, expected = fit.get_margeff(at), fit.get_margeff(rows)
    assert_allclose(found.summary_frame(), expected.summary_frame(), rtol=1e-6)


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_rows_in_partitions_have_the_same_effects(at):
    parts = si.SplineOLS.from_formula("y" + TERMS, [CELLS[:25], CELLS[25:]]).fit()
    whole = si.SplineOLS.from_formula("y" + TERMS, CELLS).fit()
    assert_allclose(parts.get_margeff(at).margeff, whole.get_margeff(at).margeff, rtol=1e-6)
    assert_allclose(*(fit.predict(derivative={"z": 1}) for fit in (parts, whole)), rtol=1e-6)


@pytest.mark.parametrize(
    ("terms", "name", "levels"),
    [("C(h) + h:x", "h", ("a", "c")), ("C(k) + k:x", "k", (1, 3))],
)
def test_a_category_changes_in_every_term_that_reads_it(terms, name, levels):
    fit = si.SplineOLS.from_formula(f"y ~ {terms}", CELLS).fit()
    first, last = (fit.predict(CELLS.assign(**{name: level})).mean() for level in levels)
    effects = fit.get_margeff().summary_frame()["dy/dx"]
    assert effects[f"C({name})[T.{levels[1]}]"] == pytest.approx(last - first)


@pytest.mark.parametrize("grouping", ["two columns", "shares", "frequencies"])
def test_plots_centre_and_hold_grouped_rows_as_single_ones(grouping):
    figures = pytest.importorskip("matplotlib.figure")
    response, table, options = GROUPINGS[grouping]
    terms = " ~ rcs(x, [1, 4, 9]) * z + time"
    grouped = si.SplineGLM.from_formula(response + terms, table, family="binomial", **options).fit()
    single = si.SplineGLM.from_formula("case" + terms, PEOPLE, family="binomial").fit()
    for how in ({}, {"reference": 5}):
        first, second = (fit.plot(fig=figures.Figure(), **how) for fit in (grouped, single))
        for found, expected in zip(first.axes, second.axes, strict=True):
            assert_allclose(found.lines[0].get_ydata(), expected.lines[0].get_ydata(), 1e-4, 1e-6)
