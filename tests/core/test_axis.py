import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spline_inference import InputError
from spline_inference.core.axis import Axis


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize("seconds", [1, 3_607, 40_000_003])
def test_dates_come_back_to_the_second(seconds, zone):
    offsets = seconds * np.array([5, 0, 77, 31])
    dates = pd.Timestamp("2024-03-30", tz=zone) + pd.to_timedelta(offsets, unit="s")
    axis = Axis.of(dates, "t")
    floats = axis.to_floats(dates, "t")
    assert_allclose(floats, offsets / 86_400, rtol=1e-14)
    assert list(axis.restore(floats)) == list(dates)


def test_durations_come_back_with_their_gaps():
    spans = pd.to_timedelta([36, None, -6], unit="h")
    axis = Axis.of(spans, "t")
    assert_allclose(axis.to_floats(spans, "t"), [1.5, np.nan, -0.25])
    assert list(axis.restore([1.5, np.nan, -0.25])) == list(spans)


def test_written_dates_are_in_the_fitted_zone_and_count_elapsed_time():
    axis = Axis.of(pd.DatetimeIndex(["2024-03-31"], tz="Europe/Paris"), "t")
    # The clocks went forward that night.
    assert_allclose(axis.to_floats(["2024-04-01"], "t"), [23 / 24])
    with pytest.raises(InputError, match="they are numbers"):
        axis.to_floats([1.0], "t")


def test_labels_tell_close_values_apart():
    assert Axis().labels([0, 1, 1 + 1e-9]) == ["0", "1", "1.000000001"]
    days = Axis("date", pd.Timestamp("2024-02-28"))
    assert days.labels([0, 2]) == ["2024-02-28", "2024-03-01"]
    assert days.labels([0, 0.5]) == ["2024-02-28T00:00", "2024-02-28T12:00"]
