import json
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.storage.document import VERSION, read_document, write_document
from tests.formula.test_from_formula import FORMULAS
from tests.formula.test_terms import frame
from tests.samples import wave
from tests.storage.make_saved import FOLDER, NEW, answers, fits, fits_with_optional_keys

FIXTURES = sorted(FOLDER.glob("*/*.json"))


@pytest.mark.parametrize("file", FIXTURES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_every_fit_ever_saved_still_opens(file):
    expected = json.loads((file.parent / "expected.txt").read_text())[file.stem]
    assert_allclose(answers(si.load(file)), expected, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("file", sorted(FOLDER.glob("version1/*.json")), ids=lambda file: file.stem)
def test_an_old_fit_opens_whole_and_saves_again(file, tmp_path):
    old = si.load(file)
    again = si.load(old.save(tmp_path / "fit.json"))
    current = si.load(FOLDER / f"version{VERSION}" / file.name)
    assert_allclose(answers(again), answers(old), rtol=1e-12)
    assert type(old) is type(current) and str(again.summary()) == str(old.summary())
    # The first format kept no doubts about the noise.
    notes = [
        note for note in current.summary().notes if not note.startswith("The residuals reject")
    ]
    assert old.summary().notes[1:] == notes[1:] or file.stem == "auto"
    if file.stem == "free":
        pd.testing.assert_frame_equal(again.knot_conf_int(), current.knot_conf_int())
    if file.stem in ("auto", "smooth", "dierckx"):
        with pytest.raises(si.NotApplicableError, match="penalised"):
            old.test_knots()


@pytest.mark.slow
def test_every_kind_of_fit_comes_back_the_same(tmp_path):
    for name, fit in (*fits(), *fits_with_optional_keys()):
        assert (FOLDER / f"version{VERSION}" / f"{name}.json").exists()
        loaded = si.load(si.load(fit.save(tmp_path / "first.json")).save(tmp_path / "again.json"))
        assert_allclose(answers(loaded), answers(fit), rtol=1e-12)
        assert loaded.summary().as_text() == fit.summary().as_text()
        if fit.selection is not None:
            pd.testing.assert_frame_equal(loaded.selection.steps, fit.selection.steps)
        if name == "free":
            pd.testing.assert_frame_equal(loaded.knot_conf_int(), fit.knot_conf_int())


@pytest.mark.slow
@pytest.mark.parametrize("formula", FORMULAS)
def test_formulas_come_back(formula, tmp_path):
    fit = si.SplineOLS.from_formula(formula, frame()).fit_backward(cov_type="HC1")
    path, risky = fit.save(tmp_path / "fit.json"), "center(" in formula or "bs(" in formula
    if risky:
        with pytest.raises(si.SavedFitError, match="trusted=True"):
            si.load(path)
    loaded = si.load(path, trusted=risky)
    assert_allclose(
        loaded.get_prediction(NEW, {"x": 1}).conf_int(),
        fit.get_prediction(NEW, {"x": 1}).conf_int(),
    )
    pd.testing.assert_frame_equal(loaded.test_knots(), fit.test_knots())
    assert_allclose(loaded.wald_test_terms().statistic, fit.wald_test_terms().statistic)


def test_dates_with_a_zone_and_a_banded_covariance(tmp_path):
    x = pd.date_range("2024-03-01", periods=900, freq="7h", tz="Europe/Berlin")
    fit = si.DierckxSpline(np.random.default_rng(0).normal(size=900), x).fit(s=60)
    loaded = si.load(fit.save(tmp_path / "fit.json"))
    assert fit.knots.size > 500 and list(map(str, loaded.knots)) == list(map(str, fit.knots))
    assert loaded.integral(x[3], x[99]) == fit.integral(x[3], x[99])


def test_the_file_holds_no_rows(tmp_path):
    y, x, weights = wave(size=20_000)
    path = (
        si.SplineOLS(y, x, knots=5, weights=weights)
        .fit(cov_type="cluster", cov_kwds={"groups": np.arange(x.size) % 99})
        .save(tmp_path / "fit.json")
    )
    assert path.stat().st_size < 9_000 and f"{weights[0]:.6f}"[:-1] not in path.read_text()
    loaded = si.load(path)
    for call in (
        lambda: loaded.resid,
        loaded.get_influence,
        loaded.test_order,
        loaded.model.fit,
        loaded.predict,
    ):
        with pytest.raises(si.RowsUnavailableError, match="saved fit"):
            call()


def test_the_callers_names(tmp_path):
    def twice(values):
        return scale * values

    scale = 2
    plain = si.SplineOLS.from_formula("y ~ bspline(x * scale, 2)", frame()).fit()
    custom = si.SplineOLS.from_formula("y ~ bspline(twice(x), 2)", frame()).fit()
    assert_allclose(
        si.load(custom.save(tmp_path / "own"), trusted=True).predict(NEW), custom.predict(NEW)
    )
    scale = 5
    assert_allclose(si.load(plain.save(tmp_path / "plain")).predict(NEW), plain.predict(NEW))


@pytest.mark.parametrize(
    "code",
    [
        "open('ran', 'w')",
        "np.save('ran', w)",
        "w.to_csv('ran')",
        "__import__('os').mkdir('ran')",
        "np.log(w, w)",
        "[w for w in w]",
        "np.log.__self__",
    ],
)
def test_loading_runs_no_code(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record = read_document(FOLDER / "version1" / "formula.json")
    record["reader"]["inputs"][1]["code"] = code
    with pytest.raises(si.SavedFitError, match="trusted=True"):
        si.load(write_document("fit.json", record))
    assert os.listdir() == ["fit.json"]


def test_arithmetic_from_a_file_cannot_run_away(tmp_path):
    record = read_document(FOLDER / "version1" / "formula.json")
    record["reader"]["inputs"][1]["code"] = "w + 9**9**9**9"
    with pytest.raises(si.InputError, match="Overflow"):
        si.load(write_document(tmp_path / "fit.json", record)).predict(NEW)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-50], "not JSON"),
        (lambda text: "", "not JSON"),
        (lambda text: '{"a": 1}', "not a saved fit"),
        (lambda text: text.replace('"version":1', '"version":99'), "newer"),
        (lambda text: text.replace('"ssr":', '"ssr":1'), "has changed"),
        (lambda text: "[" * 10**6, "nested deeper"),
        (lambda text: "[" + "[]," * 2 * 10**6 + "]", "lists and objects"),
    ],
)
def test_a_bad_file_is_named(change, message, tmp_path):
    (tmp_path / "fit").write_text(change((FOLDER / "version1" / "fixed.json").read_text()))
    with pytest.raises(si.SavedFitError, match=message):
        si.load(tmp_path / "fit")


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-3, 10**12)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=4,
)


@pytest.mark.slow
@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data())
def test_any_change_gives_a_fit_or_our_error(data, tmp_path):
    record = inner = read_document(data.draw(st.sampled_from(FIXTURES)))
    while True:
        key = data.draw(
            st.sampled_from(list(inner) if isinstance(inner, dict) else range(len(inner)))
        )
        if not (
            isinstance(inner[key], dict | list) and inner[key] and data.draw(st.integers(0, 5))
        ):
            break
        inner = inner[key]
    inner[key] = data.draw(JSON)
    try:
        loaded = si.load(write_document(tmp_path / "fit.json", record))
    except si.SavedFitError as error:
        assert "fit.json" in str(error) or "formula" in str(error)
    else:
        assert loaded.selection is None or len(loaded.selection.steps)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(si.InputError, match="No space"):
        si.SplineOLS(*wave()[:2]).fit().save(tmp_path / "fit")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
