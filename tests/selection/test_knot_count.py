import numpy as np
import pytest

import spline_inference as si
from benchmarks.scenarios import autoregressive


def test_under_a_noise_each_count_has_the_criterion_of_its_own_fit():
    x = np.arange(50.0)
    y = 0.2 * np.minimum(x, 20) + 0.4 * autoregressive(np.random.default_rng(0), 50, 0.5)
    line, bent = (si.SplineOLS(y, x, knots=count, degree=1, noise="correlated") for count in (0, 1))
    fit = bent.fit_free_knots(criterion="bic", restarts=0)
    expected = [line.fit().bic, bent.fit_free_knots(restarts=0).bic]
    assert fit.selection.steps.bic.tolist() == pytest.approx(expected)
    assert fit.bic == pytest.approx(min(expected))
