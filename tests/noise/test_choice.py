"""What noise="auto" says that it considered."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import spline_inference as si
from spline_inference.storage.document import read_document, write_document


@pytest.fixture(scope="module")
def data():
    rng, t = np.random.default_rng(0), np.arange(300.0)
    errors = rng.normal(size=300)
    table = pd.DataFrame({"t": t, "z": rng.uniform(size=300), "y": t / 100 + errors})
    return table.assign(series=t / 100 + signal.lfilter([1], [1, -0.5], errors))


def note(fit):
    return " ".join(text for text in fit.summary().notes if text.startswith('noise="auto"'))


def test_one_variable_has_every_kind_considered(data):
    fit = si.SplineOLS(data.y, data.t, knots=2, noise="auto").fit()
    assert note(fit) == 'noise="auto" considered correlation, unequal variance and heavy tails.'
    assert "as the data chose it: independent" in str(fit.summary())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "terms"), [(si.SplineGAM, "s(t) + z"), (si.SplineOLS, "bspline(t, 2) + z")]
)
def test_several_variables_are_not_said_to_have_chosen_independence(model, terms, data, tmp_path):
    fit = model.from_formula(f"series ~ {terms}", data, noise="auto").fit()
    assert "as the data chose it: independent" not in str(fit.summary())
    assert "considered unequal variance and heavy tails. It does not try correlation" in note(fit)
    assert 'noise=["auto", si.Correlated(time=...)]' in note(fit)
    assert str(si.load(fit.save(tmp_path / "fit.json")).summary()) == str(fit.summary())
    remedy = ["auto", si.Correlated(time="t")]
    again = model.from_formula(f"series ~ {terms}", data, noise=remedy).fit()
    assert again.noise.rho > 0.3
    assert note(again) == 'noise="auto" considered unequal variance and heavy tails.'


def test_repeats_and_few_rows(data):
    repeats = si.SplineOLS(data.y, data.t // 3, knots=2, noise="auto").fit()
    assert "unless t has no repeats" in note(repeats)
    few = si.SplineOLS(data.y[:7], data.t[:7], knots=0, degree=1, noise="auto").fit()
    assert "considered no other kind" in note(few) and '"unequal", "heavy"]' in note(few)


@pytest.mark.parametrize("noise", ["independent", "unequal"])
def test_a_noise_that_was_given_has_no_such_note(noise, data):
    assert not note(si.SplineOLS(data.y, data.t, knots=2, noise=noise).fit())


def test_older_and_damaged_records(data, tmp_path):
    fit = si.SplineOLS(data.y, data.t, knots=2, noise="auto").fit()
    record = read_document(fit.save(tmp_path / "fit.json"))
    del record["noise"]["considered"], record["noise"]["untried"]
    assert not note(si.load(write_document(tmp_path / "older.json", record)))
    record["noise"]["untried"] = ["pink"]
    with pytest.raises(si.SavedFitError, match="a kind of noise"):
        si.load(write_document(tmp_path / "damaged.json", record))
