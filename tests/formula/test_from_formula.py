import pickle
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import spline_inference as si
from benchmarks.signals import sample
from spline_inference import bs_nodes, bs_plus, bspline  # noqa: F401
from tests.formula.test_terms import B, frame
from tests.twins import PreciseRegression

FORMULAS = [
    "y ~ bspline(x, 2) * C(g) + np.log(w)",
    "y ~ C(g, Sum) * bs_plus(x, [4], degree=1)",
    "y ~ g + g:bs_plus(x, [4], degree=2)",
    "y ~ 0 + g + bs_plus(x, [4])",
    "y ~ 0 + bs_plus(x, [4], degree=1)",
    "y ~ bs_plus(x, 2, degree=1) + q:bs_plus(x, [5], degree=1) + z * bs_plus(x, 3, degree=0)",
    "y ~ bspline(x, 2) + bspline(z, 1, natural=True) + center(q) + I(q ** 2)",
    "y ~ bs_plus(x, [5], degree=1) * bs_plus(z, [0], degree=1)",
    "y ~ bs_nodes(x, z, [3, 6], [0], degree=(2, 1)) + q * bs_plus(x, [5], degree=0)",
    "np.exp(y / 9) ~ bspline(np.sqrt(x), 1) + x:z + bs(q, df=4)",
    "y ~ x + g:I(z > 0)",
]


def fit(formula, data=None, **options):
    return si.SplineOLS.from_formula(formula, frame() if data is None else data, **options).fit()


def close(found, expected, tolerance=1e-7):
    assert_allclose(
        np.asarray(found, float), np.asarray(expected, float), rtol=tolerance, atol=1e-10
    )


@pytest.mark.parametrize("formula", FORMULAS)
def test_everything_matches_the_dense_fit(formula):
    data = frame()
    ours, dense = fit(formula), smf.ols(formula, data).fit()
    for name in ("params", "bse", "resid", "rsquared", "fvalue", "df_model", "cov_HC3"):
        close(getattr(ours, name), getattr(dense, name))
    close(ours.model.exog, dense.model.exog)
    close(
        ours.get_prediction(data[:9]).summary_frame(),
        dense.get_prediction(data[:9]).summary_frame(),
    )
    close(ours.wald_test_terms().table, dense.wald_test_terms(scalar=True).table)
    for kind in (1, 2, 3):
        expected = sm.stats.anova_lm(dense, typ=kind)
        close(sm.stats.anova_lm(ours, typ=kind), expected, 1e-6)
    for name, value in ours.params.items():
        close(ours.t_test(f"{name} = 0").effect, value)
    close(
        sum(ours.predict(data, term=name) for name in ours.model._spec.design.term_names),
        ours.fittedvalues,
    )
    close(pickle.loads(pickle.dumps(ours)).predict(data), ours.fittedvalues)
    assert max(map(len, ours.summary().as_text().splitlines())) <= 80


@pytest.mark.parametrize(
    ("formula", "by"),
    [
        (formula, by)
        for formula in FORMULAS[:-1]
        for by in ["x", "xx", "xz", "q", "xq"]
        if all(f"({name}" in formula or f" {name}" in formula for name in by)
    ],
)
def test_partial_derivatives_match_differences_of_the_dense_design(formula, by):
    ours, dense = fit(formula), smf.ols(formula, frame()).fit()
    new = pd.DataFrame({"x": [1.5, 7.2], "z": [-1, 0.6], "q": [0.4, -1], "w": 1.5, "g": ["a", "c"]})

    def rows(data, names):
        if not names:
            spec = getattr(dense.model.data, "model_spec", None) or dense.model.data.design_info
            return np.asarray(patsy.dmatrix(spec, data))
        up, down = (data.assign(**{names[0]: data[names[0]] + step}) for step in (1e-3, -1e-3))
        return (rows(up, names[1:]) - rows(down, names[1:])) / 2e-3

    found = ours.get_prediction(new, derivative={name: by.count(name) for name in by})
    design = rows(new, by)
    assert_allclose(found.predicted_mean, design @ dense.params, atol=1e-5)
    assert_allclose(found.se_mean**2, np.diag(design @ dense.cov_params() @ design.T), atol=1e-5)


def test_derivatives_at_the_rows_fitted():
    ours = fit("y ~ bspline(x, 2) + np.log(w)")
    close(ours.predict(derivative={"w": 1}), ours.params["np.log(w)"] / frame().w)


def test_a_terms_curve_is_its_columns_times_its_coefficients():
    ours = fit("y ~ bs_plus(x, [3], degree=2) + q + q:bs_plus(x, [5], degree=1)")
    for term, names, columns in [
        ("x", ["x", "x^2", "x[3]^2"], [7, 49, 16]),
        ("q:bs_plus", ["q:x", "q:x[5]^1"], [7, 2]),
    ]:
        found = ours.get_prediction([7], term=term)
        close(found.predicted_mean, ours.params[names] @ columns)
        close(found.se_mean**2, columns @ ours.cov_params().loc[names, names] @ columns)
        close(ours.to_bspline(term)(7), found.predicted_mean)
        close(ours.plus_params(term).iloc[1:], ours.params[names])
    assert [list(knots) for knots in ours.knots.values()] == [[3], [5]]
    with pytest.raises(si.InputError, match="name one spline term"):
        ours.pieces()


def test_one_term_behaves_like_the_model_on_arrays():
    ours, plain = fit("y ~ bs_plus(x, [5.5])", B), si.SplineOLS(B.y, B.x, knots=[5.5]).fit()
    close(ours.pieces(), plain.pieces())
    close(ours.params, plain.plus_params())
    close(ours.integral().conf_int(), plain.integral().conf_int())
    close(ours.test_order().statistic, plain.test_order().statistic)
    close(fit("y ~ x", B, knots=[5.5]).predict(B), plain.fittedvalues)


def test_tests_over_several_terms_match_nested_dense_fits():
    formula = "y ~ bs_plus(x, [3, 6], degree={}, continuity={}) + q * bspline(z, [0], degree=1)"
    data = frame()
    ours = fit(formula.format(2, 1))

    def compare(larger, smaller):
        models = (smf.ols(formula.format(*options), data).fit() for options in (larger, smaller))
        return next(models).compare_f_test(next(models))[0]

    close(ours.test_order("x").statistic, compare((2, 0), (1, 0)))
    twin = smf.ols(formula.format(2, [0, 1]), data).fit()
    close(ours.test_continuity(3, 1, "x").statistic, twin.tvalues.iloc[3] ** 2)
    reduced = ours.model.fit_reduced_order(alpha=1e-9)
    assert (
        set(reduced.selection.steps.term) == set(ours.degree) and min(reduced.degree.values()) == 0
    )


def test_plus_coefficients_are_accurate_where_the_columns_are_collinear():
    x, y, _ = sample("ww", 2)
    ours = fit("y ~ bs_plus(x, 39)", {"x": x, "y": y})
    twin = PreciseRegression(y, x, ours.knots, 3)
    for knot in range(39):
        twin.sweep(knot)
    close(np.c_[ours.params, ours.bse], [twin.coefficient(k) for k in range(-4, 39)], 1e-9)


def test_a_large_offset():
    data = B.assign(x=1.7e9 + 86_400 * B.x)
    assert_allclose(fit("y ~ bs_plus(x, [1.7e9 + 86400 * 5.5])", data).ssr, 12.990802, atol=1e-6)


def test_equation_7_3_is_a_b_spline_model_with_two_cells_equal():
    data = frame()
    ours = fit("y ~ bs_nodes(x, z, [5], [0], degree=0, nodes=[(None, 0), (5, 0)])")
    cells = pd.get_dummies(2 * (data.x >= 5) + (data.z >= 0)).to_numpy(float)
    twin = sm.GLM(data.y, cells).fit_constrained(([[1, 0, -1, 0]], [0]))
    close(ours.fittedvalues, twin.fittedvalues)
    assert list(ours.params.index) == ["Intercept", "z[0]^0", "x[5]^0:z[0]^0"]
    table = ours.test_knots()
    close(table.knot.tolist(), [(np.nan, 0), (5, 0)])
    assert table.powers.tolist() == [(0, 0), (0, 0)]


def test_rows_weights_and_subsets():
    data = frame().rename(columns={"x": "the x"})
    data.loc[3, "y"], data.loc[4, "g"], data.loc[data.g == "c", "w"] = np.nan, None, 0
    formula = "y ~ g + bspline(Q('the x'), 2)"
    ours = fit(formula, data, weights="w", subset=data.z > -1)
    kept = data[(data.z > -1) & (data.w > 0)].dropna()
    close(ours.params, fit(formula, kept, weights=kept.w.to_numpy()).params)
    assert ours.resid.index.equals(kept.index) and "g[T.c]" not in ours.params


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ bspline(X, 2)", "no column 'X'. Did you mean 'x'"),
        ("y ~ cuont + dya", "2 faults"),
        ("y ~ bs_plus(x, [3, 2])", r"In bs_plus\(x, \[3, 2\]\): The knots are not increasing"),
        ("y ~ bspline(x, 2, order=3)", "unexpected keyword argument 'order'"),
        ("y ~ bspline(g, 2)", "holds text"),
        ("y ~ bs_nodes(x, z, [3], [0], nodes=[(4, 0)])", "4, which is not a knot of x"),
        ("y ~ bs_nodes(x, z, 4000, 4000)", "limit is 5,000"),
        ("y ~ I(2 * bspline(x, 2))", "stand alone"),
        ("y ~ x +", "cannot be read"),
        ("bspline(x, 2)", "one response"),
        ("y ~ " + "(" * 99 + "x" + ")" * 99, "nests 99"),
        ("y ~ " + "*".join(f"I(x+{k})" for k in range(40)), "500 terms"),
    ],
)
def test_bad_formulas_are_named(formula, message):
    with pytest.raises(si.InputError, match=message):
        fit(formula)


def test_bad_new_data_are_named():
    ours = fit("y ~ g + bspline(x, 2)")
    with pytest.raises(si.InputError, match="category 'd'"):
        ours.predict({"g": ["a", "d"], "x": 3})
    with pytest.raises(si.InputError, match="no column 'x'"):
        ours.predict({"g": ["a"], "X": 3})


def test_collinear_terms_are_named():
    with pytest.warns(si.RankWarning, match=r"'x', 'bs_plus\(x, 1\)' are collinear"):
        ours = fit("y ~ q + x + bs_plus(x, 1)")
    close(ours.params["q"], fit("y ~ q + bs_plus(x, 1)").params["q"])
    assert np.isnan(ours.params["x"])


@pytest.mark.parametrize(
    "terms", ["bspline(x, 100) + q * bs_plus(x, 50, degree=0)", "bs_nodes(x, z, 12, 12, degree=1)"]
)
def test_terms_are_never_evaluated_densely(terms):
    data = frame(size=100_000)
    tracemalloc.start()
    ours = fit(f"y ~ {terms}", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(data) * len(ours.params) * 8 / 5
