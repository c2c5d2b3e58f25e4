"""An additive fit has one scale, which obeys the user and which rare events cannot inflate."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spline_inference as si

GRID = {"x": np.linspace(0.05, 0.95, 19)}


def log_hazard(x):
    return 0.8 * np.sin(5 * x)


def person_time(seed, split):
    """A simulated cohort with a few very early events, as a row a person or a row a period."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=600)
    time = rng.exponential(np.exp(-log_hazard(x)))
    time[:4] = 1e-5
    people = pd.DataFrame({"x": x, "end": np.minimum(time, 1.5), "died": time < 1.5})
    starts = np.arange(0, 1.5, 0.25) if split else np.zeros(1)
    rows = people.merge(pd.DataFrame({"start": starts}), how="cross").query("end > start")
    stop = np.minimum(rows.end, rows.start + (0.25 if split else 1.5))
    return rows.assign(years=stop - rows.start, events=1 * (rows.died & (stop == rows.end)))


def rates(data, **options):
    model = si.SplineGAM.from_formula("events ~ s(x)", data, family="poisson", exposure="years")
    return model.fit(**options)


def overdispersed(seed, scale, rows=400):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=rows)
    mu = np.exp(2 + log_hazard(x))
    counts = rng.negative_binomial(mu / (scale - 1), 1 / scale) if scale > 1 else rng.poisson(mu)
    return pd.DataFrame({"x": x, "events": counts, "years": 1.0})


@pytest.mark.slow
@pytest.mark.parametrize("scale", [None, 1])
@pytest.mark.parametrize("split", [False, True])
def test_events_in_short_exposures_do_not_flatten_a_curve(split, scale):
    fit = rates(person_time(0, split), scale=scale)
    assert fit.pearson_chi2 > 20 * fit.df_resid and fit.scale == 1
    assert fit.test_terms().pvalue.iloc[0] < 1e-10 and fit.test_linear().pvalue < 1e-3
    assert np.abs(fit.predict(GRID, which="linear") - log_hazard(GRID["x"])).max() < 0.4
    assert "times as much" not in str(fit.summary())


def test_nor_do_they_among_counts_of_many_events():
    data = overdispersed(0, scale=1)
    data.loc[:2, ["events", "years"]] = 1, 1e-7
    fit = rates(data)
    assert fit.scale == 1 and fit.test_linear().pvalue < 1e-10


@pytest.mark.parametrize("kind", [si.SplineGAM, si.SplineGLM])
def test_pearsons_scale_is_obeyed_with_a_warning_where_they_inflate_it(kind):
    model = kind.from_formula(
        "events ~ x", person_time(0, True), family="poisson", exposure="years"
    )
    with pytest.warns(si.AssumptionWarning, match="rows that expect very few"):
        fit = model.fit(scale="X2")
    assert fit.scale == pytest.approx(fit.pearson_chi2 / fit.df_resid)


def test_overdispersion_is_the_scale_of_everything_but_the_likelihood(tmp_path):
    data = overdispersed(1, scale=5)
    found = rates(data)
    given = rates(data, scale=found.scale)
    assert 4 < found.scale < 6
    for fit in found, si.load(found.save(tmp_path / "fit.json")):
        bands = (each.get_prediction(GRID).summary_frame().iloc[:, :2] for each in (fit, given))
        assert_allclose(*bands, rtol=0.02)
        summary = " ".join(str(fit.summary()).split())
        assert f"Scale: {found.scale:.4f}" in summary and "quasi-Poisson" in summary
    assert found.llf == pytest.approx(stats.poisson.logpmf(data.events, found.mu).sum())
    assert found.info_criteria("qaic") == pytest.approx(2 * found.edf - 2 * found.llf / found.scale)


def test_a_few_groups_cannot_take_it_up_but_an_effect_for_each_row_can():
    data = overdispersed(1, scale=5).assign(region=np.arange(400) % 4, row=np.arange(400))
    few, each = (
        si.SplineGAM.from_formula(
            f"events ~ s(x) + random_effect({g})", data, family="poisson"
        ).fit()
        for g in ("region", "row")
    )
    assert 4 < few.scale < 6 and few.test_terms().edf["s(x)"] < 10
    assert each.scale == 1 and each.variance_components.sd.iloc[0] > 0.4


def test_the_deviance_gives_no_scale_for_rare_events_either():
    rare = overdispersed(0, scale=1, rows=2000).assign(events=lambda d: 1 * (d.index % 50 == 0))
    model = si.SplineGAM.from_formula("events ~ s(x, lam=1)", rare, family="poisson")
    with pytest.warns(si.AssumptionWarning, match="invents effects"):
        model.fit(scale="dev")


def test_so_it_is_for_shares_of_many_trials():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=300)
    chance = 0.2 + 0.5 * x
    yes = rng.binomial(31, rng.beta(9 * chance, 9 * (1 - chance)))  # The scale is 1 + 30 / 10.
    data = {"x": x, "yes": yes, "no": 31 - yes}
    fit = si.SplineGAM.from_formula("yes + no ~ s(x)", data, family="binomial").fit()
    assert 3.3 < fit.scale < 4.7


@pytest.mark.parametrize("scale", ["X2", "dev"])
def test_an_estimated_scale_also_chooses_the_smoothness(scale):
    data = overdispersed(2, scale=8).assign(events=lambda d: d.events * (d.index % 3 == 0))
    fit = rates(data, scale=scale)
    assert fit.edf == pytest.approx(rates(data, scale=fit.scale).edf, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("how", [{}, {"offset": 0.0}])
def test_a_gaussian_response_takes_a_known_variance(how, tmp_path):
    rng = np.random.default_rng(0)
    x, sigma = rng.uniform(size=200), rng.uniform(0.1, 0.4, 200)
    data = pd.DataFrame({"x": x, "y": log_hazard(x) + sigma * rng.normal(size=200)})
    model = si.SplineGAM.from_formula("y ~ s(x)", data, weights=sigma**-2, **how)
    fit = model.fit(scale=1)
    assert model.fit(scale=0.05).edf > fit.edf + 5 > model.fit(scale=100).edf + 6
    for each in fit, si.load(fit.save(tmp_path / "fit.json")):
        assert each.scale == 1 and not each.use_t and "Scale:" in str(each.summary())
        assert each.llf == pytest.approx(stats.norm.logpdf(data.y, fit.fittedvalues, sigma).sum())
    line = si.SplineGAM.from_formula("y ~ x", data, weights=sigma**-2, **how).fit(scale=4)
    columns = np.c_[np.ones(200), x] / sigma[:, None]
    assert_allclose(line.cov_params(), 4 * np.linalg.inv(columns.T @ columns))
    level = si.SplineGAM.from_formula("y ~ 1", data, weights=sigma**-2, **how).fit(scale=4)
    assert line.compare_lr_test(level)[0] == pytest.approx(2 * (line.llf - level.llf))


def test_a_known_variance_does_not_go_with_a_model_of_the_noise():
    model = si.SplineGAM.from_formula("events ~ s(x)", overdispersed(0, 1), noise="heavy")
    with pytest.raises(si.InputError, match="drop scale or noise"):
        model.fit(scale=1)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 5])
def test_bands_cover_with_or_without_overdispersion(scale):
    truth = np.exp(2 + log_hazard(GRID["x"]))
    fits = (rates(overdispersed(seed, scale)) for seed in range(100, 200))
    limits = np.array([fit.get_prediction(GRID).conf_int() for fit in fits])
    assert 0.92 < np.mean((limits[..., 0] < truth) & (truth < limits[..., 1])) < 0.985


def test_few_events_bear_a_test_of_few_functions():
    data = person_time(1, split=True).query("x < 0.05")
    assert 15 < data.events.sum() < 30
    # The stages of a line and of one cosine have the shares 3 and 2.
    assert rates(data).test_terms().df.tolist() == [5]
