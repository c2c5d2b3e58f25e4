"""Files of earlier releases lose nothing, and those of later ones open or ask for an upgrade."""

import json
from functools import reduce
from operator import getitem

import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spline_inference as si
from spline_inference.storage.document import read_document, write_document
from tests.storage.make_saved import FOLDER, answers

SECOND = sorted(FOLDER.glob("version2*/*.json"))
FACTOR = ("estimate", "design", -1, "factors", 0)


@pytest.mark.parametrize("file", SECOND, ids=lambda file: file.stem)
def test_a_fit_of_version_2_saves_again_the_same(file, tmp_path):
    old = si.load(file)
    again = si.load(old.save(tmp_path / "fit.json"))
    assert_allclose(answers(again), answers(old), rtol=1e-12)
    assert type(again) is type(old) and str(again.summary()) == str(old.summary())


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("dispersion", ("estimate", "dispersion")),
        ("fixed_knots", ("estimate", "design")),
        ("loose_ends", ("details", "loose_ends")),
        ("eql", ("loss", "eql")),
        ("known_variance", ("loss",)),
    ],
)
def test_the_optional_keys_of_version_2_are_kept(name, keys, tmp_path):
    file = FOLDER / "version2_optional" / f"{name}.json"
    before, after = map(read_document, (file, si.load(file).save(tmp_path / "fit.json")))
    assert reduce(getitem, keys, before)
    assert reduce(getitem, keys, after) == reduce(getitem, keys, before)


def test_the_joint_tests_of_version_2_are_kept(tmp_path):
    file = FOLDER / "version2_optional" / "joint.json"
    assert '"joint"' in si.load(file).save(tmp_path / "fit.json").read_text()
    assert_array_equal(si.load(tmp_path / "fit.json").test_terms(), si.load(file).test_terms())


def current(name):
    return json.loads((FOLDER / "version3" / f"{name}.json").read_text())["fit"]


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("fixed", ("model",)),
        ("fixed", ("loss", "kind")),
        ("glm", ("loss", "name")),
        ("glm", ("loss", "link", 0)),
        ("fixed", ("noise", "kind")),
        ("fixed", ("estimate", "unit_covariance", "form")),
        ("fixed", ("estimate", "coefficients", "dtype")),
        ("fixed", (*FACTOR, "style")),
        ("fixed", (*FACTOR, "margins", 0, "basis")),
        ("fixed", (*FACTOR, "margins", 0, "axis", "kind")),
        ("fixed", ("digest", "diagnostics", "$")),
    ],
)
def test_an_unknown_kind_asks_for_an_upgrade(name, keys, tmp_path):
    record = current(name)
    reduce(getitem, keys[:-1], record)[keys[-1]] = "novel"
    with pytest.raises(si.SavedFitError, match=r"fit\.json needs .*'novel'.*upgrade"):
        si.load(write_document(tmp_path / "fit.json", record))


def test_a_spline_of_more_variables_asks_for_an_upgrade(tmp_path):
    record = current("fixed")
    reduce(getitem, FACTOR, record)["margins"] *= 3
    with pytest.raises(si.SavedFitError, match=r"3 variables.*upgrade"):
        si.load(write_document(tmp_path / "fit.json", record))


@pytest.mark.parametrize(
    "keys",
    [
        (),
        ("reader", "inputs", 0),
        ("loss",),
        ("noise",),
        ("details",),
        ("digest",),
        ("estimate",),
        ("estimate", "totals"),
        ("estimate", "unit_covariance"),
        ("estimate", "design", -1),
        FACTOR,
    ],
    ids=str,
)
def test_an_unknown_key_is_ignored_unless_it_is_required(keys, tmp_path):
    record, path = current("gam"), tmp_path / "fit.json"
    part = reduce(getitem, keys, record)
    part["novel"] = [1, 2]
    found = answers(si.load(write_document(path, record)))
    assert_array_equal(found, answers(si.load(FOLDER / "version3" / "gam.json")))
    part["$requires"] = ["novel"]
    with pytest.raises(si.SavedFitError, match=r"the feature 'novel'.*upgrade"):
        si.load(write_document(path, record))
