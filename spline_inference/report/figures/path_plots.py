"""Pictures of a search."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...selection.procedure import SearchPath
from ..numbers import number, place
from ..steps import HEADINGS
from . import canvas

_BESIDE = {"textcoords": "offset points", "fontsize": "x-small", **canvas.LITERAL}


def draw_path(ax: Any, path: SearchPath) -> None:
    steps = pd.DataFrame(path.steps)
    painters = {
        "backward": _tests,
        "stepwise": _tests,
        "order": _lattice,
        "geds": _insertions,
        "auto": _average_weights,
    }
    painters.get(path.kind, _sequence)(ax, steps, path)
    canvas.label(ax, title=path.title)


def _log_if_wide(ax: Any, values: Any) -> None:
    if 0 < 30 * np.min(values) < np.max(values):
        ax.set_yscale("log")


def _whole_ticks(ax: Any) -> None:
    ax.xaxis.get_major_locator().set_params(integer=True)


def _tests(ax: Any, steps: pd.DataFrame, path: SearchPath) -> None:
    ax.plot(steps.step, steps.F, color=canvas.ink(), lw=0.6)
    change = np.sign(steps.edf.diff().shift(-1).fillna(0))
    for sign, marker, color, name in (
        (-1, "v", "C1", "removed"),
        (1, "^", "C0", "added"),
        (0, "s", canvas.ink(), "where it ended"),
    ):
        marked = steps[(change == sign) & steps.F.notna()]
        if len(marked):
            ax.plot(marked.step, marked.F, marker, color=color, label=name)
    if len(steps) <= 15 and steps.decision.str.len().max() <= 15:
        for step in steps[steps.F.notna() & (steps.decision != "end")].itertuples():
            text, spot = step.decision.partition(" ")[2], (step.step, step.F)
            ax.annotate(text, spot, (0, 7), ha="center", **_BESIDE)
    if np.isfinite(path.threshold):
        ax.axhline(path.threshold, color="C0", linestyle="--", label=f"F = {path.threshold:.3g}")
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.margins(0.1)
    _whole_ticks(ax)
    canvas.label(ax, "step", "F of the candidate")
    if steps.F.notna().any():
        canvas.legend(ax)


def _lattice(ax: Any, steps: pd.DataFrame, path: SearchPath) -> None:
    """Smith's figure 6.3: spline spaces with their SSE, joined by the tests between them."""
    box = {"boxstyle": "round", "facecolor": ax.get_facecolor(), "edgecolor": canvas.ink()}
    several = steps.term.nunique() > 1
    write = partial(ax.text, ha="center", va="center", fontsize="small", **canvas.LITERAL)
    misfit = "sse" if "sse" in steps else "deviance"
    heading = HEADINGS.get(misfit, misfit)
    steps = steps.rename(columns=lambda column: column.replace(misfit, "sse"))
    for row, step in enumerate(steps.itertuples()):
        name = f"degree {step.degree}"
        if several:
            name = f"{step.term[:24]}\n{name}"
        chosen = {"edgecolor": "C0", "lw": 2.5} if step.decision in ("stop", "end") else {}
        text = f"{name}, C{step.degree - 1}\n{heading} {number(step.sse_smoothest)}"
        write(0, row, text, bbox=box | chosen)
        if step.decision in ("reduce", "stop"):
            text = f"{name}, C{step.degree - 2}\n{heading} {number(step.sse)}"
            write(1, row, text, bbox=box)
            ax.plot(
                [0, 0], [row, row + 1], ":", color=canvas.ink(), label=None if row else "not nested"
            )
            ax.plot([0, 1], [row, row], color=canvas.ink(), lw=0.6, label=None if row else "nested")
            ax.plot([1, 0], [row, row + 1], color="C1", label=None if row else "tested")
            test_result = f"F = {number(step.F, 3)}: {step.decision}"
            write(0.5, row + 0.5, test_result, bbox=box | {"lw": 0})
    ax.set(xlim=(-0.35, 1.35), ylim=(len(steps) - 0.5, -0.5))
    ax.set_axis_off()
    if len(steps) > 1:
        ax.legend(loc="lower right", fontsize="small")


def _insertions(ax: Any, steps: pd.DataFrame, path: SearchPath) -> None:
    ax.plot(steps.knots, steps.sse, color=canvas.ink(), lw=0.6)
    for kept, name, fill in ((True, "kept", "full"), (False, "dropped", "none")):
        marked = steps[(steps.decision != "dropped") == kept]
        ax.plot(
            marked.knots, marked.sse, "o", color="C0" if kept else "C1", fillstyle=fill, label=name
        )
    if len(steps) <= 16:
        for step in steps[steps.decision == "insert"].itertuples():
            ax.annotate(place(step.knot), (step.knots, step.sse), (3, 6), **_BESIDE)
    _log_if_wide(ax, steps.sse)
    _whole_ticks(ax)
    canvas.label(ax, "knots inserted", "SSE")
    canvas.legend(ax)


def _average_weights(ax: Any, steps: pd.DataFrame, path: SearchPath) -> None:
    ax.barh(steps.candidate, steps.weight, color="C0")
    ax.invert_yaxis()
    canvas.label(ax, "weight in the average")


def _sequence(ax: Any, steps: pd.DataFrame, path: SearchPath) -> None:
    """One measure against one setting, with the choice marked."""
    across = next(name for name in ("lam", "intervals", "s", "knots", "step") if name in steps)
    measure, chosen = steps.columns[-2], steps[steps.decision.isin(["chosen", "converged"])]
    ax.plot(steps[across], steps[measure], ".-", color="C0")
    ax.plot(chosen[across], chosen[measure], "D", color="C1", label="chosen")
    if across in ("lam", "s") and steps[across].min() > 0:
        ax.set_xscale("log")
    else:
        _whole_ticks(ax)
    _log_if_wide(ax, steps[measure])
    canvas.label(ax, across, HEADINGS.get(measure, measure))
    canvas.legend(ax)
