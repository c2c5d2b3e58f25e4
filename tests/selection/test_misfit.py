"""Where a paper's rule cannot fit the data, it says why."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spline_inference as si

DOSES = np.repeat([0, 0.01, 0.1, 1, 10, 100], 4)


@pytest.mark.parametrize(
    ("model", "means"), [(si.IchidaSpline, [0, 10, 0]), (si.DierckxSpline, [0, 0, 10, 0, 0])]
)
@pytest.mark.parametrize("scatter", [0, 0.1])
def test_missing_the_means_of_replicates_warns(model, means, scatter):
    x = np.repeat(np.arange(len(means)), 20)
    y = np.array(means)[x] + scatter * (-1.0) ** np.arange(x.size)
    with pytest.warns(si.AssumptionWarning, match=f"misses the means.* {len(means)} distinct x"):
        fit = model(y, x).fit()
    assert "misses the means" in " ".join(fit.summary().notes)
    assert_allclose(
        si.AutoSpline(y + 0.01 * np.cos(np.arange(x.size)), x).fit().predict(np.unique(x)),
        means,
        atol=0.05,
    )


def test_a_swing_between_rows_warns():
    y = DOSES / (DOSES + 0.3) + np.tile([-0.03, -0.01, 0.01, 0.03], 6)
    with pytest.warns(si.AssumptionWarning, match=r"swings to -\d+.* y runs only from -0.03"):
        si.DierckxSpline(y, DOSES).fit()
    assert_allclose(si.AutoSpline(y, DOSES).fit().predict([70]), 0.996, atol=0.05)
