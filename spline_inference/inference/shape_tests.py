"""The test that a curve rises, falls, or bends one way, from its heights at some places.

Under the null, some differences among the means of neighbouring heights are none of them negative,
at any scale. The lowest t among them is compared with its distribution where all are zero, which
is the least favourable case.
"""

import numpy as np
from scipy import special

from ..basis.shapes import SHAPES, Shape
from ..core.types import Array
from .contrasts import Contrasts, HypothesisTest

_DRAWS = 10_000
_NOTE = "F is the square of the most contrary t among {} differences, and p allows for them all."


def differences(x: Array, shape: Shape) -> Array:
    """Return weights for the heights at x, whose sums a shape keeps from being negative."""
    rows = [np.zeros((0, x.size))]
    for order, sign in (SHAPES[name] for name in shape):
        for width in (2**power for power in range((x.size // (order + 1)).bit_length())):
            means = (np.tri(x.size, k=width - 1) - np.tri(x.size, k=-1))[: x.size - width + 1]
            rise = means[width:] - means[:-width]
            run = rise @ x
            slopes = rise / run[:, None]
            rows.append(sign * (slopes if order == 1 else slopes[width:] - slopes[:-width]))
    return np.vstack(rows)


def lowest_test(found: Contrasts, df: float, null: str, rng: np.random.Generator) -> HypothesisTest:
    """Test that no contrast is negative. Those that are unknown, or known exactly, do not count."""
    se = found.se
    live = se > 1e-9 * np.nanmax(se, initial=0)
    if not live.any():
        return HypothesisTest(np.nan, np.nan, 1.0, df, null)
    lowest, count = float(np.min(found.values[live] / se[live])), int(live.sum())
    root = np.linalg.qr((found.root[live] / se[live, None]).T, "r")
    drawn = (rng.standard_normal((_DRAWS, len(root))) @ root).min(axis=1)
    drawn /= np.sqrt(rng.chisquare(df, _DRAWS) / df) if np.isfinite(df) else 1
    # Beyond the reach of the draws, Bonferroni's bound is the sharper.
    pvalue = min((1 + np.sum(drawn <= lowest)) / (1 + _DRAWS), count * special.stdtr(df, lowest))
    numbers = min(lowest, 0) ** 2, pvalue, 1, df
    return HypothesisTest.from_numbers(numbers, null, _NOTE.format(count))
