"""Each likelihood's score, information and law, checked against each other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.genmod.families import links

from spline_inference.solve.likelihoods import LIKELIHOODS, Multinomial, Ordinal

# A likelihood, and its predictors.
CASES = {
    "gaussian": (LIKELIHOODS["gaussian"](links.Identity()), [1.0, -0.3]),
    "gamma": (LIKELIHOODS["gamma"](links.Log()), [1.0, -0.8]),
    "beta": (LIKELIHOODS["beta"](links.Logit()), [0.4, -2.0]),
    "negative_binomial": (LIKELIHOODS["negative_binomial"](links.Log()), [1.5, -0.7]),
    "box_cox": (LIKELIHOODS["box_cox"](links.Log()), [2.0, -2.3, -0.6]),
    "multinomial": (Multinomial(links.Logit(), levels=(0, 1, 2)), [0.0, 0.5, -1.0]),
    "logit": (Ordinal(links.Logit(), levels=(0, 1, 2, 3)), [1.0, 0.2, -1.5]),
    "probit": (Ordinal(links.Probit(), levels=(0, 1, 2, 3)), [1.0, 0.2, -1.5]),
}


def even_sample(name, size):
    """Return the law's evenly spaced quantiles, and the predictors that each depends on."""
    likelihood, predictors = CASES[name]
    eta = np.tile(np.array(predictors)[:, None], size)
    y = likelihood.law(eta).quantile((np.arange(size) + 0.5) / size).astype(float)
    if isinstance(likelihood, Ordinal):
        eta = np.take_along_axis(eta, likelihood.predictors_of(y), axis=0)
    return likelihood, y, eta


@pytest.mark.parametrize("name", CASES)
def test_the_score_is_the_slope_of_the_log_density(name):
    likelihood, y, eta = even_sample(name, 50)
    slopes = [
        (likelihood.log_density(y, eta + step) - likelihood.log_density(y, eta - step)) / 2e-6
        for step in 1e-6 * np.eye(len(eta))[:, :, None]
    ]
    assert_allclose(likelihood.derivatives(y, eta).score, slopes, atol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_the_information_is_the_variance_of_the_score(name):
    likelihood, y, eta = even_sample(name, 20_000)
    score, information = likelihood.derivatives(y, eta)
    if isinstance(likelihood, Ordinal):
        # Each observation has two of the thresholds.
        places = np.eye(likelihood.n_predictors)[likelihood.predictors_of(y)]
        score = np.einsum("jn,jnp->pn", score, places)
        information = np.einsum("jkn,jnp,knq->pqn", information, places, places)
    variance = score @ score.T / y.size
    sizes = np.sqrt(np.outer(variance.diagonal(), variance.diagonal()))
    # That of the Box-Cox power is a series in the spread.
    tolerance = 0.03 if name == "box_cox" else 0.005
    assert_allclose(information.mean(axis=-1) / sizes, variance / sizes, atol=tolerance)


@pytest.mark.parametrize("name", ["logit", "probit"])
def test_an_ordinal_rows_expected_weight_does_not_depend_on_its_level(name):
    likelihood, y, eta = even_sample(name, 20_000)
    score, information = likelihood.derivatives(y, eta)
    weights = likelihood.with_expected_weight(y, eta, information, [0.0, -1, -2]).sum(axis=(0, 1))
    assert_allclose(weights, np.mean(score.sum(axis=0) ** 2), rtol=1e-3)


@given(st.floats(-3, 1), st.floats(-4, 4))
def test_every_box_cox_centile_is_positive_and_inverts_its_score(log_spread, power):
    likelihood, chances = CASES["box_cox"][0], np.array([0.001, 0.03, 0.5, 0.97, 0.999])
    eta = np.tile([[1.0], [log_spread], [power]], chances.size)
    centiles = (law := likelihood.law(eta)).quantile(chances)
    assert centiles[0] > 0 and (np.diff(centiles) > 0).all()
    scores = law.normal_scores(centiles, np.random.default_rng(0))
    assert_allclose(scores, stats.norm.ppf(chances), atol=1e-6)
    assert np.linalg.eigvalsh(likelihood.derivatives(centiles, eta).information.T).min() > 0


def test_the_box_cox_density_allows_for_its_cut():
    likelihood, eta = CASES["box_cox"][0], np.array([[0.0], [0.0], [1.0]])

    def density(y):
        return np.exp(likelihood.log_density(np.array([y]), eta)[0])

    assert integrate.quad(density, 0, np.inf)[0] == pytest.approx(1)
