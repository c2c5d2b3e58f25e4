"""Random effects in a formula: their groups, their factors, and what the rows must allow."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..basis.design import Design
from ..basis.factors import Covariate, Indicators, Margin
from ..basis.group_functions import GroupSplines, InterceptAndSlope
from ..basis.placement import SpaceOptions
from ..basis.terms import Term
from ..core.checks import Faults
from ..core.errors import AssumptionWarning, InputError, warn
from ..core.sample import Sample
from ..core.types import Array
from ..solve.problem import Problem
from .expression import parse, parse_as_written
from .nested_groups import spelling
from .reader import Input

# By default a random curve has a knot for every few rows of an average group, within these limits.
_ROWS_PER_KNOT = 4
_FEWEST_KNOTS, _MOST_KNOTS = 6, 20


def _is_label_arithmetic(node: ast.expr) -> bool:
    """Whether it joins bare columns by signs, as lme4 would to cross or to nest them."""
    if not isinstance(node, ast.BinOp):
        return False
    sides = node.left, node.right
    return all(isinstance(side, ast.Name) or _is_label_arithmetic(side) for side in sides)


def group_labels(code: str) -> str:
    """Return the code that gives the labels of some groups, which may be nested in others."""
    node = parse_as_written(code)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        if not isinstance(node.right, ast.Constant):
            outer, inner = (group_labels(ast.unparse(side)) for side in (node.left, node.right))
            return f"nested_labels({outer}, {inner})"
    elif _is_label_arithmetic(parse(code)):
        raise InputError(
            f"{code} is arithmetic on group labels, which could merge groups. For groups within "
            "groups write random_effect(a / b), and for crossed ones random_effect(a) + "
            f"random_effect(b). If the arithmetic is meant, write I({code})."
        )
    return code


def outer_terms(code: str) -> list[str]:
    """Return the random effect of the groups within which those of this one are nested, if any."""
    call = parse_as_written(code)
    assert isinstance(call, ast.Call)
    named = [keyword for keyword in call.keywords if keyword.arg == "g"]
    groups = named[0].value if named else next(iter(call.args), None)
    if groups is None or group_labels(ast.unparse(groups)) == ast.unparse(groups):
        return []
    assert isinstance(groups, ast.BinOp)
    if named:
        named[0].value = groups.left
    else:
        call.args[0] = groups.left
    return [ast.unparse(call)]


def random_factors(
    code: str,
    keys: Mapping[str, str],
    options: Mapping[str, Any],
    inputs: Mapping[str, Input],
    values: Mapping[str, Array],
) -> tuple[Covariate, ...]:
    """Return the groups of a random term, and any functions of x that multiply them."""
    group, slope = inputs[keys["g"]], keys.get("x")
    if len(levels := group.levels or ()) < 2:
        raise InputError("There is a single group, which has no variance; remove the term.")
    if len(set(map(type, levels))) > 1 and len(set(map(spelling, levels))) < len(levels):
        raise InputError(
            "Some labels are held both as numbers and as text, which would split their groups; "
            "convert the column to one type."
        )
    groups = Indicators.of(group.key, (f"{code}[{level}]" for level in levels))
    with Faults() as faults:
        correlated = options.get("correlated", False)
        faults.flag("correlated", correlated)
        faults.require(slope or correlated is not True, "correlated needs a slope; give x too.")
        faults.require(not keys.keys() & set("zwv"), "A random curve has one variable; drop z.")
    if not slope:
        return (groups,)
    if not values[slope].any():
        raise InputError(f"{slope} is zero in every row, so it has no slopes; remove the term.")
    if "knots" in options:
        return groups, _splines(inputs[slope], values[slope], len(levels), options)
    return groups, InterceptAndSlope.of(slope) if correlated else Covariate(slope, (slope,))


def _splines(x: Input, values: Array, groups: int, options: Mapping[str, Any]) -> GroupSplines:
    if values.min() == values.max():
        raise InputError(f"{x.key} is constant, so it has no curve; remove the term.")
    knots, placement = options["knots"], "quantile"
    if knots is None:
        knots = int(np.clip(values.size / groups / _ROWS_PER_KNOT, _FEWEST_KNOTS, _MOST_KNOTS))
    if np.ndim(knots) == 0 and np.unique(values[:10_000]).size < 2 * (_MOST_KNOTS + 4):
        # The penalty makes up for few distinct values, so the knots need not be among them.
        values, placement = np.linspace(values.min(), values.max(), 200), "uniform"
    with Faults() as faults:
        for name in ("shape", "lam"):
            faults.require(options[name] is None, f"A random curve takes no {name}; drop that.")
        space_options = SpaceOptions(
            knots=knots, periodic=options["periodic"], bounds=options["bounds"], placement=placement
        )
        space = space_options.build(values, x.axis, x.key, faults)
    assert space is not None
    # Beyond its bounds it keeps its slope, as any smooth does.
    if not space.periodic:
        space = replace(space, reach=space.domain)
    return GroupSplines.of(Margin(x.key, space, x.axis))


def _has_intercepts(term: Term) -> bool:
    return len(term.keys) == 1 or isinstance(term.factors[1], InterceptAndSlope | GroupSplines)


def _has_same_groups(inner: Term, outer: Term) -> bool:
    """Whether the groups of one term are nested in those of another, and no more numerous."""
    is_nested = inner.keys[0].startswith(f"{outer.keys[0]} / ")
    return is_nested and inner.factors[0].size == outer.factors[0].size


def check_groups(design: Design, inputs: Mapping[str, Input], rows: float) -> None:
    """Refuse random intercepts that could not be told from others, or from this many rows."""
    plain = (term.keys[0] for term in design.terms if len(term.keys) == 1 and not term.penalised)
    fixed = {inputs[key].expression.code for key in plain if inputs[key].levels}
    first: dict[str, Term] = {}
    for term in filter(_has_intercepts, design.random.terms):
        if (code := inputs[term.keys[0]].expression.code) in fixed:
            raise InputError(f"{code} has both fixed levels and {term.name}; remove one.")
        other = first.setdefault(term.keys[0], term)
        if other is not term and 1 in (len(term.keys), len(other.keys)):
            alone = min(term, other, key=lambda candidate: len(candidate.keys))
            raise InputError(
                f"{other.name} and {term.name} both give each group an intercept; remove "
                f"{alone.name}."
            )
        if outer := next((o for o in first.values() if _has_same_groups(term, o)), None):
            raise InputError(
                f"Each group of {outer.name} holds just one of {term.name}, so their variances "
                f"cannot be told apart; use {outer.name} alone, or swap the two names."
            )
        if term.factors[0].size >= rows:
            raise InputError(
                f"{term.name} has a group for each row, so it is the residual again; remove it."
            )
        if term.keys[1:] and 2 * term.factors[0].size >= rows:
            raise InputError(
                f"{term.name} has a line for every two rows, so it is the residual again; use a "
                "random intercept alone."
            )


def _extremes(term: Term, rows: Sample) -> Array:
    """Return each group's rows, and then its greatest y, -y, x and -x."""
    groups, count = rows.inputs[term.keys[0]].astype(np.intp), term.factors[0].size
    columns = [rows.endog, *(rows.inputs[key] for key in term.keys[1:])]
    table = np.full((5, count), -np.inf)
    table[0] = np.bincount(groups, rows.frequencies * np.ones(len(rows)), count)
    for number, column in enumerate(columns):
        np.maximum.at(table[1 + 2 * number], groups, column)
        np.maximum.at(table[2 + 2 * number], groups, -column)
    return table


def _merged(first: Array, second: Array) -> Array:
    return np.vstack([first[0] + second[0], np.maximum(first[1:], second[1:])])


def group_notes(design: Design, problem: Problem) -> tuple[str, ...]:
    """Check the groups' rows, which takes a pass, and return what a summary should say of them."""
    notes, terms = [], design.random.terms
    for term in terms:
        table = problem.over_rows(partial(_extremes, term), _merged)
        counts = table[0]
        greatest_y, greatest_x = table[1::2]
        least_y, least_x = -table[2::2]
        single = int(np.sum(counts == 1))
        if 0 < single < counts.size and _has_intercepts(term):
            notes.append(
                f"In {term.name}, {single:,} of the {counts.size:,} groups "
                f"{'has' if single == 1 else 'have'} one row. They count in the fit, but only the "
                "others tell the variance between groups from that within them."
            )
        cautions = [_slope_note(term, terms, least_x, greatest_x)] if term.keys[1:] else []
        if counts.max() > 1 and _has_intercepts(term) and not (greatest_y > least_y).any():
            cautions.append(
                f"The response is constant within each group of {term.name}, so that term explains "
                "all of it and no other number can be trusted; fit one row for each group instead."
            )
        for caution in filter(None, cautions):
            warn(caution, AssumptionWarning)
            notes.append(caution)
    return tuple(notes)


def _slope_note(term: Term, terms: Sequence[Term], lowest: Array, highest: Array) -> str:
    """Return any warning about a random slope, from the range of its x in each group."""
    x = term.keys[1]
    if not (highest > lowest).any():
        text = f"In {term.name}, {x} is constant within each group, so no group has a slope in it"
        if _has_intercepts(term):
            raise InputError(f"{text}; give {x} as an ordinary term, beside a random intercept.")
        return f"{text}. The term only lets the variance between groups depend on {x}."
    has_intercepts = any(other.keys == term.keys[:1] for other in terms)
    if has_intercepts and not lowest.min() <= 0 <= highest.max():
        return (
            f"{term.name} takes the slopes to be independent of the groups' levels at {x} = 0, "
            f"which is outside the data. That can lose their variance; centre {x}, or replace both "
            "terms by one with correlated=True."
        )
    return ""
