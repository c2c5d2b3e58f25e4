"""A fit as an equation, as SciPy's surface, and as a look-up table."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RegularGridInterpolator

import spline_inference as si
from spline_inference.cli import main

from .running import in_python
from .test_code import DATA, NEW, table

pytestmark = pytest.mark.filterwarnings("ignore::spline_inference.ExtrapolationWarning")


def evaluated(equation, data):
    """Read an equation as its documentation says."""
    text = " ".join(equation.partition(" = ")[2].split())
    text = re.sub(r"\[(\w+) = ([\w ]+)\]", r"(\1 == '\2')", text)
    text = re.sub(
        r"(\((?:[^()]|\([^()]+\))+\))\+(?:\^(\d))?", lambda m: f"plus({m[1]}, {m[2] or 1})", text
    )
    names = {"plus": lambda x, power: np.where(x >= 0, x**power, 0), **dict(data.items())}
    return eval(text.replace("^", "**"), names)


@pytest.mark.parametrize(
    "terms",
    [
        "bspline(x, 4)",
        "bspline(x, 2, degree=5) + rcs(-z / 2, 3) + bspline(w - 7, 1, degree=2)",
        "rcs(x, 5) * g + w",
        "bspline(x, 3, natural=True) + z:bs_plus(w, [2.0], degree=0)",
        "bs_nodes(x, z, [2.0], [1.5, 2.0], degree=(1, 2))",
        "bs_plus(x, [2.0], degree=2, continuity=-1) + x:w",
    ],
)
@pytest.mark.parametrize("origin", [0, 2000])
def test_an_equation_gives_the_fit(terms, origin):
    data, new = (rows.assign(x=rows.x + origin) for rows in (DATA, NEW))
    terms = re.sub(r"(\(x, (z, )?\[)2.0", rf"\g<1>{2.0 + origin}", terms)
    fit = si.SplineOLS.from_formula(f"y ~ {terms}", data).fit()
    assert_allclose(evaluated(fit.equation(), new), fit.predict(new), rtol=1e-3, atol=1e-3)


def test_an_equation_has_only_the_nodes_that_a_search_kept():
    flight = si.datasets.load("flight")
    formula = "cn ~ bs_nodes(alpha, beta, [10, 14, 18], [0, 2], degree=(0, 1)) + r + rudder"
    fit = si.SplineOLS.from_formula(formula, flight).fit_stepwise(criterion="bic")
    assert len(fit.equation().splitlines()) == fit.params.size
    assert "* (alpha - 14)+^0 * (beta)+\n" in fit.equation()
    assert r"(\text{alpha} - 14)_+^{0}\,(\text{beta})_+" in fit.equation(latex=True)


def test_latex_keeps_names_as_text():
    data = DATA.rename(columns={"x": "a_b%"})
    assert r"\text{a\_b\%}" in si.SplineOLS(data.y, data["a_b%"]).fit().equation(latex=True)


def test_a_penalised_fit_has_no_equation():
    with pytest.raises(si.NotApplicableError, match="to_code"):
        si.SmoothingSpline(DATA.y, DATA.x).fit().equation()


@pytest.mark.parametrize(
    "term", ["s(x, z)", "s(x, z, w)", "bs_nodes(x, z, [2.0], [1.5, 2.0], degree=(1, 2))"]
)
def test_a_surface_for_scipy(term):
    fit = si.SplineGAM.from_formula(f"y ~ {term}", DATA).fit()
    points = DATA[re.findall(r"\b[xzw]\b", term)].to_numpy()
    assert_allclose(fit.to_bspline()(points), fit.predict(DATA), atol=1e-10)
    assert_allclose(fit.to_bspline(term)(points), fit.predict(DATA, term=term), atol=1e-10)


def interpolated(grid, points):
    axes = [grid[name].unique() for name in grid.columns[:-1]]
    means = grid["mean"].to_numpy().reshape([axis.size for axis in axes])
    return RegularGridInterpolator(axes, means)(points[grid.columns[:-1]].to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "tolerance"),
    [
        ("bspline(x, 5)", 1e-4),
        ("s(x, z) + w", 0.01),
        ("bs_plus(x, [2.0], degree=1, continuity=-1) + z:bs_plus(x, [1.5], degree=0)", 1e-9),
        ("rcs(np.log(x), 4) + I(z > 2)", 0.001),
    ],
)
def test_a_table_meets_its_tolerance(terms, tolerance, tmp_path):
    fit = si.SplineGAM.from_formula(f"y ~ {terms}", DATA).fit()
    grid, points = (
        si.load(fit.save(tmp_path / "fit.json")).to_table(tolerance),
        table(9000, 7, -0.03),
    )
    error = np.abs(interpolated(grid, points) - fit.predict(points)).max()
    assert error <= tolerance
    # A table that is far nearer than it need be is too large, unless it is exact.
    assert error > tolerance / 3 or len(grid) <= 12


def test_a_jump_that_no_knot_marks_takes_two_nodes():
    data = DATA.assign(z=DATA.z - 2)
    grid = si.SplineOLS.from_formula("y ~ x + I(z > 0)", data).fit().to_table(1e-6)
    assert_allclose(grid.z.unique(), [data.z.min(), 0, 0, data.z.max()], atol=1e-11)


def test_a_table_has_every_level_and_is_on_the_scale_of_the_mean():
    fit = si.SplineGLM.from_formula("y ~ rcs(x, 4) * g", DATA, family="gamma").fit()
    grid, points = fit.to_table(0.001), table(2000, 7, -0.03)
    for level, rows in points.groupby("g"):
        found = interpolated(grid[grid.g == level].drop(columns="g"), rows)
        assert np.abs(found - fit.predict(rows)).max() <= 0.001


def test_a_table_that_is_too_large_is_refused_with_its_size():
    fit = si.SplineOLS.from_formula("y ~ rcs(x, 4) + rcs(z, 4)", DATA).fit()
    with pytest.raises(si.InputError, match=r"about [\d,]{10,} rows \([\d,]+ of x"):
        fit.to_table(1e-9)


def test_the_command_exports_and_differentiates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv")
    formula = "y ~ rcs(x, 4) * z"
    fit = si.SplineOLS.from_formula(formula, DATA).fit()
    for name in ("fit.py", "fit.c", "lift.m", "fit.tex", "fit.csv"):
        assert main(["data.csv", formula, "--export", name]) == 0
    texts = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert_allclose(in_python(texts["fit.py"], DATA[["x", "z"]]), fit.fittedvalues, 1e-9)
    assert "double predict(double x, double z)" in texts["fit.c"]
    assert "= lift(x, z)" in texts["lift.m"] and texts["fit.tex"].startswith(r"\begin{aligned}")
    assert_allclose(interpolated(pd.read_csv("fit.csv"), DATA), fit.fittedvalues, atol=0.003)
    slopes = ["--predict", "data.csv", "--derivative", "z", "--output", "slopes.csv"]
    assert main(["data.csv", formula, *slopes]) == 0
    assert_allclose(pd.read_csv("slopes.csv")["mean"], fit.predict(DATA, {"z": 1}), 1e-6)
    with pytest.raises(SystemExit):
        main(["data.csv", formula, "--export", "data.csv"])
