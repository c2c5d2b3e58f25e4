import pytest

import spline_inference as si


@pytest.mark.parametrize(("name", "rows"), [("indy", 55), ("titanium", 49), ("diabetes", 43)])
def test_data_sets_are_whole_and_credited(name, rows):
    frame = si.datasets.load(name)
    assert len(frame) == rows and frame.notna().all().all()
    assert "(19" in frame.attrs["source"]


def test_a_wrong_name_gets_the_nearest():
    with pytest.raises(si.InputError, match="mean 'naca0012'"):
        si.datasets.load("NACA12")
