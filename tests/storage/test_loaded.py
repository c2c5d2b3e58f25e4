"""A loaded fit predicts what the saved one did, and an edited one fails as our own error."""

import contextlib
import datetime
import decimal
import json

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.storage.document import write_document
from tests.samples import mixed

ols = si.SplineOLS.from_formula
DATA = mixed().assign(
    p=lambda data: data.z > 0,
    q=lambda data: data.x > 5,
    h=lambda data: np.where(data.z > 0, "u", "v"),
    t0=pd.Timestamp("2019"),
    t=lambda data: data.t0 + pd.to_timedelta(data.x, "D"),
)


def edited(fit, change, path):
    record = json.loads(fit.save(path).read_text())["fit"]
    change(record)
    return write_document(path, record)


@pytest.mark.parametrize(
    "term",
    ["I(1 * (p + q))", "C(g + h)", "I(t - t0)", "I(c // 4)", "I(c & 1)", "C(c % 2)", "I(~p)"],
)
def test_arithmetic_is_the_same(term, tmp_path):
    fit = ols(f"y ~ {term}", DATA).fit()
    assert_allclose(si.load(fit.save(tmp_path / "fit")).predict(DATA), fit.fittedvalues)


@pytest.mark.parametrize(
    "zone",
    [
        "America/Port-au-Prince",
        "EST5EDT",
        "Etc/GMT+5",
        dateutil.tz.gettz("Europe/Paris"),
        datetime.timezone(datetime.timedelta(hours=5.5)),
        datetime.timezone(datetime.timedelta(hours=9), "Local"),
    ],
    ids=range(6),
)
def test_the_zone_is_kept(zone, tmp_path):
    try:
        days = pd.date_range("2021-01-01", periods=120, freq="2D", tz=zone)
    except AttributeError:
        pytest.skip("This pandas cannot read the zones of this dateutil.")
    fit = si.SplineOLS(48.0 * np.arange(120) + DATA.z.to_numpy(), days, degree=1).fit()
    loaded, summer = si.load(fit.save(tmp_path / "fit")), ["2021-07-01 12:00"]
    assert_allclose(loaded.predict(summer), fit.predict(summer), rtol=1e-12)


@pytest.mark.parametrize(
    "levels",
    [
        pd.period_range("2020Q1", periods=6, freq="Q"),
        pd.interval_range(0, 6),
        pd.to_timedelta(range(6), "ns"),
        [2**62 + step for step in range(6)],
        [datetime.time(hour) for hour in range(6)],
        [decimal.Decimal(step) / 10 for step in range(6)],
    ],
    ids=lambda levels: type(levels[0]).__name__,
)
def test_levels_of_any_type_are_kept(levels, tmp_path):
    data = DATA.assign(level=pd.Index(levels)[DATA.c])
    fit = ols("y ~ x + C(level)", data).fit()
    assert fit.params.size == 7
    assert_allclose(si.load(fit.save(tmp_path / "fit")).predict(data), fit.fittedvalues)


@pytest.mark.parametrize(
    "code",
    [
        "x + " + "np.square(" * 29 + str(10**20) + ")" * 29,
        "x + 9 ** 9 ** 9 ** 9",
        "x + (1 << 10 ** 12)",
        "'a' * 10 ** 12",
        "[x] * 10 ** 12",
    ],
    ids=range(5),
)
def test_an_edited_formula_cannot_run_away(code, tmp_path):
    def change(record):
        record["reader"]["inputs"][0]["code"] = code

    path = edited(ols("y ~ np.log(x)", DATA).fit(), change, tmp_path / "fit")
    with pytest.raises((si.SavedFitError, si.InputError)) as caught:
        si.load(path).predict({"x": [1.0]})
    assert "MemoryError" not in str(caught.value)


def places(record, path=()):
    """Yield the way to every entry, but to only the first two of a list."""
    entries = record.items() if isinstance(record, dict) else enumerate(record[:2])
    for key, value in entries:
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from places(value, (*path, key))


EDITED = {
    "formula": lambda: ols("y ~ g + bspline(np.log(x), 1) + t", DATA).fit(cov_type="HC1"),
    "free": lambda: si.SplineOLS(DATA.y, DATA.x, knots=1, degree=1).fit_free_knots().resample(20),
    "auto": lambda: si.AutoSpline(DATA.y + 9 * DATA.q, DATA.x).fit(),
    "geds": lambda: si.GeDS(DATA.y, DATA.x).fit(),
    "smooth": lambda: si.SmoothingSpline(DATA.y, DATA.x).fit(),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", EDITED)
def test_every_edit_works_or_raises_our_own_error(name, tmp_path):
    text, raw = EDITED[name]().save(tmp_path / "fit").read_text(), {}
    for *parents, key in places(json.loads(text)["fit"]):
        for value in (None, "other", -1, [], 10**9):
            record = entry = json.loads(text)["fit"]
            for parent in parents:
                entry = entry[parent]
            entry[key] = value
            try:
                with contextlib.suppress(si.SplineError):
                    fit = si.load(write_document(tmp_path / "edited", record))
                    fit.get_prediction(DATA.head(2), post_selection=bool(fit.refits)).conf_int()
                    fit.summary().as_text()
            except Exception as error:
                raw[(*parents, key, str(value))] = repr(error)
    assert not raw


def test_an_older_file_keeps_its_test_of_an_interaction_alone(tmp_path):
    rng = np.random.default_rng(0)
    data = {name: rng.choice(["a", "b"], 200) for name in "gh"}
    data |= {"x": rng.uniform(size=200), "y": rng.normal(size=200)}
    fit = si.SplineOLS.from_formula("y ~ bspline(x, 2) * g * h", data).fit_backward()
    loaded, name = si.load(fit.save(tmp_path / "fit.json")), "bspline(x, 2):g"
    known = loaded._fit.digest.linearity
    known[f"{name}, none"] = known.pop(f"{name} + {name}:h, none")
    assert loaded.test_terms().pvalue[name] == fit.test_terms().pvalue[name]
