"""The effect of an ordinary column or category, as differences or ratios with their intervals."""

from typing import NamedTuple

import numpy as np

from ..basis.points import Points
from ..core.types import Array
from ..fitting.fit import Fit
from ..formula.missing import without_gaps
from ..inference.answers import Answers
from .course import ratio_name
from .family_notes import link_name
from .numbers import YEAR, estimate_text, joined

_ALPHA = 0.05
_MOST_NAMED = 3  # Levels of a category that one sentence names.


class Comparison(NamedTuple):
    """One `level` of a category against its `reference`, or a step of a number, which has none.

    `estimate` holds a difference or a ratio, and its two limits.
    """

    level: str
    reference: str
    estimate: Array
    is_clear: bool

    @property
    def label(self) -> str:
        return f"{self.level} against {self.reference}" if self.reference else self.level

    @property
    def size(self) -> str:
        is_finite = np.isfinite(self.estimate).all()
        return estimate_text(*self.estimate) if is_finite else "not fixed by the rows"


def known_landmarks(fit: Fit) -> dict[str, list[float]]:
    return fit.landmarks() if fit.digest.landmarks or fit.problem.in_memory else {}


def has_two_values(fit: Fit, key: str) -> bool:
    if not fit.problem.in_memory:
        return set(known_landmarks(fit).get(key, ())) == {0, 1}
    values, _ = without_gaps(fit.problem.sample.inputs, key, 1.0)
    return np.unique(values).size == 2


def _compared_values(fit: Fit, key: str) -> tuple[dict[str, float], str, float]:
    """Return some values of an input by their labels, and the label and value of the reference."""
    if fit.spec.levels(key):
        reference, *others = fit.spec.level_labels(key)
        return {level: code + 1.0 for code, level in enumerate(others)}, reference, 0.0
    if fit.spec.inputs[key].axis.kind != "number":
        return {"each year": YEAR}, "", 0.0
    low, lower, _, upper, high = known_landmarks(fit).get(key, [0.0] * 5)
    if has_two_values(fit, key):
        return {f"{high:g}": high}, f"{low:g}", low
    # A round step within the spread of the rows, since one unit may be far too little or much.
    step = 10 ** np.floor(np.log10((upper - lower) or (high - low) or 1))
    return {"each unit" if step == 1 else f"each {step:g}": step}, "", 0.0


def comparisons(fit: Fit, key: str, held: dict[str, float]) -> list[Comparison]:
    """Return the effects of an input, with the inputs that change them `held`."""
    values, reference, reference_value = _compared_values(fit, key)
    inputs = {name: np.full(len(values), value) for name, value in held.items()}
    at_values = inputs | {key: np.array(list(values.values()))}
    at_reference = inputs | {key: np.full(len(values), reference_value)}
    return contrasts(fit, at_values, at_reference, list(values), reference)


def contrasts(
    fit: Fit,
    inputs: dict[str, Array],
    reference_inputs: dict[str, Array],
    levels: list[str],
    reference: str = "",
) -> list[Comparison]:
    """Compare the fit at some inputs with that at others, in the terms that have no more."""
    estimate, design, count = fit.estimate, fit.estimate.design, len(levels)
    rows = design.known_rows(Points(inputs, count))
    rows = rows - design.known_rows(Points(reference_inputs, count))
    differences, se = estimate.values(rows), estimate.se(rows)
    df = fit.least_df(rows) if design.groups else estimate.df_student
    lower, upper = Answers(differences, se, np.zeros(count), df).limits(_ALPHA)
    table = np.column_stack([differences, lower, upper])
    if ratio_name(fit):
        with np.errstate(over="ignore"):
            table = np.exp(table)
    return [
        Comparison(level, reference, row, bool(is_clear))
        for level, row, is_clear in zip(levels, table, lower * upper > 0, strict=True)
    ]


def table_line(fit: Fit, comparison: Comparison) -> str:
    return f"{ratio_name(fit) or 'difference'} {comparison.size} for {comparison.label}"


def measure_of(fit: Fit, response: str) -> str:
    """Return what the comparisons of a fit measure, as the subject of a sentence."""
    if ratio := ratio_name(fit):
        return f"the {ratio}"
    if fit.spec.link.is_identity:
        return f"the difference in {response}"
    return f"the difference on the {link_name(fit)} scale"


def clause(column: str, found: list[Comparison], measure: str) -> str:
    """Return a column's effects as the body of a sentence. Of many levels it names the extremes."""
    first = found[0]
    if not first.reference:
        return f"for {first.level} of {column}, {measure} is {first.size}"
    if len(found) == 1:
        return f"for {column} = {first.label}, {measure} is {first.size}"
    start = f"compared with {column} = {first.reference}, {measure}"
    if len(found) <= _MOST_NAMED:
        sizes = [f"{level.size} for {level.level}" for level in found]
        return f"{start} is {joined(sizes)}"
    order = np.argsort([level.estimate[0] for level in found])
    known = [found[place] for place in order if not np.isnan(found[place].estimate[0])] or found
    least, most = known[0], known[-1]
    return f"{start} ranges from {least.size} for {least.level} to {most.size} for {most.level}"
