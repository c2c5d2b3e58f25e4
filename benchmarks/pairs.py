"""AutoSpline on real pairs of columns: python -m benchmarks.pairs PAIRS.csv [PEER.csv].

PAIRS has the columns name, x, y and fold; the rows of fold -1 are never left out. PEER has a
peer's cross-validated mse for each name, and by default is PAIRS_mgcv.csv beside it.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import spline_inference as si

from .measure import show
from .simulate import each


def error_and_overshoot(pair):
    """Return the cross-validated error, and how far the curve leaves the range of y, over that."""
    x, y, fold = pair.x.to_numpy(), pair.y.to_numpy(), pair.fold.to_numpy()
    misses = [
        y[fold == k] - si.AutoSpline(y[fold != k], x[fold != k]).fit().predict(x[fold == k])
        for k in np.unique(fold[fold >= 0])
    ]
    curve = si.AutoSpline(y, x).fit().predict(np.union1d(x, np.linspace(x.min(), x.max(), 2_000)))
    beyond = max(curve.max() - y.max(), y.min() - curve.min(), 0)
    return np.mean(np.concatenate(misses) ** 2), beyond / np.ptp(y)


def main(path, peer=None):
    pairs = dict(list(pd.read_csv(path).groupby("name", sort=False)))
    peer = pd.read_csv(peer or Path(path).with_stem(f"{Path(path).stem}_mgcv"), index_col="name")
    errors, beyond = each(error_and_overshoot, ((pair,) for pair in pairs.values())).T
    ratios = errors / peer.mse[list(pairs)].to_numpy()
    for name, ratio, overshoot in zip(pairs, ratios, beyond, strict=True):
        show(f"Error / the peer's, {name}", ratio, detail=f"beyond y by {overshoot:.2f}")
    *others, worst = np.sort(ratios)
    show("The worst", worst, high=6)
    show("The next", others[-1], high=1.5)
    show("The geometric mean without the worst", np.exp(np.mean(np.log(others))), high=1)
    show("The furthest beyond the range of y, over that range", beyond.max(), high=0.25)


if __name__ == "__main__":
    main(*sys.argv[1:])
