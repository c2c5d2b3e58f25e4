"""The picture of each term's share of a fit."""

from typing import Any

import numpy as np
import pandas as pd

from ...fitting.fit import Fit
from . import canvas

_MOST_BARS = 25


def draw_importance(ax: Any, fit: Fit, shares: pd.Series) -> None:
    shown, design = shares.iloc[:_MOST_BARS], fit.estimate.design
    terms = [design.named(name)[0] for name in shown.index]
    interacts = np.array([len(set(term.keys)) > 1 and not term.is_random for term in terms])
    places = np.arange(shown.size)
    bars = ax.barh(places, 100 * shown, color=np.where(interacts, "C1", "C0"))
    ax.bar_label(bars, [f"{share:.1%}" for share in shown], padding=3, fontsize="small")
    ax.set_yticks(places, [canvas.shortened(name) for name in shown.index], **canvas.LITERAL)
    ax.invert_yaxis()
    ax.margins(x=0.15)
    rest = f"The first {shown.size} of {shares.size} terms" if shown.size < shares.size else ""
    canvas.label(ax, "% of the terms' variance", title=rest)
