"""The details of a fit, written and read."""

from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spline_inference as si
from spline_inference.selection.details import Break, Details, Drift
from spline_inference.storage.details import read_details, write_details
from spline_inference.storage.document import read_document, write_document
from spline_inference.storage.values import read_value, write_value

FOLDER = Path(__file__).parent / "saved"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, g = rng.uniform(size=400), rng.choice(["a", "b"], 400)
    step = (x > 0.6) + rng.normal(0, 0.1, 400)
    return pd.DataFrame({"x": x, "g": g, "step": step, "y": step - (x > 0.6) * (g == "a")})


@pytest.fixture(scope="module")
def additive(data):
    data = data.assign(site=np.arange(len(data)) % 8)
    return si.SplineGAM.from_formula("y ~ g + s(x, by=g) + random_effect(site)", data).fit()


@pytest.fixture(scope="module")
def curve(data):
    return si.AutoSpline(data.step, data.x).fit()


def record_of(results):
    fit = results._fit
    return write_details(fit.outcome.details, fit.estimate.design, fit.spec.model_name)


def read_for(results, record):
    return read_details(record, results._fit.estimate.design, results._fit.spec.model_name)


def test_both_smoothers_record_their_breaks_alike(additive, curve):
    (by_group,), (alone,) = (fit._fit.outcome.details.breaks for fit in (additive, curve))
    assert isinstance(by_group, Break) and by_group[:3] == ("s(x, by=g)", 1, "jump")
    assert isinstance(alone, Break) and alone[:3] == ("x", 0, "jump")
    assert alone.lower <= alone.place <= alone.upper


def test_an_unknown_field_is_refused(curve):
    with pytest.raises(TypeError, match="features"):
        curve._fit.outcome.with_details(features=[])


def test_the_record_keeps_its_keys(additive, curve):
    assert record_of(curve).keys() == {"features", "drift"}
    assert len(record_of(curve)["features"][0]) == 5
    assert record_of(additive).keys() == {"terms", "breaks", "drift", "residual"}
    terms = read_value(record_of(additive)["terms"])
    assert terms["random_effect(site)"].keys() == {
        "edf",
        "edfs",
        "effect",
        "variance",
        "components",
    }
    assert terms["s(x, by=g)"].keys() >= {"line", "levels", "concurvity", "joint"}


def test_details_come_back(additive, curve):
    for fit in additive, curve:
        details = read_for(fit, record_of(fit))
        assert list(details.breaks) == list(fit._fit.outcome.details.breaks)
        design, model = fit._fit.estimate.design, fit._fit.spec.model_name
        assert write_details(details, design, model) == record_of(fit)


def test_every_field_is_saved(curve):
    details = Details(
        cautions=("Take care.",),
        converged=False,
        breaks=(),
        drift=(Drift("x", 0, 1.0, 2.0),),
        batched=True,
        status="smoothing",
        polygon=[[0.0, 1.0], [2.0, 3.0]],
        loose_ends=(("x", 1),),
        held={"x": 0.5},
        ranges={"x": [0.0, 1.0]},
        centiles=np.eye(2),
        **dict.fromkeys(["lam", "rho", "s", "q", "check_loss", "null_loss", "below"], 0.25),
    )
    loaded = read_for(curve, write_details(details, curve._fit.estimate.design, "AutoSpline"))
    for field in fields(Details):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(details, field.name))


def test_a_break_of_the_first_version_has_no_limits(tmp_path):
    record = read_document(FOLDER / "version1" / "auto.json")
    record["details"] |= {"features": [["kink", 4.0, 1.5]], "of a later release": 1}
    loaded = si.load(write_document(tmp_path / "fit.json", record))
    assert loaded.features.x.tolist() == [4.0] and loaded.features.lower.isna().all()
    assert not loaded._fit.break_intervals(loaded._estimate.design.margins[0], 0.05).size


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda values: values["terms"].pop("s(x, by=g)"), "a term"),
        (lambda values: values["terms"]["s(x, by=g)"].pop("line"), "a test"),
        (lambda values: values["terms"]["s(x, by=g)"]["effect"].pop(), "a test"),
        (lambda values: values["terms"]["random_effect(site)"].update(variance=-1), "a variance"),
        (lambda values: values["terms"]["random_effect(site)"].pop("variance"), "a variance"),
        (lambda values: values.pop("breaks"), "a term"),
        (lambda values: values["breaks"][0].pop(), "a feature"),
        (lambda values: values["breaks"].append(["z", 0, "jump", *[0.5] * 4]), "a feature"),
        (lambda values: values["breaks"].append(["s(x, by=g)", 2, "jump", *[0.5] * 4]), "feature"),
        (lambda values: values["breaks"].append(["s(x, by=g)", 0, "bend", *[0.5] * 4]), "feature"),
        (lambda values: values.update(shapes={"s(x, by=g)": [["round"], 1.0]}), "a shape"),
    ],
)
def test_damaged_details_are_refused(change, message, additive):
    values = {name: read_value(value) for name, value in record_of(additive).items()}
    change(values)
    with pytest.raises(ValueError, match=message):
        read_for(additive, {name: write_value(value) for name, value in values.items()})


@pytest.mark.parametrize(
    ("name", "key"), [("auto", "features"), ("smooth", "lam"), ("dierckx", "s")]
)
def test_a_file_without_a_detail_that_its_model_needs(name, key, tmp_path):
    record = read_document(FOLDER / "version2" / f"{name}.json")
    del record["details"][key]
    with pytest.raises(si.SavedFitError, match="details"):
        si.load(write_document(tmp_path / "fit.json", record))
