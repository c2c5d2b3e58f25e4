"""The top of a report: its opening, and its tables of terms and features."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import spline_inference as si
from spline_inference.report import noise_notes
from spline_inference.report.cards import _painters
from spline_inference.report.numbers import estimate_text
from spline_inference.report.opening import MOST_WORDS, opening
from spline_inference.report.overview import Overview

_rng = np.random.default_rng(0)
DATA = pd.DataFrame(_rng.uniform(size=(1500, 3)), columns=["x", "z", "w"])
DATA = DATA.assign(treated=_rng.integers(0, 2, 1500), income=_rng.uniform(2e4, 9e4, 1500))
DATA["eta"] = (
    2 * np.sin(np.pi * DATA.x) - np.exp(-6 * DATA.z) + DATA.treated / 2 + DATA.income / 1e5
)
DATA["y"] = DATA.eta + _rng.normal(0, 0.2, 1500)
DATA["visits"] = _rng.poisson(np.exp(DATA.eta))
TERMS = "s(x) + s(z) + s(w) + treated + income"


@pytest.fixture(scope="module")
def fit():
    return si.SplineGAM.from_formula(f"y ~ {TERMS}", DATA).fit()


def effects(results):
    rows = Overview(results._fit, "", False).table().rows
    return {name: effect for name, _, effect in rows}


def test_each_term_is_told_in_a_few_words_by_importance(fit):
    found = effects(fit)
    assert next(iter(found)) == "x" and list(found)[-1] == "w"
    assert re.fullmatch(r"rises to a peak at 0\.(49|5)\d*, then falls", found["x"])
    assert found["z"].startswith("rises, mostly at first; a change of ")
    limits = fit.conf_int().loc["treated"]
    assert (
        found["treated"]
        == f"difference {estimate_text(fit.params.treated, *limits)} for 1 against 0"
    )
    assert found["income"].startswith("difference 0.") and found["income"].endswith("each 10000")


def test_a_log_link_gives_rate_ratios():
    fit = si.SplineGAM.from_formula(f"visits ~ {TERMS}", DATA, family="poisson").fit()
    ratios = np.exp([fit.params.treated, *fit.conf_int().loc["treated"]])
    assert effects(fit)["treated"].startswith(f"rate ratio {estimate_text(*ratios)}")


def test_the_opening_is_short_however_many_terms_matter():
    data = pd.DataFrame(_rng.normal(size=(300, 30))).add_prefix("x")
    formula = "y ~ " + " + ".join(data)
    fit = si.SplineOLS.from_formula(formula, data.assign(y=data.sum(axis=1) + DATA.w)).fit()
    text = opening("First.", [Overview(fit._fit, "", False)], "Last.")
    assert MOST_WORDS - 15 < len(text.split()) <= MOST_WORDS and text.endswith("Last.")


def test_each_panel_has_its_own_sentences_and_peaks_have_a_table(fit, tmp_path):
    page = html.unescape(fit.report(tmp_path / "fit.html").read_text())
    assert (
        "For treated = 1 against 0, the difference in y is"
        in re.search('"findings">(.*?)</div>', page)[1]
    )
    captions = re.findall(r"<figcaption><p>(.*?)</p>", page)
    assert len(captions) == 5 and "against x" in captions[0] and "It peaks" in captions[0]
    assert ">peak</td>" in page.partition("Peaks and breaks")[2]


def test_a_column_of_two_values_is_drawn_as_two_groups(fit):
    (ax,) = fit.plot(term="treated").axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "1"]
    assert ax.containers[0].lines[0].get_ydata() == pytest.approx([0, fit.params.treated])


@pytest.mark.slow
def test_advice_keeps_the_noise_that_the_user_gave(tmp_path):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": np.linspace(0, 1, 400), "day": np.arange(400)})
    data["y"] = data.x + rng.standard_t(2, 400)
    noise = ["unequal", si.Correlated(time="day")]
    fit = si.SplineOLS.from_formula("y ~ rcs(x, 3)", data, noise=noise).fit()
    text = html.unescape(fit.report(tmp_path / "fit.html").read_text())
    assert """noise=[si.Correlated(time='day'), "unequal", "heavy"]""" in text


@pytest.mark.slow
def test_a_report_repeats_no_search_of_a_fit_that_averages(tmp_path):
    fit = si.AutoSpline(DATA.y[:200], DATA.x[:200]).fit()
    assert "its band allows for that" in fit.report(tmp_path / "fit.html").read_text()
    assert fit._fit.refits is None


def test_an_effect_that_interacts_is_told_where_the_rows_are():
    data = DATA.assign(g=np.where(DATA.treated, "b", "a"), age=10 + DATA.w)
    data["y"] += data.treated * (data.age - 10)
    fit = si.SplineOLS.from_formula("y ~ age * g", data).fit()
    gap = fit.get_contrast({"age": data.age.median(), "g": "b"}, {"g": "a"})
    assert effects(fit)["g"].startswith(
        f"difference {estimate_text(*gap.estimate, *gap.conf_int()[0])}"
    )
    assert "where age = 10.5" in effects(fit)["g"] and effects(fit)["age"].endswith("where g = a")


def test_a_few_rows_at_an_end_set_no_shape():
    data = DATA.assign(y=DATA.w + np.where(DATA.w > 0.995, -3, 0) + (DATA.y - DATA.eta))
    assert effects(si.SplineGAM.from_formula("y ~ s(w)", data).fit())["w"].startswith("rises; ")


def test_a_curve_whose_effect_changes_with_time_is_told_whole():
    times = np.random.default_rng(3).exponential(np.exp(-2 * DATA.x[:400]))
    fit = si.SplinePHReg.from_formula(
        "t ~ s(x) + time_varying(x)", DATA[:400].assign(t=times)
    ).fit()
    told = [effect for _, _, effect in Overview(fit._fit, "", False).table().rows]
    assert any(re.match(r"rises.* \(where t = .*; hazard ratio [4-9]\.", effect) for effect in told)


def test_few_clusters_get_a_note():
    model = si.SplineGLM.from_formula("visits ~ rcs(x, 3)", DATA, family="poisson")
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(len(DATA)) % 4})
    assert "only 4 clusters" in " ".join(fit.summary().as_text().split())


def page_of(results, tmp_path):
    return html.unescape(results.report(tmp_path / "fit.html").read_text(encoding="utf-8"))


def test_a_sentence_names_only_the_extremes_of_many_levels():
    data = DATA.assign(g=np.array(list("abcde"))[np.arange(len(DATA)) % 5])
    data["y"] += data.g.map({"a": 0, "b": 2, "c": -3, "d": 5, "e": 1})
    fit = si.SplineOLS.from_formula("y ~ g + rcs(x, 3)", data).fit()
    headline = next(Overview(fit._fit, "", False).headlines())
    assert re.fullmatch(
        r"Compared with g = a, .* from -[23]\.\d+ .* for c to [45]\..* for d\.", headline
    )


@pytest.mark.slow
def test_several_quantiles_open_with_the_median_and_a_table_by_level(tmp_path):
    data = DATA[:300].assign(y=lambda d: d.x + d.treated * (1 + 4 * d.w))
    fit = si.SplineQuantReg.from_formula("y ~ rcs(x, 3) + treated", data).fit([0.1, 0.5, 0.9])
    page = page_of(fit, tmp_path)
    top = re.search('"findings">(.*?)</div>', page)[1]
    assert "the difference in the median of y is" in top and len(top.split()) <= MOST_WORDS
    for level in fit.by_quantile.values():
        size = estimate_text(level.params.treated, *level.conf_int().loc["treated"])
        assert f">difference {size} for 1 against 0<" in page
    assert "<p>Quantile 0.9. The curve of y against x" in page


@pytest.mark.slow
def test_a_saved_fit_keeps_the_panels_of_its_columns(fit, tmp_path):
    page = page_of(si.load(fit.save(tmp_path / "fit.json")), tmp_path)
    assert len(re.findall(r"<figcaption><p>", page)) == 5


def test_following_the_advice_on_hazards_ends_it():
    rng = np.random.default_rng(4)
    data = DATA[:500].assign(t=rng.weibull(np.where(DATA.treated[:500], 0.6, 2)))

    def advised_terms(formula):
        notes = " ".join(si.SplinePHReg.from_formula(formula, data).fit().summary().notes)
        return re.findall(r"Add (.*) to the formula", notes)

    assert advised_terms("t ~ C(treated) + x") == ["time_varying(C(treated))"]
    assert not advised_terms("t ~ C(treated) + x + time_varying(C(treated))")


@pytest.mark.parametrize("formula", ["y ~ s(x, z)", "y ~ s(x) + s(z) + s(x, z)"])
def test_a_surface_is_described_by_the_effect_of_x_at_a_low_and_a_high_z(formula):
    data = DATA[:400].assign(y=lambda d: d.y - d.eta + 4 * d.x * d.z)
    fit = si.SplineGAM.from_formula(formula, data).fit()
    lines = Overview(fit._fit, "", False).effects["s(x, z)"].lines
    line = next(line for line in lines if line.startswith("x from"))
    numbers = r"x from (\S+) to (\S+): difference (\S+) .* z = (\S+), and (\S+) .* z = (\S+)"
    low, high, first, near, second, far = map(float, re.fullmatch(numbers, line).groups())
    twin = fit.get_contrast({"x": [high] * 2, "z": [near, far]}, {"x": [low] * 2, "z": [near, far]})
    assert [first, second] == pytest.approx(twin.estimate, abs=0.01)
    assert [low, high] == pytest.approx(data.x.quantile([0.1, 0.9]), abs=0.01)


def drawn_and_told(results, name):
    """Return the lines of a term's panel by their labels, and its caption."""
    overview = Overview(results._fit, "", False)
    scene = results._panels(results._fit, 0.05, True, False, False, False)
    term = results._fit.estimate.design.named(name)[0]
    (*_, paint), paragraphs = _painters(scene, overview, term)
    paint(ax := Figure().add_subplot())
    return {line.get_label(): line.get_xydata() for line in ax.lines}, " ".join(paragraphs)


@pytest.mark.parametrize(
    ("terms", "name"), [("s(x) + s(income, by=x)", "s(x)"), ("rcs(x, 4) * income", "rcs(x, 4)")]
)
def test_a_panel_shows_the_curve_that_its_caption_describes(terms, name):
    data = DATA[:400].assign(y=lambda d: d.y - d.eta + d.x * d.income / 1e4 + 2 * d.x**2)
    lines, caption = drawn_and_told(si.SplineGAM.from_formula(f"y ~ {terms}", data).fit(), name)
    curve = next(iter(lines.values()))[:, 1]
    rise = float(re.search(r"rises by (\S+) ", caption)[1])
    assert curve[-1] - curve[0] == pytest.approx(rise, rel=0.02) and rise > 5


def test_a_smooth_holds_the_average_of_an_effect_that_changes_with_time():
    rng, x = np.random.default_rng(5), DATA.x[:500]
    data = pd.DataFrame({"x": 50 + x, "t": rng.weibull(0.6 + x) * np.exp(-x)})
    fit = si.SplinePHReg.from_formula("t ~ s(x) + time_varying(x)", data).fit()
    assert list(fit.importance().sort_index().index) == ["s(x)", "time_varying(x)"]
    lines, caption = drawn_and_told(fit, "time_varying(x)")
    times, ratios = next(iter(lines.values())).T
    for ratio, time in re.findall(r"(\S+) \([^)]*\) where t = (\d+\.\d+)", caption):
        assert np.interp(float(time), times, ratios) == pytest.approx(float(ratio), rel=0.05)
    assert caption.count("where t =") == 2


def test_the_opening_places_a_free_knot_and_the_top_of_a_hill():
    data = DATA[:300].assign(y=lambda d: (d.y - d.eta) / 4 + d.x + 2 * np.maximum(d.x - 0.6, 0))
    fit = si.SplineOLS.from_formula("y ~ bs_plus(x, 1, degree=1)", data).fit_free_knots()
    assert re.match(r"rises, with a change of slope at 0\.(59|6)\d* \(", effects(fit)["x"])
    hill = data.assign(y=lambda d: (d.y - d.y.mean()) / 1e3 - (d.x - 0.3) ** 2 - (d.z - 0.7) ** 2)
    headline = next(
        Overview(si.SplineGAM.from_formula("y ~ s(x, z)", hill).fit()._fit, "", False).headlines()
    )
    top = re.search(r"highest at x = (\S+) and z = (\S+),", headline).groups()
    assert list(map(float, top)) == pytest.approx([0.3, 0.7], abs=0.06)


@pytest.mark.slow
def test_the_opening_of_an_unordered_outcome_names_each_level(tmp_path):
    rng = np.random.default_rng(7)
    data = DATA[:400]
    utilities = np.column_stack([0 * data.x, 2 * data.treated, 3 * data.w]) + rng.gumbel(
        size=(400, 3)
    )
    data = data.assign(pick=np.array(list("abc"))[utilities.argmax(axis=1)])
    fit = si.SplineGLM.from_formula("pick ~ treated + w", data, family="multinomial").fit()
    top = re.search('"findings">(.*?)</div>', page_of(fit, tmp_path))[1]
    assert "treated = 1 against 0, the odds ratio for b against a is" in top
    assert "of w, the odds ratio for c against a is" in top


def test_a_long_opening_keeps_room_for_the_chosen_interactions():
    data = DATA[:300].assign(y=lambda d: d.y + 6 * d.x * d.z)
    fit = si.SplineGAM.from_formula("y ~ s(x) + s(z)", data).fit(interactions=1)
    text = opening("word " * 100, [Overview(fit._fit, "", False)], "")
    assert text.endswith("z, so those effects are averages.") and len(text.split()) <= MOST_WORDS


def test_an_interaction_is_told_where_it_is_greatest_and_only_among_rows():
    data = DATA[:500].assign(y=lambda d: (d.y - d.eta) / 4 + d.x * np.sin(np.pi * d.z))
    fit = si.SplineGAM.from_formula("y ~ s(x) + s(z) + s(x, z)", data).fit()
    places = np.array(re.findall(r"where z = ([\d.]+)", effects(fit)["f(x, z)"]), dtype=float)
    assert np.abs(places - 0.5).min() < 0.1
    band = data.assign(z=data.x + data.z / 20)
    fit = si.SplineGAM.from_formula("y ~ s(x, z)", band).fit()
    (line,) = Overview(fit._fit, "", False).effects["s(x, z)"].lines
    assert line.startswith("highest at") and "only what" not in drawn_and_told(fit, "s(x, z)")[1]


def test_episodes_do_not_move_the_range_that_is_described():
    rng, x = np.random.default_rng(8), DATA.x[:300]
    data = pd.DataFrame({"x": x, "t": rng.weibull(0.6 + x) * np.exp(-3 * x)})
    fit = si.SplinePHReg.from_formula("t ~ s(x) + time_varying(x)", data).fit()
    (course,) = Overview(fit._fit, "", False).courses["s(x)"].values()
    assert course.middle == pytest.approx(x.quantile([0.025, 0.975]), abs=0.01)
    assert fit._fit.landmarks()["t"][2] == pytest.approx(data.t.median())


def test_overdispersion_that_one_row_makes_is_put_down_to_it():
    data = DATA[:200].assign(visits=lambda d: np.where(d.index == 5, 400, d.visits))
    model = si.SplineGLM.from_formula(
        "visits ~ rcs(x, 4) + rcs(z, 4) + treated", data, family="poisson"
    )
    assert "One row makes" in " ".join(model.fit().summary().notes)


def test_the_opening_says_that_groups_differ_where_each_rises():
    data = DATA[:300].assign(y=lambda d: d.y - d.eta + d.x * (1 + 2 * d.treated))
    fit = si.SplineGAM.from_formula("y ~ s(x, by=C(treated))", data).fit()
    text = " ".join(Overview(fit._fit, "", False).headlines())
    assert "y rises in each group. The groups' curves differ in shape (p < 0.001)." in text


def test_a_spread_in_proportion_to_a_wide_ranging_mean_brings_advice_to_take_logs():
    data = DATA[:200].assign(y=lambda d: np.exp(6 * d.x + d.y - d.eta))

    def notes(response):
        model = si.SplineOLS.from_formula(f"{response} ~ rcs(x, 5) + z", data, noise="unequal")
        return " ".join(model.fit().summary().notes)

    assert "model its logarithm" in notes("y") and "its logarithm" not in notes("np.log(y)")


def test_a_fall_that_partly_returns_is_not_called_steady():
    x = np.linspace(0, 1, 40)
    data = {"x": x, "y": 4 * (x - 0.68) ** 2 + 0.6 * (DATA.y - DATA.eta)[:40] / 0.2}
    told = effects(si.SplineOLS.from_formula("y ~ bspline(x, 0, degree=2)", data).fit())["x"]
    assert told.startswith("falls, though not steadily: the fitted curve is lowest at 0.6")


def test_a_search_that_has_been_run_is_not_advised_again(monkeypatch):
    monkeypatch.setattr(noise_notes, "missing_pairs", lambda fit: [("x", "z")])
    model = si.SplineGAM.from_formula("y ~ s(x) + s(z)", DATA[:150])
    before, after = model.fit(), model.fit(interactions="auto")
    assert after.interactions.empty
    assert "Call fit(" in noise_notes.interaction_warning(before._fit)
    assert "write it in the formula" in noise_notes.interaction_warning(after._fit)
    assert "admitted no interaction" in opening("", [Overview(after._fit, "", False)], "")


def test_rows_along_a_rising_time_are_tested_for_independence():
    data = DATA[:200].assign(time=np.arange(200.0))
    assert si.SplineGAM.from_formula("y ~ s(time) + s(x)", data).fit()._fit.checks()["known_order"]
    assert not si.SplineGAM.from_formula("y ~ s(z) + s(x)", data).fit()._fit.checks()["known_order"]
