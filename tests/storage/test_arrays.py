"""Arrays come back to the bit, and a damaged one is refused before it takes memory."""

import base64
import json
import tracemalloc
import zlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import spline_inference as si
from spline_inference.core import limits
from spline_inference.storage import arrays
from spline_inference.storage.document import read_document, write_document
from tests.samples import wave
from tests.storage.make_saved import FOLDER


def through_a_file(record, folder):
    return read_document(write_document(folder / "file", {"record": record}))["record"]


@pytest.mark.parametrize("shape", [(0, 3), (1_000,), (1_001,), (40, 50), (11, 12, 13)])
@pytest.mark.parametrize("order", "CF")
def test_floats_come_back_to_the_bit(shape, order, tmp_path):
    values = np.random.default_rng(0).normal(size=shape).copy(order)
    values.flat[:5] = np.nan, np.inf, -np.inf, -0.0, 5e-324
    record = through_a_file(arrays.write_array(values), tmp_path)
    found = arrays.read_array(record)
    assert ("packed" in record) == (values.size > 1_000) != ("values" in record)
    assert found.shape == shape and found.tobytes() == values.tobytes()
    assert found.flags.writeable


@pytest.mark.parametrize("size", [5, 3_000])
def test_a_sparse_matrix_comes_back_with_its_empty_columns(size, tmp_path):
    matrix = sparse.diags_array([1.5, -2.0], offsets=[0, 1], shape=(size, 2 * size)).tocsr()
    found = arrays.read_sparse(through_a_file(arrays.write_sparse(matrix), tmp_path), size)
    assert found.shape == matrix.shape and (found != matrix).nnz == 0


def test_the_manual_says_enough_to_unpack_an_array(tmp_path):
    values = np.random.default_rng(0).normal(size=(30, 40))
    record = through_a_file(arrays.write_array(values), tmp_path)
    content = zlib.decompress(base64.b64decode(record["packed"]))
    entries = b"".join(content[start :: values.size] for start in range(values.size))
    assert_array_equal(np.frombuffer(entries, "<f8").reshape(40, 30).T, values)


def groups_record():
    return json.loads((FOLDER / "version3" / "groups.json").read_text())["fit"]


def encoded(content):
    return base64.b64encode(content).decode()


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text[:-8],
        lambda text: "!" + text,
        lambda text: text[:40] + text[40:][::-1],
        lambda text: encoded(base64.b64decode(text) + b"more"),
        lambda text: encoded(zlib.compress(b"too short")),
        lambda text: None,
    ],
    ids=["cut", "not Base64", "scrambled", "trailing bytes", "short", "null"],
)
def test_damaged_bytes_are_named(change, tmp_path):
    record = groups_record()
    root = record["estimate"]["unit_covariance"]["root"]
    root["packed"] = change(root["packed"])
    with pytest.raises(si.SavedFitError, match="damaged"):
        si.load(write_document(tmp_path / "fit", record))


@pytest.mark.parametrize(
    ("key", "place", "value"),
    [("indices", 0, -1), ("indices", 0, 10**6), ("indptr", 0, 1), ("indptr", 100, 10**6)],
)
def test_sparse_indices_are_checked(key, place, value, tmp_path):
    record = groups_record()
    record["estimate"]["unit_covariance"]["sparse"][key]["values"][place] = value
    with pytest.raises(si.SavedFitError, match="sparse matrix"):
        si.load(write_document(tmp_path / "fit", record))


@pytest.mark.parametrize(
    ("columns", "message"),
    [(3, "match its shape"), (10**6, "limit of 30,000,000"), (-1, "damaged"), (2.5, "damaged")],
)
def test_no_more_is_expanded_than_the_shape_and_the_limit_allow(columns, message, tmp_path):
    record = groups_record()
    root = record["estimate"]["unit_covariance"]["root"]
    root["shape"][1], root["packed"] = columns, encoded(zlib.compress(bytes(40_000_000), 1))
    path = write_document(tmp_path / "fit", record)
    si.load(FOLDER / "version3" / "groups.json")  # Imports are not to count.
    tracemalloc.start()
    try:
        with pytest.raises(si.SavedFitError, match=message):
            si.load(path)
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


def test_the_limit_is_on_all_arrays_together(tmp_path, monkeypatch):
    fit = si.SplineOLS(*wave(size=2_000)[:2], knots=36).fit(cov_type="HC1")
    path = fit.save(tmp_path / "fit")
    saved = path.read_bytes()
    monkeypatch.setattr(limits, "MAX_SAVED_ENTRIES", 2 * 40**2 - 1)
    with pytest.raises(si.SavedFitError, match="limit of 3,199"):
        si.load(path)
    with pytest.raises(si.NotApplicableError, match="limit of 3,199"):
        fit.save(path)
    assert path.read_bytes() == saved
