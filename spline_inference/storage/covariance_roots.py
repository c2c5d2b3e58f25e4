"""A large root R of a covariance RR', in the form that compresses best.

Nothing here concerns a reader of the file, which finds an ordinary array.
"""

import numpy as np

from ..core.errors import enough_memory
from ..core.limits import MAX_SAVED_ENTRIES
from ..core.types import Array
from ..solve.covariance import ArrowCovariance, Covariance

# A root of up to this many entries, some 2 MB, is kept to the bit.
MOST_EXACT = 250_000
# A triangular root is taken if it has at most this share of the nonzero entries.
_WORTH_TRIANGULATING = 0.85
# An entry is rounded at this share of its row's length, near the error of any factorisation.
_ROW_PRECISION = 2.0**-49
# Or at this share of its coefficient's independent standard deviation. However a functional
# combines such coefficients, its standard error then moves by about 1e-10 of itself at most.
_INDEPENDENT_PRECISION = 2.0**-32


def independent_sd(covariance: Covariance) -> Array | float:
    """Return the standard deviation of the part of each coefficient that no other shares.

    That is known only where a column of a sparse root has one entry, as for a random effect.
    """
    if not isinstance(covariance, ArrowCovariance):
        return 0.0
    root = covariance.many.tocsc()
    unshared = root[:, np.diff(root.indptr) == 1]
    return np.asarray(np.sqrt(unshared.power(2).sum(axis=1)))


def compact_root(root: Array, independent: Array | float = 0.0) -> Array:
    """Return a root of the same covariance, with more zeros and without meaningless digits.

    `independent` is `independent_sd` of the covariance to which this one is added.
    """
    if not MOST_EXACT < root.size <= MAX_SAVED_ENTRIES or not np.isfinite(root).all():
        return root
    with enough_memory("Saving this fit", "use fewer knots, or pickle it"):
        return _rounded(_triangulated(root), independent)


def _triangulated(root: Array) -> Array:
    """Return L of the factorisation R = LQ, unless R has about as few nonzero entries."""
    rows, columns = len(root), min(root.shape)
    in_triangle = rows * columns - columns * (columns - 1) // 2
    if in_triangle > _WORTH_TRIANGULATING * np.count_nonzero(root):
        return root
    return np.asarray(np.linalg.qr(root.T, mode="r")).T


def _rounded(root: Array, independent: Array | float) -> Array:
    """Round each row to multiples of a power of two, which leaves the last bits zero."""
    tolerance = np.fmax(
        _ROW_PRECISION * np.hypot.reduce(root, axis=1, initial=0.0),
        _INDEPENDENT_PRECISION * independent,
    )
    exponents = np.frexp(tolerance)[1][:, None] - 1
    multiples = np.ldexp(root, -exponents)
    np.rint(multiples, out=multiples)
    multiples += 0.0  # A negative zero would break a run of zero bytes.
    # A tolerance that underflowed or is infinite says nothing of its row.
    usable = (tolerance > 0) & np.isfinite(tolerance)
    multiples = np.ldexp(multiples, exponents, out=multiples)
    multiples[~usable] = root[~usable]
    return np.asarray(multiples)
