"""Cox models, against a slow twin, statsmodels' PHReg, and values from R's survival 3.5-3."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import spline_inference as si
from benchmarks import survival as benchmark
from benchmarks.survival import cox, follow_up, hinge, partial_deviance, wave
from spline_inference.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::spline_inference.ExtrapolationWarning")
GIVEN = "time ~ rcs(x, 4) + z"


def simulate(curve=wave, rows=300, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(size=rows), "z": rng.integers(2, size=rows)})
    data = data.assign(**follow_up(rng, curve(data.x.to_numpy()) + 0.5 * data.z.to_numpy()))
    data["entry"] = data.time * rng.uniform(size=rows) * rng.integers(2, size=rows)
    return data.assign(g=rng.choice(list("abc"), rows), w=rng.integers(1, 4, rows))


DATA = simulate()
TIED = DATA.assign(time=np.ceil(10 * DATA.time) / 10)
NEW = pd.DataFrame({"x": [0.3, 0.8], "z": [0, 1], "g": ["a", "c"]}, index=["first", "second"])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("columns", [(), ("entry",), ("strata",), ("entry", "strata")])
def test_given_knots_match_statsmodels(ties, columns):
    options = {name: TIED[{"strata": "g"}.get(name, name)].to_numpy() for name in columns}
    ours = cox(GIVEN, TIED, ties=ties, **options).fit()
    theirs = sm.PHReg(TIED.time, ours.model.exog, TIED.event, ties=ties, **options).fit(tol=1e-12)
    assert_allclose(
        [*ours.params, *ours.bse, ours.llf], [*theirs.params, *theirs.bse, theirs.llf], 1e-8
    )


@pytest.fixture(scope="module")
def heart():
    """Stanford's heart transplants, with made-up weights, entries and clusters."""
    data = sm.datasets.heart.load_pandas().data
    row = np.arange(1, len(data) + 1)
    data = data.assign(t=np.ceil(data.survival / 30), old=data.age > 45, id=row % 23)
    entry, weights = np.minimum(data.survival - 0.5, row % 4 * 10 - 5) / 30, 1 + row % 3 / 2
    formula = "t ~ age + I(age ** 2 / 100)"
    return cox(formula, data, status="censors", entry=entry, strata="old", weights=weights)


def test_a_fit_matches_r(heart):
    fit = heart.fit()
    assert_allclose(
        [*fit.params, *fit.bse], [-0.040716967, 0.14222114, 0.13148273, 0.13825986], 1e-7
    )
    assert_allclose([fit.llnull, fit.llf, fit.concordance], [-227.401888, -221.3862277, 0.65213315])
    assert_allclose(
        fit.test_proportional().statistic, [0.022375119, 0.015214811, 0.040223003], 1e-6
    )
    clustered = heart.fit(cov_type="cluster", cov_kwds={"groups": "id"})
    assert_allclose(clustered.bse, [0.1448169849, 0.1524224723])


def test_risks_and_residuals_match_r(heart):
    fit, patient = heart.fit(), {"age": 50, "old": True}
    risks = fit.survival_function(patient, [3, 12])
    assert_allclose(
        [*risks.survival, *risks.se], [0.60598516, 0.4502697, 0.06203364, 0.06425494], 1e-6
    )
    assert_allclose(fit.restricted_mean(patient, 12)["mean"], 7.3616481544)
    assert_allclose(fit.martingale_residuals[:3], [0.8929853378, 0.8453757297, -0.0504446496])
    assert_allclose(fit.deviance_residuals[:3], [1.638172204, 1.429252558, -0.049620545], 1e-6)
    assert_allclose(np.sum(fit.schoenfeld_residuals.age**2), 1110.307987)


def test_the_fit_maximises_a_slow_likelihood_with_an_offset():
    fit = cox(GIVEN, DATA, offset=DATA.w / 4).fit()
    rows = DATA.time.to_numpy(), DATA.event.to_numpy()

    def deviance(params):
        return partial_deviance(*rows, fit.model.exog @ params + DATA.w.to_numpy() / 4)

    assert_allclose(deviance(fit.params.to_numpy()), -2 * fit.llf)
    assert optimize.minimize(deviance, fit.params).fun > -2 * fit.llf - 1e-8


def test_concordance_counts_every_pair():
    fit = cox("time ~ z + w", TIED, entry="entry", strata="g", weights="w").fit()
    risk, (time, entry, event, g, w) = (
        fit.predict(TIED, which="linear").to_numpy(),
        (TIED[name].to_numpy() for name in ("time", "entry", "event", "g", "w")),
    )
    outlives = (time > time[:, None]) | ((time == time[:, None]) & (event == 0))
    pairs = np.outer(w * event, w) * outlives * (entry < time[:, None]) * (g == g[:, None])
    wins = (1 + np.sign(np.round(risk[:, None] - risk, 12))) / 2
    assert_allclose(fit.concordance, np.sum(pairs * wins) / pairs.sum())


def test_the_error_of_an_area_follows_from_its_gradient():
    """With x = 0 the baseline is Breslow's, so the delta method can be done by differences."""
    fit, data = cox("time ~ z", DATA).fit(), DATA.sort_values("time")
    events = data[(data.event == 1) & (data.time < 1)]

    def increments(b):
        return 1 / np.array([np.exp(b * data.z[data.time >= t]).sum() for t in events.time])

    def area(h):
        return np.exp(-np.cumsum([0, *h])) @ np.diff([0, *events.time, 1])

    (b,), h = fit.params, increments(fit.params.z)
    in_b = (area(increments(b + 1e-6)) - area(increments(b - 1e-6))) / 2e-6
    variance = (in_b * fit.bse.z) ** 2 + np.sum((optimize.approx_fprime(h, area) * h) ** 2)
    found = fit.restricted_mean({"z": 0}, 1)
    assert_allclose([found["mean"].item(), found.se.item()], [area(h), np.sqrt(variance)], 1e-5)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(0.05, 0.95), st.sampled_from(["efron", "breslow"]), st.floats(0.01, 100))
def test_cutting_rows_or_changing_the_clock_changes_nothing(share, ties, unit):
    cut = TIED.entry + share * (TIED.time - TIED.entry)
    pieces = pd.concat([TIED.assign(time=cut, event=0), TIED.assign(entry=cut)])
    pieces = pieces.assign(time=unit * pieces.time**2, entry=unit * pieces.entry**2)
    whole, split = (
        cox("time ~ bspline(x, [0.5]) + z", data.reset_index(), entry="entry", ties=ties).fit(
            cov_type="cluster", cov_kwds={"groups": "index"}
        )
        for data in (TIED, pieces)
    )
    assert_allclose([*split.params, *split.bse], [*whole.params, *whole.bse], 1e-7)


def test_weights_count_rows():
    repeated = TIED.loc[TIED.index.repeat(TIED.w)]
    weighted = cox(
        GIVEN.replace("4", "[0.1, 0.4, 0.6, 0.9]"), TIED, weights="w", ties="breslow"
    ).fit()
    copied = cox(weighted.model.formula, repeated, ties="breslow").fit()
    assert_allclose(weighted.survival_function(NEW, 0.5), copied.survival_function(NEW, 0.5), 1e-7)


def test_arrays_give_the_formulas_fit():
    arrays = si.SplinePHReg(DATA.time, DATA.x, DATA.event, knots=[0.3, 0.6], degree=1).fit()
    assert_allclose(arrays.llf, cox("time ~ bspline(x, [0.3, 0.6], degree=1)", DATA).fit().llf)
    table = DATA[["x", "w"]].to_numpy()
    assert len(si.SplinePHReg(DATA.time, table).fit().survival_function(table[:2], 0.5)) == 2
    assert si.SplinePHReg(DATA.time, DATA[["x", "g"]], DATA.event).formula == "time ~ s(x) + g"


def test_a_light_penalty_gives_the_unpenalised_fit_and_its_errors():
    options = {"entry": "entry", "strata": "g"}
    smooth = cox("time ~ s(x, knots=[0.3, 0.6], lam=1e-9) + z", TIED, **options).fit()
    plain = cox("time ~ bspline(x, [0.3, 0.6]) + z", TIED, **options).fit()
    ours, exact = (fit.get_contrast([0.2, 0.8], 0.5) for fit in (smooth, plain))
    assert_allclose(ours.estimate, exact.estimate, atol=0.02 * exact.se.min())
    assert_allclose(ours.se, exact.se, rtol=0.05)


def test_a_smooth_follows_its_curve_and_is_level_beyond_the_data():
    fit, x = cox("time ~ s(x) + z", simulate(rows=1_500)).fit(), np.linspace(0.05, 0.95, 10)
    assert np.abs(fit.get_contrast(x, 0.5).estimate - wave(x)).max() < 0.25
    with pytest.warns(si.ExtrapolationWarning, match="held level"):
        beyond = fit.get_contrast([2, 5], 0.5)
    assert beyond.estimate[0] == beyond.estimate[1] and beyond.se[1] > beyond.se[0]


def test_shapes_and_interactions():
    rising = cox("time ~ s(x, shape='increasing')", simulate(hinge)).fit()
    assert np.diff(rising.get_contrast(np.linspace(0.01, 0.99, 50), 0.5).estimate).min() > -1e-9
    data = simulate(rows=600)
    data = data.assign(**follow_up(np.random.default_rng(1), 3 * (data.x - 0.5) * (2 * data.z - 1)))
    model = cox("time ~ s(x) + z + w", data)
    assert model.fit().test_interactions().variables[0] == ("x", "z")
    assert model.fit(interactions="auto").interactions.variables.tolist() == [("x", "z")]
    assert cox("time ~ s(x) + z + w", DATA).fit().test_interactions().adjusted.min() > 0.05


def test_a_frailty_finds_its_variance():
    rng, site = np.random.default_rng(0), np.arange(1_500) % 60
    effects, z = rng.normal(0, 0.7, 60), rng.normal(size=site.size)
    data = pd.DataFrame({"site": site, "z": z, **follow_up(rng, effects[site] + z)})
    fit = cox("time ~ z + random_effect(site)", data).fit()
    assert_allclose(fit.variance_components.sd, effects.std(), rtol=0.12)
    assert abs(fit.params.z - 1) < 2.5 * fit.bse.z


@pytest.mark.parametrize("by", ["z", "C(z)"])
def test_an_effect_that_changes_with_time(by):
    # The hazard is 1 where z is 0, and exp(1 - t) where it is 1.
    rng, z = np.random.default_rng(0), np.arange(2_000) % 2
    draws = rng.exponential(size=z.size)
    failure = np.where(z, -np.log(np.maximum(1 - draws / np.e, 1e-9)), draws)
    data = pd.DataFrame({"z": z, "time": np.minimum(failure, 2), "event": failure < 2})
    assert cox("time ~ z", data).fit().test_proportional().pvalue.z < 1e-6
    fit, times = cox(f"time ~ time_varying({by})", data).fit(), np.array([0.2, 0.8, 1.5])
    ratios = fit.get_contrast({"z": 1, "time": times}, {"z": 0})
    assert (np.abs(ratios.estimate - (1 - times)) < 2.5 * ratios.se).all() and ratios.se.max() < 0.2
    risks = fit.survival_function({"z": 1}, times)
    assert_allclose(risks.survival, np.exp(np.e * np.expm1(-times)), atol=2.5 * risks.se.max())
    assert fit.nobs == len(data) and abs(fit.martingale_residuals.sum()) < 1e-6


def test_a_threshold_is_the_best_of_a_scan():
    data = simulate(hinge, 600)
    model = cox("time ~ bspline(x, 1, degree=1) + z", data)
    fit = model.fit_free_knots(restarts=2)
    (knot,) = fit.knot_conf_int().itertuples()
    places = [knot.lower, knot.upper, *np.linspace(0.2, 0.8, 13)]
    scan = [cox(f"time ~ bspline(x, [{t}], degree=1) + z", data).fit().llf for t in places]
    assert knot.lower < 0.5 < knot.upper and max(scan) <= fit.llf + 1e-6
    assert 2 * (fit.llf - max(scan[:2])) > 3.8


@pytest.mark.parametrize("search", ["fit_backward", "fit_stepwise"])
def test_searches_test_by_the_likelihood_ratio(search):
    data, formula = simulate(hinge, 600), "time ~ bspline(x, {}, degree=1) + z"
    model = cox(formula.format([0.2, 0.5, 0.8]), data, strata="g")
    fit, line = getattr(model, search)(), cox("time ~ x + z", data, strata="g").fit()
    ratio, pvalue, df = fit.compare_lr_test(line)
    assert fit.knots.tolist() == [0.5] and df == 1 and pvalue < 1e-4
    assert_allclose(ratio, 2 * (fit.llf - line.llf))
    assert_allclose(
        [model.test_any_knot(draws=99).statistic, fit.selection.steps.F.max()], ratio, 1e-5
    )


def test_a_search_leaves_an_adjuster_its_knots():
    data = simulate(rows=500).assign(u=np.random.default_rng(1).uniform(size=500))
    model = cox("time ~ bspline(u, degree=1) + rcs(x, 5)", data)
    assert model.test_any_knot().pvalue > 0.05 and model.test_any_knot(term="x").candidates == 3
    for fit in (model.fit_backward(), model.fit_stepwise()):
        assert_allclose(fit.llf, cox("time ~ u + rcs(x, 5)", data).fit().llf)


def test_a_missing_status_is_no_outcome():
    data = DATA.assign(code=(DATA.event + 1).mask(DATA.index < 30))
    assert cox(GIVEN, data, status="code == 2").nobs == len(data) - 30


def test_durations_count_in_days():
    fit = cox(GIVEN, DATA.assign(time=pd.to_timedelta(DATA.time, "D"))).fit()
    expected = cox(GIVEN, DATA).fit().survival_function(NEW, 0.5)
    assert_allclose(fit.survival_function(NEW, pd.Timedelta(hours=12)), expected)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.predict(NEW),
        lambda fit: fit.get_prediction(NEW),
        lambda fit: fit.integral(0.2, 0.8),
        lambda fit: fit.crossings(1.0, "x"),
        lambda fit: fit.get_margeff(),
    ],
)
def test_nothing_is_returned_without_a_reference_or_a_time(ask):
    with pytest.raises(si.SplineError, match=r"reference|restricted_mean|get_contrast"):
        ask(cox(GIVEN, DATA).fit())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": DATA.time - 0.1}, "time is negative"),
        ({"entry": DATA.time + 1}, "entry is not before time"),
        ({"event": DATA.event + 1}, "1 and 2, and either could be the event"),
        ({"event": DATA.w}, "has the values 1, 2, 3"),
        ({"event": DATA.event.map({0: "alive", 1: "dead"})}, "event == 'dead'"),
        ({"event": 0}, "None of the 300 rows has an event"),
        ({"time": pd.Timestamp("2020-01-01")}, "holds dates"),
    ],
)
def test_bad_rows_are_refused(change, message):
    with pytest.raises(si.InputError, match=message):
        cox(GIVEN, DATA.assign(**change), entry="entry")


def test_bad_questions_are_refused():
    fit = cox(GIVEN, DATA, strata="g").fit()
    with pytest.raises(si.InputError, match="beyond the last follow-up in the stratum"):
        fit.survival_function(NEW, [0.5, 9])
    with pytest.raises(si.InputError, match="give the column g"):
        fit.restricted_mean(NEW[["x", "z"]], 0.5)
    with pytest.raises(si.InputError, match="write time_varying"):
        cox("time ~ z + z:np.log(time)", DATA)
    with pytest.raises(si.NotApplicableError, match="takes no penalised term"):
        cox("time ~ bspline(x, 1) + s(w)", DATA).fit_free_knots()


def test_a_stratum_with_no_events_adds_nothing():
    data = DATA.assign(event=DATA.event * (DATA.g != "c"))
    with pytest.warns(si.AssumptionWarning, match="no events in the stratum 'c'"):
        fit = cox("time ~ x + z", data, strata="g").fit()
    assert_allclose(fit.params, cox("time ~ x + z", data[data.g != "c"], strata="g").fit().params)
    with pytest.raises(si.InputError, match="'c' has no events"):
        fit.survival_function(NEW, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("level", ["a", "c"])
@pytest.mark.parametrize("term", ["x", "s(x)"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_a_category_with_no_events_is_never_confident(level, term, cov_type):
    model = cox(f"time ~ g + {term}", DATA.assign(event=DATA.event * (DATA.g != level)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = model.fit(cov_type=cov_type)
    assert si.SeparationWarning in [warning.category for warning in caught]
    assert fit.pvalues["g[T.c]"] > 0.9


@pytest.mark.parametrize("formula", [GIVEN, "time ~ s(x) + time_varying(z)", "time ~ 1"])
def test_a_saved_fit_answers_alike(formula, tmp_path):
    fit = cox(formula, DATA, strata=["g"]).fit()
    loaded = si.load(fit.save(tmp_path / "fit.json"))
    assert str(loaded.summary()) == str(fit.summary())
    for name in ("survival_function", "restricted_mean"):
        assert_allclose(getattr(loaded, name)(NEW, [0, 0.7]), getattr(fit, name)(NEW, [0, 0.7]))


def test_pictures_and_the_report(tmp_path):
    fit = cox(GIVEN, DATA).fit()
    curve, coefficients = fit.plot().axes
    x, drawn = curve.lines[0].get_data()
    assert (curve.get_yscale(), coefficients.get_xscale()) == ("log", "log")
    assert_allclose(np.log(drawn), fit.get_contrast(x, DATA.x.median()).estimate, atol=1e-9)
    times, drawn = fit.plot_survival(NEW).axes[0].lines[1].get_data()
    assert_allclose(drawn, fit.survival_function(NEW[1:], times).survival)
    assert "Proportional hazards" in fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")


def test_the_command_line(tmp_path, capsys):
    rows, new, out = (str(tmp_path / name) for name in ("rows.csv", "new.csv", "out.csv"))
    DATA.assign(event=DATA.event + 1).to_csv(rows, index=False), NEW.to_csv(new, index=False)
    flags = [
        "--entry",
        "entry",
        "--strata",
        "g",
        "--predict",
        new,
        "--times",
        "0.5,1",
        "--output",
        out,
    ]
    assert main([rows, GIVEN, "--status", "event == 2", *flags]) == 0
    expected = cox(GIVEN, DATA, entry="entry", strata="g").fit().survival_function(NEW, [0.5, 1])
    assert_allclose(pd.read_csv(out)[expected.columns], expected)
    assert main([rows, GIVEN, "--status", "event"]) == 1 and "1 and 2" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spline_inference.SplineWarning")
def test_size_and_coverage():
    """Each share is from 150 runs, and so has a standard error of 1.8 points."""
    streams = np.random.default_rng(7).spawn(150)
    sizes = pd.DataFrame([benchmark.rejections(rng, 300) for rng in streams]).mean()
    assert sizes.between(0.005, 0.105).all(), sizes
    for cell in (benchmark.smooth_covers, benchmark.threshold_covers):
        coverage = pd.DataFrame([cell(rng, 300) for rng in streams]).mean()
        assert coverage.between(0.895, 0.995).all(), coverage


@pytest.mark.parametrize("terms", ["time_varying(x)", "s(x) + time_varying(x)"])
def test_an_effect_that_changes_with_time_ignores_the_origin(terms, tmp_path):
    rng = np.random.default_rng(5)
    x = rng.uniform(size=300)
    time, at = rng.weibull(0.6 + x) * np.exp(-x), {"time": [0.05, 1.5]}

    def log_ratios(fit, origin):
        return fit.get_contrast({"x": origin + 0.9, **at}, {"x": origin + 0.1, **at}).estimate

    near, far = (
        si.SplinePHReg.from_formula(f"time ~ {terms}", {"x": origin + x, "time": time}).fit()
        for origin in (0, 50)
    )
    assert np.diff(log_ratios(near, 0)) > 1.5
    assert log_ratios(far, 50) == pytest.approx(log_ratios(near, 0), abs=1e-3)
    loaded, row = si.load(far.save(tmp_path / "fit.json")), {"x": [50.9]}
    survival = [fit.survival_function(row, [0.5]).survival for fit in (far, loaded)]
    twin = near.survival_function({"x": [0.9]}, [0.5]).survival
    assert np.ravel(survival) == pytest.approx(twin.item(), abs=1e-4)


def test_an_effect_that_changes_with_time_ignores_the_baseline():
    rng = np.random.default_rng(6)
    is_rare = rng.uniform(size=600) < 0.05
    time = rng.weibull(np.where(is_rare, 0.4, 1.5))
    fits = (
        si.SplinePHReg.from_formula("time ~ time_varying(g)", {"g": g, "time": time}).fit()
        for g in (np.where(is_rare, "a", "b"), np.where(is_rare, "b", "a"))
    )
    first, second = (fit.llf for fit in fits)
    assert first == pytest.approx(second, abs=1e-4)
