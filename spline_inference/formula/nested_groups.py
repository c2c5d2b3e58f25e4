"""Labels for groups within groups."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.axis import as_vector


def spelling(label: Any) -> str:
    """Return a label as text. A file's numbers are read as floats, but 2.0 is the label 2."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def nested_labels(outer: Any, inner: Any) -> pd.Series:
    """Return "outer/inner" for each row, in the order of the outer labels and then the inner."""
    outer, inner = (pd.Categorical(as_vector(labels, "a group")) for labels in (outer, inner))
    known, count = (outer.codes >= 0) & (inner.codes >= 0), max(inner.categories.size, 1)
    pairs = outer.codes.astype(np.int64) * count + inner.codes
    present, codes = np.unique(pairs[known], return_inverse=True)
    firsts = map(spelling, outer.categories[present // count])
    # A slash within an inner label is escaped, so that no two pairs are spelt alike.
    seconds = (spelling(label).replace("%", "%25") for label in inner.categories[present % count])
    labels = [f"{a}/{b.replace('/', '%2F')}" for a, b in zip(firsts, seconds, strict=True)]
    all_codes = np.full(known.size, -1)
    all_codes[known] = codes
    return pd.Series(np.array([*labels, None], dtype=object)[all_codes])
