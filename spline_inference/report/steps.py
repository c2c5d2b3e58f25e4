"""The table of a search's steps."""

from typing import Any

import numpy as np

from ..selection.procedure import SearchPath
from .numbers import count, number, place, probability
from .tables import Summary, Table

HEADINGS = {
    "sse": "SSE",
    "mse": "MSE",
    "sse_smoothest": "SSE, smoothest",
    "deviance_smoothest": "dev., smoothest",
    "pvalue": "p",
    "s_e": "S_e",
    **{name: name.upper() for name in ("aic", "aicc", "bic", "gcv", "sure", "loocv", "reml")},
}
# Beyond this many, the F of every candidate at every step is more than anyone reads.
_FEW_TESTS = 30


def steps_summary(path: SearchPath, max_rows: int | None) -> Summary:
    names = [name for name in path.steps[0] if name not in _hidden(path)]
    rows = [[_cell(name, step[name]) for name in names] for step in path.steps]
    words = tuple(at for at, name in enumerate(names) if isinstance(path.steps[0][name], str))
    header = [HEADINGS.get(name, name) for name in names]
    tables = [Table("", header, rows, words).shortened(max_rows)]
    tests = [
        [str(step), label, _cell("F", statistic)]
        for step, found in enumerate(path.tests, 1)
        for label, statistic in found.items()
    ]
    if tests and (max_rows is None or len(tests) <= _FEW_TESTS):
        tables.append(Table("F of each candidate", ["step", "candidate", "F"], tests, (1,)))
    return Summary(path.title, tables, [path.explanation, *path.notes])


def _hidden(path: SearchPath) -> set[str]:
    if path.kind in ("backward", "stepwise"):
        # The decision names the candidate; a criterion takes the place of the p-value.
        by_criterion = path.steps[0].keys() & {"aic", "aicc", "bic", "gcv", "sure"}
        return {"term", "pvalue" if by_criterion else "", "knot"}
    if path.kind == "order":
        several = len({step["term"] for step in path.steps}) > 1
        return {"mse_smoothest", "step", "pvalue" if several else "term"}
    return set()


def _cell(name: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    if name == "knot":
        return place(value)
    if np.isnan(value):
        return ""
    if name == "pvalue":
        return probability(value)
    return count(value) if name == "edf" or isinstance(value, int) else number(value, 7)
