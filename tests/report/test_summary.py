import csv
import io

import pandas as pd
import pytest

import spline_inference as si
from tests.samples import wave


@pytest.mark.slow
@pytest.mark.parametrize("name", ["x", "a very long name for the explanatory variable " * 2])
@pytest.mark.parametrize("unit", [1e-200, 1, -1e120])
def test_text_fits_eighty_columns_at_two_hundred_knots(name, unit):
    y, x, _ = wave(size=3000)
    model = si.SplineOLS(
        pd.Series(y * abs(unit) ** 0.5, name=name), pd.Series(x - 1e6, name=name), knots=200
    )
    for summary in (model.fit().summary(), model.fit_backward().selection.summary()):
        lines = summary.as_text().splitlines()
        assert max(map(len, lines)) <= 80 and len(lines) < 180
    assert len(model.fit().summary().as_csv().splitlines()) > 404
    assert len(model.fit().summary(max_rows=None).as_text().splitlines()) > 404


def test_names_stay_text():
    y, x, _ = wave()
    summary = (
        si.SplineOLS(pd.Series(y, name="=1+1"), pd.Series(x, name="<b>$x_1^{")).fit().summary()
    )
    assert "<b>" not in summary.as_html() and "&lt;b&gt;" in summary.as_html()
    assert r"\$x\_1\textasciicircum{}\{" in summary.as_latex()
    assert ["Dep. Variable", "'=1+1"] in list(csv.reader(io.StringIO(summary.as_csv())))


def test_a_selected_fit_says_so(indy):
    model = si.SplineOLS(indy.speed, indy.x, knots=[7.5, 33.5], degree=1)
    assert "data chose" not in model.fit().summary().as_text()
    assert "data chose the knots" in model.fit_backward().summary().as_text()
    assert model.fit().summary2().tables[1].shape == (4, 6)
