import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from spline_inference.core.sample import Sample
from spline_inference.solve.error_covariance import INDEPENDENT
from spline_inference.solve.problem import Problem
from tests.samples import wave


def test_whitening_multiplies_by_the_roots_of_the_weights():
    y, x, weights = wave(size=9)
    rows, table, root = Sample(y, {"x": x}, weights), np.c_[y, x], np.diag(weights**0.5)
    assert_allclose(INDEPENDENT.whiten(rows, y), root @ y)
    assert_allclose(INDEPENDENT.whiten(rows, table), root @ table)
    assert_allclose(INDEPENDENT.whiten(rows, sparse.csr_array(table)).toarray(), root @ table)


def test_a_simulated_response_has_the_scale_over_the_weight_as_its_variance():
    y, x, weights = wave()
    drawn = Problem(Sample(y, {"x": x}, weights)).simulate(x, 9.0, np.random.default_rng(1))
    assert_allclose(drawn.sample.endog, np.random.default_rng(1).normal(x, np.sqrt(9 / weights)))


@pytest.mark.parametrize("digits", [0, 9])
def test_the_rough_scale_pools_lines_through_three_neighbours(digits):
    y, x, weights = wave(size=40)
    x = np.round(x, digits)
    places, group = np.unique(x, return_inverse=True)
    mass = np.bincount(group, weights)
    means = np.bincount(group, weights * y) / mass
    total = weights @ (y - means[group]) ** 2
    for three in (slice(start, start + 3) for start in range(places.size - 2)):
        total += np.polyfit(places[three], means[three], 1, w=mass[three] ** 0.5, full=True)[1][0]
    assert_allclose(INDEPENDENT.rough_scale(Sample(y, {"x": x}, weights)), total / 38)
