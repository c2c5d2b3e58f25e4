"""A family or link that a user altered is used or refused, and the units of y do not matter."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import spline_inference as si

F, L = sm.families, sm.families.links
pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")

RIGHT = " ~ bs_plus(x, [5], degree=1) + g"
FORMULAS = {si.SplineGLM: RIGHT, si.SplineGAM: " ~ s(x) + g"}


def simulated(rows=150):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, rows)
    mean = 3 - 0.2 * np.abs(x - 5)
    columns = {
        "x": x,
        "g": np.resize(list("abc"), rows),
        "amount": rng.gamma(20, mean / 20),
        "claim": rng.gamma(2 * rng.poisson(mean), 0.5),
        "n": rng.negative_binomial(3, 3 / (3 + mean)),
        "s": rng.binomial(1, mean / 5),
    }
    return pd.DataFrame(columns)


DATA = simulated()


def fit(response, family, data=DATA, model=si.SplineGLM, **options):
    return model.from_formula(response + FORMULAS[model], data, family=family).fit(**options)


def altered(instance, **attributes):
    vars(instance).update(attributes)
    return instance


class Flattened(F.Poisson):
    def loglike_obs(self, endog, mu, var_weights=1.0, scale=1.0):
        return 0 * mu


class Labelled(F.Poisson):
    alpha = 5.0  # No parameter of Poisson's.


class Softplus(L.Log):
    def __call__(self, p):
        return p + np.log(-np.expm1(-p))

    def inverse(self, z):
        return np.logaddexp(0, z)

    def deriv(self, p):
        return -1 / np.expm1(-p)


class HalfDefined(L.Log):
    def inverse(self, z):
        return np.logaddexp(0, z)


@pytest.mark.parametrize(
    ("family", "cause"),
    [
        (altered(F.Poisson(), variance=F.varfuncs.Power(2.0)), "variance function"),
        (altered(F.Binomial(), variance=lambda mu: (mu * (1 - mu)) ** 2), "variance function"),
        (altered(F.NegativeBinomial(alpha=1.0), alpha=2.0), "variance function"),
        (altered(F.Tweedie(var_power=1.5), var_power=1.2), "variance function"),
        (altered(F.Poisson(), weights=np.ones_like), "its own weights"),
        (Flattened(), "Flattened has its own loglike_obs"),
        (F.Poisson(HalfDefined()), "HalfDefined"),
        (F.Tweedie(L.Power(0), 1.5), "for 0 use Log"),
    ],
)
@pytest.mark.parametrize("model", FORMULAS)
def test_a_change_that_would_be_ignored_is_refused(model, family, cause):
    with pytest.raises(si.InputError, match=cause):
        fit("s", family, model=model)


def test_a_subclass_that_changes_nothing_is_its_parent():
    assert_allclose(fit("n", Labelled()).bse, fit("n", "poisson").bse)


# The response, the family, how a report spells it, and whether a saved fit can hold it.
USED = {
    "distribution": ("s", F.Binomial(L.Probit(stats.t(2))), "Binomial(CDFLink(t(2)))", False),
    "subclass": ("n", F.Poisson(Softplus()), "Poisson(Softplus())", False),
    "power": ("amount", F.Gamma(altered(L.Identity(), power=0.3)), "Gamma(Power(0.3))", True),
    "eql": ("amount", F.Tweedie(var_power=1.5, eql=True), "var_power=1.5, eql=True)", True),
    "alpha": (
        "n",
        F.NegativeBinomial(L.NegativeBinomial(0.5), 0.5),
        "NegativeBinomial(NegativeBinomial(0.5), alpha=0.5)",
        True,
    ),
}


@pytest.mark.parametrize("name", USED)
def test_an_altered_family_is_fitted_exported_spelt_and_saved(name, tmp_path):
    response, family, spelling, savable = USED[name]
    ours = fit(response, family)
    exported = ours.to_statsmodels()
    twin = sm.GLM(DATA[response], exported.model.exog, family).fit(tol=1e-13)
    for other in exported, twin, pickle.loads(pickle.dumps(ours)):
        assert_allclose([*other.bse, other.llf], [*ours.bse, ours.llf], 1e-5)
    assert spelling in ours.model._spec.call
    if savable:
        ours.save(tmp_path / "fit.json")
        loaded = si.load(tmp_path / "fit.json")
        assert_allclose(loaded.predict(DATA), twin.mu, 1e-5)
        assert loaded.family.loglike(DATA[response], twin.mu, scale=ours.scale) == pytest.approx(
            twin.llf
        )
    else:
        with pytest.raises(si.NotApplicableError, match="pickle"):
            ours.save(tmp_path / "fit.json")


@pytest.mark.parametrize("name", ["distribution", "subclass"])
def test_an_altered_link_does_not_keep_its_parents_derivatives(name):
    response, family, *_ = USED[name]
    ours = fit(response, family, cov_type="HC0")
    exog, params = ours.to_statsmodels().model.exog, np.asarray(ours.params)

    def scores(coefficients):
        mu = family.link.inverse(exog @ coefficients)
        slopes = (DATA[response].to_numpy() - mu) / family.variance(mu) / family.link.deriv(mu)
        return slopes[:, None] * exog

    steps = 1e-6 * np.eye(params.size)
    hessian = [(scores(params + step) - scores(params - step)).sum(axis=0) / 2e-6 for step in steps]
    assert_allclose(
        ours.bse, np.linalg.norm(np.linalg.solve(hessian, scores(params).T), axis=1), 1e-4
    )
    with pytest.raises(si.InputError, match="exposure needs a log link"):
        ours.predict(DATA, exposure=2)


def test_a_later_change_to_the_link_does_not_reach_the_fit():
    family = F.Tweedie(L.Power(0.3), 1.5)
    ours = fit("amount", family)
    family.link.power = 2
    assert_allclose(ours.predict(DATA), ours.mu)


def test_the_export_counts_an_estimated_alpha():
    ours = fit("n", "negative_binomial")
    twin = pickle.loads(pickle.dumps(ours.to_statsmodels()))
    assert_allclose([twin.aic, twin.bic_llf, twin.df_resid], [ours.aic, ours.bic, ours.df_resid])


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("gaussian", lambda mu, scale: stats.norm(mu, np.sqrt(scale))),
        (F.Gaussian(L.Log()), lambda mu, scale: stats.norm(mu, np.sqrt(scale))),
        ("gamma", lambda mu, scale: stats.gamma(1 / scale, scale=mu * scale)),
        ("inverse_gaussian", lambda mu, scale: stats.invgauss(mu * scale, scale=1 / scale)),
    ],
)
def test_the_likelihood_is_at_a_given_scale(family, law):
    ours, y = fit("amount", family, scale=0.7), DATA.amount
    llf, llnull = (law(mu, 0.7).logpdf(y).sum() for mu in (ours.mu, y.mean()))
    expected = [llf, llnull, 10 - 2 * llf, 5 * np.log(len(y)) - 2 * llf]
    assert_allclose([ours.llf, ours.llnull, ours.aic, ours.bic], expected)


WITH_A_SCALE = {
    "gamma": ("amount", "gamma"),
    "inverse link": ("amount", F.Gamma()),
    "inverse Gaussian": ("amount", "inverse_gaussian"),
    "Gaussian": ("amount", F.Gaussian(L.Log())),
    "Tweedie": ("claim", "tweedie"),
    "quasi-Poisson": ("claim", "poisson"),
}


@cache
def band(name, model, unit):
    response, family = WITH_A_SCALE[name]
    data = DATA.assign(y=DATA[response] * unit)
    return fit("y", family, data, model, scale="X2").get_prediction().summary_frame() / unit


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-40, 1e-14, 1e40])
@pytest.mark.parametrize("model", FORMULAS)
@pytest.mark.parametrize("name", WITH_A_SCALE)
def test_the_units_of_the_response_do_not_matter(name, model, unit):
    assert_allclose(band(name, model, unit), band(name, model, 1), 1e-6)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_beyond_the_floats_are_refused(unit):
    with pytest.raises(si.InputError, match="change its units"), np.errstate(over="ignore"):
        band("gamma", si.SplineGLM, unit)


@pytest.mark.parametrize("model", FORMULAS)
def test_tiny_counts_say_nothing_of_a_curve(model):
    ours = fit("n", "poisson", DATA.assign(n=DATA.n * 1e-30), model)
    assert ours.mu.mean() == pytest.approx(1e-30 * DATA.n.mean(), rel=1e-3, abs=0)
    assert "Poisson" in str(ours.summary())


@pytest.mark.parametrize("model", FORMULAS)
def test_gaussian_means_under_an_inverse_link_may_be_negative(model):
    family, data = F.Gaussian(L.InversePower()), DATA.assign(y=-DATA.amount)
    assert_allclose(fit("y", family, data, model).mu, -fit("amount", family, data, model).mu)


@pytest.mark.filterwarnings("ignore::spline_inference.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::spline_inference.RankWarning")
@pytest.mark.parametrize("model", FORMULAS)
def test_means_that_need_both_signs_get_a_warning(model):
    data = DATA.assign(y=DATA.amount * np.where(DATA.g == "b", -1, 1))
    with pytest.warns(si.SeparationWarning, match="one sign"):
        fit("y", F.Gaussian(L.InversePower()), data, model)


@pytest.mark.parametrize(
    ("family", "column", "end"),
    [
        (F.Gamma(), "mean_ci_upper", np.inf),
        (F.InverseGaussian(), "mean_ci_upper", np.inf),
        (F.Gamma(L.Sqrt(), check_link=False), "mean_ci_lower", 0),
        (F.NegativeBinomial(L.NegativeBinomial(2), 2), "mean_ci_upper", np.inf),
    ],
)
def test_an_interval_that_passes_the_end_of_a_link_reaches_the_end_of_the_means(
    family, column, end
):
    prediction = fit("amount", family, DATA[:12], scale=5.0).get_prediction()
    for simultaneous in False, True:
        found = prediction.summary_frame(simultaneous=simultaneous)
        assert found["mean"].between(found.mean_ci_lower, found.mean_ci_upper).all()
        assert (found.mean_ci_lower >= 0).all() and (found[column] == end).any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spline_inference.ConvergenceWarning")
@pytest.mark.parametrize("unit", [1e-14, 1, 1e14])
@pytest.mark.parametrize("power", [1.1, 1.5, 1.9])
@pytest.mark.parametrize("model", FORMULAS)
def test_a_category_of_zeros_is_separated_under_tweedie(model, power, unit):
    data = DATA.assign(y=DATA.claim * unit * (DATA.g != "c"))
    with pytest.warns(si.SeparationWarning, match=r"g\[T.c\]"):
        fit("y", F.Tweedie(var_power=power), data, model)
