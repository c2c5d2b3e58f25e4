"""A spline with its interactions: by term, in summaries and in plots."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import spline_inference as si
from spline_inference import rcs  # noqa: F401


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x, z, g = rng.uniform(0, 10, 300), rng.normal(size=300), rng.choice(["a", "b", "c"], 300)
    y = np.where(g == "b", 3, 1) * np.minimum(x, 5) - 0.4 * x + z**2 + rng.normal(0, 0.3, 300)
    return pd.DataFrame({"x": x, "z": z, "g": g, "y": y, "count": rng.poisson(np.exp(x / 5))})


@pytest.fixture(scope="module")
def fit(table):
    return si.SplineOLS.from_formula("y ~ bspline(x, [5], degree=1) * g + rcs(z, 4)", table).fit()


def rise(fit, first, second):
    return np.subtract(
        *(fit.predict({"z": 0.0, **setting}).to_numpy() for setting in (first, second))
    )


def test_a_term_is_asked_with_its_interactions(fit):
    twin = rise(fit, {"x": 5, "g": "b"}, {"x": 1, "g": "b"})[0]
    how = {"term": "x", "at": {"g": "b"}}
    assert fit.slopes(**how).slope[0] == pytest.approx(twin / 4)
    assert fit.average_slope(1, 5, **how).estimate == pytest.approx(twin / 4)
    assert fit.get_contrast(5, 1, **how).estimate == pytest.approx([twin])
    groups = {"x": 5, "g": "b"}, {"x": 5, "g": "a"}
    assert fit.get_contrast(*groups, term="x").estimate == pytest.approx(rise(fit, *groups))
    assert fit.test_linear("x").df_num == 3
    with pytest.raises(si.InputError, match="depends on g"):
        fit.slopes("x")


def test_the_summary_has_the_segments_of_each_group(fit):
    tables = [part for part in fit.summary().parts if part.title.startswith("Segments")]
    assert [segments.title[-5:] for segments in tables] == ["g = a", "g = b", "g = c"]
    assert [float(segments.rows[0][2]) for segments in tables] == pytest.approx(
        [0.6, 2.6, 0.6], abs=0.08
    )


@pytest.mark.parametrize(
    ("reference", "groups"), [({"x": 2}, "abc"), ({"g": "a"}, "bc"), ({"x": 2, "g": "a"}, "abc")]
)
def test_the_plot_has_a_curve_for_each_group(fit, reference, groups):
    (ax,) = fit.plot(reference=reference).axes
    lines = {line.get_label(): line.get_data() for line in ax.lines if "=" in line.get_label()}
    assert list(lines) == [f"g = {group}" for group in groups]
    x, y = lines["g = b"]
    points = {"x": x, "g": "b"}
    assert y == pytest.approx(rise(fit, points, points | reference), abs=1e-9)


@pytest.mark.parametrize("logarithm", ["np.log", "np.log2", "np.log10", "I(np.log10"])
def test_a_ratio_does_not_depend_on_the_base(table, logarithm):
    left = f"{logarithm}(count + 1)" + ")" * logarithm.count("(")
    fit = si.SplineOLS.from_formula(f"{left} ~ rcs(x, 3)", table).fit()
    twin = smf.ols("np.log(count + 1) ~ rcs(x, 3)", table).fit().predict({"x": [8, 2]})
    ratio = fit.get_contrast(8, 2).summary_frame(exponentiate=True)["mean"][0]
    assert ratio == pytest.approx(np.exp(twin[0] - twin[1]))
    assert fit.crossings(ratio, reference=2, exponentiate=True).x.tolist() == pytest.approx([8])


def test_scales_without_meaning_are_refused(table):
    def wrapped(link):
        family = sm.families.Binomial(link)
        return si.from_statsmodels(
            smf.glm("I(1 * (count > 2)) ~ rcs(x, 3)", table, family=family).fit()
        )

    logit, probit = wrapped(sm.families.links.Logit()), wrapped(sm.families.links.Probit())
    with pytest.raises(si.InputError, match="has no mean"):
        logit.crossings(0.5, reference=2, which="mean")
    with pytest.raises(si.NotApplicableError, match="no logarithms of ratios"):
        probit.get_contrast(8, 2).summary_frame(exponentiate=True)
    assert "obs_ci_lower" not in logit.get_prediction({"x": [3]}).summary_frame()
    with pytest.raises(si.InputError, match="no covariance"):
        si.from_statsmodels(smf.ols("y ~ rcs(x, 3)", table))


def test_points_to_pass_are_in_the_users_column(table):
    fit = si.SplineOLS.from_formula("y ~ np.log(x)", table, knots=1, through=[(4, 1)]).fit()
    assert fit.predict({"x": [4.0]}).tolist() == pytest.approx([1])


def test_questions_reach_a_point_beyond_the_data(table):
    fit = si.SplineOLS.from_formula(
        "y ~ np.sqrt(x)", table[table.x > 2], degree=1, through=[(0.25, 0)]
    ).fit()
    assert fit.crossings(fit.predict({"x": [1.0]})[0]).x.tolist() == pytest.approx([1])
    assert "(0.25, 0)" in fit.summary().as_text()


def test_a_number_that_changes_the_curve_stands_at_its_median(table, tmp_path):
    fit = si.SplineOLS.from_formula("y ~ bspline(x, [5], degree=1) * I(z + 9)", table).fit()
    twin = fit.slopes(at={"z": table.z.median()}).slope
    for result in (fit, si.load(fit.save(tmp_path / "fit.json"))):
        (found,) = (part for part in result.summary().parts if part.title.startswith("Segments"))
        assert [float(row[2]) for row in found.rows] == pytest.approx(twin.tolist(), rel=1e-3)


def test_a_peak_on_a_chosen_knot_has_an_interval_only_after_selection():
    x = np.linspace(0, 1, 100)
    y = -np.abs(x - 0.52) + np.random.default_rng(1).normal(0, 0.05, 100)
    fit = si.SplineOLS(y, x, degree=1).fit_backward()
    with pytest.warns(si.AssumptionWarning, match="post_selection=True"):
        fit.extrema()
    (peak,) = fit.extrema(post_selection=True).itertuples()
    assert 0.4 < peak.lower < min(peak.x, 0.52) <= max(peak.x, 0.52) < peak.upper < 0.62
