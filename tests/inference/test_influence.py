import numpy as np
import pytest
import statsmodels.api as sm

import spline_inference as si
from tests.results.test_against_statsmodels import Case, close
from tests.samples import wave
from tests.twins import bspline_basis


def test_the_closed_forms_match_fits_without_each_row():
    y, x, weights = wave(size=25)
    fit = si.SplineOLS(y, x, knots=[5], degree=2, bounds=(0, 10), weights=weights).fit()
    design, found = bspline_basis([5], 2, 1, (0, 10))(x), fit.get_influence()
    others = [
        sm.WLS(y[rest], design[rest], weights[rest]).fit() for rest in ~np.eye(25, dtype=bool)
    ]
    params = np.array([refit.params for refit in others])
    changes = sm.WLS(y, design, weights).fit().params - params
    close(found.dfbeta, changes)
    close(found.sigma2_not_obsi, [refit.scale for refit in others])
    close(found.resid_press, np.sqrt(weights) * (y - np.sum(design * params, axis=1)))
    close(found.cooks_distance[0], (changes @ design.T) ** 2 @ weights / 4 / fit.scale)


def test_a_row_that_the_fit_cannot_do_without_is_not_studentised():
    y, x = wave(size=10)[0], np.arange(10.0)
    found = si.SplineOLS(y, x, knots=[8.5], degree=1).fit().get_influence()
    line = sm.OLS(y[:9], np.vander(x[:9], 2)).fit().get_influence()
    close(found.hat_matrix_diag, [*line.hat_matrix_diag, 1])
    close(found.resid_studentized_external[:9], line.resid_studentized_external)
    assert np.isnan(found.resid_studentized_external[9])


@pytest.mark.parametrize("seed", range(3))
def test_influence_matches_ols_on_whitened_rows(seed):
    case = Case(seed, {})
    twin = sm.OLS(case.twin.model.wendog, case.twin.model.wexog).fit()
    found, expected = case.fit.get_influence(), twin.get_influence()
    close(found.summary_frame(), expected.summary_frame())
    close(found.cooks_distance, expected.cooks_distance)
    close(found.dffits[1], expected.dffits[1])
    close(case.fit.press, expected.ess_press)
    close(case.fit.outlier_test(), twin.outlier_test())
