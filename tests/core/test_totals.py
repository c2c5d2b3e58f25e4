from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spline_inference.core.sample import BLOCK_ROWS, Sample
from spline_inference.core.totals import Totals
from tests.samples import wave


def dense(y, weights):
    mean = weights @ y / weights.sum()
    return y.size, weights.sum(), mean, weights @ (y - mean) ** 2, np.log(weights).sum()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("cut", [0, 1, 47, 120])
def test_two_parts_merge_into_the_whole(cut, weighted):
    y, x, weights = wave()
    rows = Sample(y + x, {"x": x}, weights if weighted else None).take(np.argsort(x))
    first, second = (Totals.of(rows.take(part)) for part in (slice(cut), slice(cut, None)))
    for merged in (first.merge(second), second.merge(first)):
        assert_allclose(astuple(merged), dense(rows.endog, rows.full_weights), rtol=1e-12)
        assert_allclose(merged.uncentered_tss, rows.full_weights @ rows.endog**2, rtol=1e-12)


def test_a_large_mean_costs_no_digits_across_blocks():
    y, x, weights = wave(size=2 * BLOCK_ROWS + 5)
    found = Totals.of(Sample(y + 1e8, {"x": x}, weights))
    assert_allclose(found.centered_tss, dense(y, weights)[3], rtol=1e-9)
