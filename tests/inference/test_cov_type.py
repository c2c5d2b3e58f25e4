import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse

import spline_inference as si
from spline_inference.inference.cov_type import CovType
from tests.results.test_against_statsmodels import close
from tests.samples import wave

SIZE, DF = 24, 21
ROWS = np.arange(SIZE)
FIRST, SECOND, LAGS = ROWS % 4, ROWS // 5, np.abs(ROWS[:, None] - ROWS)


def parse(name, **keywords):
    return CovType.parse(name, keywords, None, SIZE, lambda given, _: pd.DataFrame(given), False)


def together(labels):
    return labels[:, None] == labels


def clustered(labels):
    count = np.unique(labels).size
    return together(labels) * count / (count - 1) * (SIZE - 1) / DF


@pytest.mark.parametrize(
    ("name", "keywords", "kernel"),
    [
        ("HC0", {}, np.eye(SIZE)),
        ("HC1", {}, np.eye(SIZE) * SIZE / DF),
        ("HAC", {"maxlags": 4}, np.maximum(1 - LAGS / 5, 0)),
        ("HAC", {"maxlags": 3, "kernel": "uniform"}, LAGS <= 3),
        ("cluster", {"groups": FIRST}, clustered(FIRST)),
        ("cluster", {"groups": FIRST, "use_correction": False}, together(FIRST)),
        (
            "cluster",
            {"groups": np.c_[FIRST, SECOND]},
            clustered(FIRST) + clustered(SECOND) - clustered(10 * FIRST + SECOND),
        ),
    ],
)
def test_the_meat_is_a_quadratic_form_in_the_scores(name, keywords, kernel):
    scores = np.random.default_rng(0).normal(size=(SIZE, 3))  # simulated
    cov_type, expected = parse(name, **keywords), scores.T @ kernel @ scores
    # Some blocks are shorter than the lags.
    blocks = np.split(scores, [1, 3, 15, 16])
    for given in ([scores], blocks, map(sparse.csr_array, blocks)):
        close(sparse.csr_array(cov_type.meat(given, SIZE, DF)).toarray(), expected)
    close(cov_type.variances(scores.T, DF), np.diag(expected))


@pytest.mark.parametrize(
    ("name", "keywords", "expected"),
    [
        ("HC1", {}, np.eye(SIZE)),
        ("HAC", {"maxlags": 4}, np.maximum(1 - LAGS / 5, 0)),
        ("cluster", {"groups": SECOND}, together(SECOND)),
        ("cluster", {"groups": np.c_[SECOND, FIRST]}, together(FIRST)),
    ],
)
def test_multipliers_keep_the_correlation_that_is_allowed_for(name, keywords, expected):
    draws = parse(name, **keywords).multipliers(40_000, SIZE, np.random.default_rng(0))
    assert_allclose(draws.T @ draws / 40_000, expected, atol=0.03)


def test_robust_covariances_join_up_across_blocks_of_rows():
    y, x, weights = wave(size=70_000)
    model = si.SplineOLS(y, x, knots=2, weights=weights)
    groups = np.c_[np.arange(x.size) % 97, np.arange(x.size) // 500]
    for name, options in [("HAC", {"maxlags": 5}), ("cluster", {"groups": groups})]:
        twin = sm.WLS(y, model.exog, weights=weights).fit(cov_type=name, cov_kwds=options)
        close(model.fit(cov_type=name, cov_kwds=options).bse, twin.bse)
        close(model.fit().get_robustcov_results(name, **options).bse, twin.bse)
