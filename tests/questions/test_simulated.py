"""Coverage and size, on fewer runs than the benchmark's and within three simulation errors."""

import numpy as np
import pytest

from benchmarks import questions

# A smoother of a line is nearly a line, and says so.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.* is best at the smooth end")]


def share(function, *arguments):
    return np.mean([function(*arguments, seed) for seed in range(3_000, 3_400)], axis=0)


def test_intervals_cover():
    found = [*share(questions.peak_and_crossing, "given knots"), *share(questions.plateau)]
    assert found == pytest.approx([0.95] * 4, abs=0.033)


@pytest.mark.parametrize(
    ("name", "noise"),
    [("given knots", "correlated"), ("SmoothingSpline", "independent"), ("SmoothingSpline", "HAC")],
)
def test_a_line_is_rejected_one_time_in_twenty(name, noise):
    assert share(questions.rejects, name, noise) == pytest.approx(0.05, abs=0.033)


def test_few_clusters_under_each_piece_do_not_fake_a_bend():
    assert share(questions.rejects, "given knots", "cluster") <= 0.065
