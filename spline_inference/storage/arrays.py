"""Arrays as records: small ones as lists of numbers, and large ones as compressed bytes."""

import base64
import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.limits import MAX_SAVED_ENTRIES
from ..core.types import Array, IntArray, Rows
from .later_releases import known_kind

# An array of up to this many entries stays legible in the file.
MOST_LISTED = 1_000
_DTYPES = {"float64": "<f8", "int64": "<i8"}
_ITEM_SIZE = 8


def write_array(values: Any) -> dict[str, Any]:
    """Return an array's record. Its values are listed or packed only as the file is written."""
    array = np.asarray(values, dtype=float)
    return {"$": "array", "shape": list(array.shape), "values": array}


def write_integers(values: Any) -> dict[str, Any]:
    array = np.asarray(values, dtype=np.int64)
    return {"$": "array", "shape": list(array.shape), "dtype": "int64", "values": array}


def write_sparse(matrix: Rows) -> dict[str, Any]:
    """Return the record of a matrix in compressed sparse row form."""
    matrix = Rows(matrix)
    return {
        "columns": int(matrix.shape[1]),
        "indptr": write_integers(matrix.indptr),
        "indices": write_integers(matrix.indices),
        "data": write_array(matrix.data),
    }


def listed(array: NDArray[Any]) -> list[Any]:
    flat = array.ravel().tolist()
    return flat if np.isfinite(array).all() else [v if math.isfinite(v) else repr(v) for v in flat]


def packed(array: NDArray[Any]) -> str:
    """Return an array's bytes, compressed, in Base64.

    The bytes are shuffled, as in HDF5: the first byte of every entry, then the second, and so on.
    That gathers the exponents, which are alike, and makes long runs of any zeros.
    """
    entries = array.astype(_DTYPES[array.dtype.name], copy=False).ravel(order="F")
    # Digits do not repeat in phrases, so looking only for runs is faster and no larger.
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    planes = entries.view(np.uint8).reshape(-1, _ITEM_SIZE).T
    stream = [compressor.compress(plane.tobytes()) for plane in planes]
    return base64.b64encode(b"".join([*stream, compressor.flush()])).decode()


def is_packed(record: dict[str, Any]) -> bool:
    return record.get("$") == "array" and "packed" in record


def declared_size(record: dict[str, Any]) -> int:
    """Return the number of entries that an array's record says it has."""
    shape = record["shape"]
    if len(shape) > 32 or not all(type(length) is int and length >= 0 for length in shape):
        raise ValueError("the shape of an array is not valid")
    return int(math.prod(shape))


def _unpacked(record: dict[str, Any], dtype: str) -> NDArray[Any]:
    size = declared_size(record) * _ITEM_SIZE
    decompressor = zlib.decompressobj()
    # One byte more than the shape allows shows an excess, and nothing beyond it is expanded.
    content = decompressor.decompress(base64.b64decode(record["packed"], validate=True), size + 1)
    if len(content) != size or not decompressor.eof or decompressor.unused_data:
        raise ValueError("the bytes of an array do not match its shape")
    entries = np.frombuffer(content, np.uint8).reshape(_ITEM_SIZE, -1).T.copy().view(dtype)
    del content
    return np.array(entries.reshape(record["shape"], order="F"), order="C")


def _read(record: dict[str, Any], dtype: str, shape: tuple[int | None, ...]) -> NDArray[Any]:
    if known_kind(record.get("dtype", "float64"), _DTYPES, "type of array") != dtype:
        raise ValueError(f"an array does not hold {dtype}")
    declared = tuple(record["shape"])
    if shape and not all(want in (None, has) for want, has in zip(shape, declared, strict=True)):
        raise ValueError(f"an array has shape {declared}, not {shape}")
    if is_packed(record):
        return _unpacked(record, _DTYPES[dtype])
    return np.array(record["values"], dtype=dtype).reshape(declared)


def read_array(record: dict[str, Any], *shape: int | None) -> Array:
    """Return an array of floats, checking its shape against any lengths given."""
    return _read(record, "float64", shape)


def read_integers(record: dict[str, Any], *shape: int | None) -> IntArray:
    return _read(record, "int64", shape)


def read_sparse(record: dict[str, Any], rows: int) -> Rows:
    columns, data = record["columns"], read_array(record["data"], None)
    indptr = read_integers(record["indptr"], rows + 1)
    indices = read_integers(record["indices"], data.size)
    # SciPy's compiled loops trust these indices.
    if not (
        type(columns) is int
        and 0 < columns <= MAX_SAVED_ENTRIES
        and (indptr[0], indptr[-1]) == (0, data.size)
        and (indptr[:-1] <= indptr[1:]).all()
        and ((indices >= 0) & (indices < columns)).all()
    ):
        raise ValueError("a sparse matrix is not valid")
    return Rows((data, indices, indptr), shape=(rows, columns))
