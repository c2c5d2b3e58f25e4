"""Each family's variance, deviance and law against each other, and against statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.genmod.families import links

from spline_inference.core.sample import Sample
from spline_inference.solve import families
from spline_inference.storage.losses import read_loss, write_loss

LOG = links.Log()
CASES = [
    families.Gaussian(),
    families.Gaussian(link=LOG),
    families.Binomial(link=links.Logit()),
    families.Binomial(link=links.Probit()),
    families.Poisson(link=LOG),
    families.Poisson(link=links.Sqrt()),
    families.NegativeBinomial(link=LOG, alpha=0.7),
    families.Gamma(link=LOG),
    families.InverseGaussian(link=LOG),
    *(families.Tweedie(link=LOG, power=power) for power in (0, 1, 1.3, 2, 2.5, 3)),
]
DISCRETE = [family for family in CASES if isinstance(family, families.DiscreteFamily)]
Y, MU = np.array([0.2, 0.5, 0.75, 0.4]), np.array([0.3, 0.45, 0.2, 0.7])
WEIGHTS = np.array([5.0, 4, 8, 10])
ROWS = Sample(Y, {}, WEIGHTS, extras={"offset": np.array([0, 0.1, -0.1, 0])})


def each(cases):
    return pytest.mark.parametrize("family", cases, ids=lambda family: family.name)


def test_every_family_has_a_case():
    assert {type(family) for family in CASES} == set(families.FAMILIES.values())


@each(CASES)
def test_the_deviance_is_the_integral_of_the_variance_function(family):
    def twin(y, mu):
        return 2 * integrate.quad(lambda t: (y - t) / family.variance(t), mu, y)[0]

    for y in (Y, *(np.full(Y.size, float(edge)) for edge in family.edges)):
        assert_allclose(family.unit_deviance(y, MU), list(map(twin, y, MU)), rtol=1e-7)


@each(CASES)
def test_the_variance_and_the_deviance_are_those_of_statsmodels(family):
    theirs = family.to_statsmodels()
    assert_allclose(family.variance(MU), theirs.variance(MU))
    assert_allclose(family.unit_deviance(Y, MU), theirs.resid_dev(Y, MU) ** 2)


@each(CASES)
def test_the_working_rows_hold_the_score_and_the_information(family):
    eta, step = family.link(MU) - ROWS.offset, 1e-4
    found, steps = family.linearised(ROWS, eta), step * np.eye(eta.size)
    above, below = (family.linearised(ROWS, eta + sign * steps).deviance for sign in (1, -1))
    score = (below - above) / (4 * step)
    observed = (above - 2 * found.deviance + below) / (2 * step**2)
    assert_allclose(family.mean(ROWS, eta), MU)
    assert_allclose(found.weights * found.residuals, score, rtol=1e-5)
    assert_allclose(found.weights * family.information_ratio(ROWS, eta), observed, rtol=1e-4)


@each(CASES)
@pytest.mark.parametrize("scale", [1, 1.6])
def test_the_law_has_the_mean_and_the_variance_of_the_family(family, scale):
    law = family.law(ROWS, MU, scale)
    assert_allclose((1 - law.zero) * law.distribution.mean(*law.shape) / law.unit, MU)
    assert_allclose(law.variance, scale * family.variance(MU) / WEIGHTS)


@each(CASES)
def test_draws_from_the_law_have_normal_quantile_residuals(family):
    rng, mu = np.random.default_rng(0), np.tile(MU, 1_000)
    law = family.law(Sample(mu, {}, np.tile(WEIGHTS, 1_000)), mu, 1.0)
    assert stats.kstest(law.normal_scores(law.draw(rng), rng), "norm").pvalue > 0.001


@each(DISCRETE)
def test_the_kurtosis_of_counts_is_that_of_their_law(family):
    law = family.law(ROWS, MU, 1.0)
    assert_allclose(
        family.excess_kurtosis(ROWS, MU), law.distribution.stats(*law.shape, moments="k")
    )


@each(DISCRETE)
def test_the_likelihood_of_counts_is_that_of_their_law(family):
    rows = Sample(np.array([0.0, 3, 1, 7]), {})
    if isinstance(family, families.Binomial):
        rows = Sample(Y, {}, WEIGHTS, extras={"trials": WEIGHTS})
    law = family.law(rows, MU, 1.0)
    expected = law.distribution.logpmf(np.round(rows.endog * law.unit), *law.shape).sum()
    assert family.log_likelihood(rows, MU, 1.0) == pytest.approx(expected)


@each(CASES)
def test_a_family_comes_back_from_its_record(family):
    loaded = read_loss(write_loss(family))
    assert (type(loaded), loaded.parameters) == (type(family), family.parameters)
    assert (loaded.fixed_scale, loaded.edges) == (family.fixed_scale, family.edges)
    assert_allclose(loaded.link(MU), family.link(MU))
