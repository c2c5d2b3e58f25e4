"""The array types used throughout, and the plainest operations on sparse rows."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
# Linear functionals of a coefficient vector, one a row.
Rows: TypeAlias = sparse.csr_array


def dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def added(first: Sequence[Any], second: Sequence[Any]) -> list[Any]:
    """Add two lists of tables, which may be sparse, one by one."""
    return [left + right for left, right in zip(first, second, strict=True)]


def identity(size: int) -> Rows:
    return sparse.eye_array(size, format="csr")


def scaled_rows(factors: Array, rows: Rows) -> Rows:
    """Return ``diag(factors) @ rows``, without the overhead of a sparse product."""
    rows = rows.tocsr()
    data = rows.data * np.repeat(factors, np.diff(rows.indptr))
    return Rows((data, rows.indices.copy(), rows.indptr.copy()), shape=rows.shape)
