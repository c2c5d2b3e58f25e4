import numpy as np
import pytest

from spline_inference import InputError
from spline_inference.core.checks import Faults


def test_faults_are_raised_together_in_order_and_once_each():
    with pytest.raises(InputError) as caught, Faults() as faults:
        faults.add("First.")
        with faults.gathering("In chunk 2: "):
            raise InputError("Second.", "Third.")
        faults.add("First.")
    expected = ("First.", "In chunk 2: Second.", "In chunk 2: Third.")
    assert caught.value.faults == expected
    assert str(caught.value).split("\n- ") == ["The input has 3 faults:", *expected]


def test_faults_do_not_hide_another_error():
    with pytest.raises(KeyError), Faults() as faults, faults.gathering():
        faults.add("A fault.")
        raise KeyError


@pytest.mark.parametrize(
    ("check", "limits", "good", "bad"),
    [
        ("integer", (1, 3), [1, np.int8(3)], [0, 4, 2.0, True, "2"]),
        ("number", (0,), [0, 1e300], [-1e-300, np.inf, np.nan, True, None]),
        ("probability", (), [1e-9, 0.999], [0, 1, np.nan]),
        ("choice", (["a", "b"],), ["b"], ["B", ["a"], None]),
        ("flag", (), [False, np.True_], [0, "yes", None]),
    ],
)
def test_each_check_at_its_edges(check, limits, good, bad):
    faults = Faults()
    verdicts = [getattr(faults, check)("option", value, *limits) for value in good + bad]
    assert verdicts == [True] * len(good) + [False] * len(bad)
    assert [fault[:10] for fault in faults.found] == ["option is "] * len(bad)
