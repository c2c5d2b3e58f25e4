"""An unpenalised fit written out in Smith's "+" form."""

import ast
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..basis.factors import Margin
from ..basis.plus import plus_labels, plus_rows
from ..core.axis import Axis
from ..core.errors import NotApplicableError
from ..core.types import Array
from ..fitting.fit import Fit
from ..report.tables import latex as as_latex
from .pieces import Category, Piece, along, pieces_of

# A coefficient below this share of the parts that were added to make it is rounding error.
_ROUNDING = 1e-11
_LEAST_DIGITS, _MOST_DIGITS = 6, 17
# Powers of x that would cancel by more than this factor are written from the lower bound.
_MOST_CANCELLING = 1e6
# Expressions that need no brackets as a factor of a product.
_WHOLE = ast.Name, ast.Call, ast.Attribute, ast.Subscript


class Factor(NamedTuple):
    """A power of an input less its `origin`, or truncated at a `knot`; or one `level` of it."""

    key: str
    power: int = 1
    knot: float | None = None
    level: str | None = None
    origin: float = 0.0


class Columns(NamedTuple):
    """The `factors` along an axis, the `matrix` that gives their coefficients, and their `sizes`.

    The constant has no factor.
    """

    factors: list[Factor | None]
    matrix: Array
    sizes: Array


def _spline_columns(margin: Margin) -> Columns:
    space = margin.space
    knots, powers = plus_labels(space)
    places: list[float | None] = [None if knot < 0 else space.knots[knot] for knot in knots]
    is_far = (np.abs(space.bounds).max() / space.length) ** space.degree > _MOST_CANCELLING
    origin = space.bounds[0] if is_far else 0.0
    matrix = plus_rows(space, origin).toarray()
    high_powers = np.arange(2, space.degree + 1)
    if (space.natural or space.reach) and not space.periodic and high_powers.size:
        # Beyond its bounds it is straight, so the higher powers start at one and end at the other.
        low, high = space.bounds
        taylor_rows = [
            space.rows(np.array([low, high]), order).toarray() / special.factorial(order)
            for order in range(space.degree + 1)
        ]
        at_low, at_high = np.swapaxes(taylor_rows, 0, 1)
        tangent = [at_low[0] + (origin - low) * at_low[1], at_low[1]]
        matrix = np.vstack([*tangent, at_low[2:], matrix[knots >= 0], -at_high[2:]])
        places = [
            None,
            None,
            *[low] * high_powers.size,
            *places[high_powers.size + 2 :],
            *[high] * high_powers.size,
        ]
        powers = np.concatenate([[0, 1], high_powers, powers[knots >= 0], high_powers])
    ends = np.array(space.ends)
    sizes = [
        np.abs(ends - (origin if t is None else t)).max() ** k
        for t, k in zip(places, powers, strict=True)
    ]
    factors: list[Factor | None] = []
    for knot, power in zip(places, powers, strict=True):
        if knot is not None:
            factors.append(Factor(margin.key, int(power), knot))
        elif power:
            factors.append(Factor(margin.key, int(power), origin=origin))
        else:
            factors.append(None)
    return Columns(factors, matrix, np.array(sizes))


def _columns(fit: Fit, axis: Margin | Category) -> Columns:
    if isinstance(axis, Margin):
        return _spline_columns(axis)
    factors: list[Factor | None] = [
        Factor(axis.key, level=str(x)) for x in fit.spec.levels(axis.key)
    ]
    return Columns(factors, np.eye(len(factors)), np.ones(len(factors)))


def _products(fit: Fit, piece: Piece) -> Iterator[tuple[tuple[Factor, ...], Array]]:
    """Yield each product, with its coefficient, the size of that one's parts, and its excess.

    That is how many times larger the product can be than the whole piece, to which it cancels.
    """
    columns = [_columns(fit, axis) for axis in piece.axes]
    values, parts = piece.coefficients, np.abs(piece.coefficients)
    for number, axis in enumerate(columns):
        values, parts = along(number, axis.matrix, values), along(number, abs(axis.matrix), parts)
    for place in np.ndindex(values.shape):
        chosen = [(axis.factors[k], axis.sizes[k]) for axis, k in zip(columns, place, strict=True)]
        factors = *(factor for factor, _ in chosen if factor), *map(Factor, piece.numbers)
        reach = np.prod([size for _, size in chosen]) / np.abs(piece.coefficients).max()
        yield factors, np.array([values[place], parts[place], abs(values[place]) * reach])


class _Writer(NamedTuple):
    """Writes plain text, or LaTeX. The `compound` inputs, such as ``x - 70``, need brackets."""

    is_latex: bool
    digits: int
    compound: set[str]

    def number(self, value: float) -> str:
        mantissa, _, exponent = f"{abs(value):.{self.digits}g}".partition("e")
        if exponent and self.is_latex:
            return rf"{mantissa} \times 10^{{{int(exponent)}}}"
        return f"{mantissa}e{exponent}" if exponent else mantissa

    def name(self, text: str) -> str:
        return rf"\text{{{as_latex(text)}}}" if self.is_latex else " ".join(text.splitlines())

    def factor(self, factor: Factor) -> str:
        name = self.name(factor.key)
        if factor.key in self.compound:
            name = f"({name})"
        if factor.level is not None:
            return f"[{name} = {self.name(factor.level)}]"
        if factor.power == 1:
            power = ""
        elif self.is_latex:
            power = f"^{{{factor.power}}}"
        else:
            power = f"^{factor.power}"
        place = factor.origin if factor.knot is None else factor.knot
        if place:
            # A place needs more digits than a coefficient if it is far from zero.
            digits = min(self.digits + max(int(np.log10(abs(place))), 0), _MOST_DIGITS)
            shift = self._replace(digits=digits).number(place)
            name = f"({name} {'+' if place < 0 else '-'} {shift})"
        elif factor.knot is not None:
            name = f"({name})"
        if factor.knot is not None:
            name += "_+" if self.is_latex else "+"
        return name + power

    def equation(self, left: str, terms: list[tuple[float, str]], notes: list[str]) -> str:
        signs = ["-" if value < 0 else "+" for value, _ in terms]
        lines = [f"{sign} {text}" for sign, (_, text) in zip(signs, terms, strict=True)]
        if not lines:
            first = "0"
        elif signs[0] == "-":
            first = "-" + lines[0].removeprefix("- ")
        else:
            first = lines[0].removeprefix("+ ")
        if not self.is_latex:
            indented = (" " * (len(left) + 1) + line for line in lines[1:])
            return "\n".join([f"{left} = {first}", *indented, *map(self.name, notes)])
        rows = [f"{self.name(left)} ={{}} & {first}", *(f"& {line}" for line in lines[1:])]
        rows += [f"& {self.name(note)}" for note in notes]
        return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def axis_note(key: str, axis: Axis) -> str:
    """Say how a date or a duration counts as a number."""
    if axis.kind == "number":
        return ""
    return f"{key} is in days" + ("." if axis.origin is None else f" from {axis.origin}.")


def _notes(fit: Fit) -> Iterator[str]:
    design = fit.estimate.design
    for key in design.fixed_keys:
        yield axis_note(key, fit.spec.inputs[key].axis) if key in fit.spec.inputs else ""
    for margin in design.fixed.margins:
        low, high = margin.space.ends
        yield axis_note(margin.key, margin.axis)
        if margin.space.periodic:
            yield f"This holds for {margin.key} from {low:.15g} to {high:.15g}, and then repeats."
        elif margin.levels_off:
            yield f"This holds for {margin.key} from {low:.15g} to {high:.15g}, and is then level."
    if design.groups:
        yield "The random effects add to it."
    if not fit.spec.link.has_level:
        yield "It is known only up to a constant."


def equation(fit: Fit, is_latex: bool) -> str:
    """Return the fit with as many digits as keep about six in its values."""
    design, link = fit.estimate.design.fixed, fit.spec.link
    if design.penalised:
        raise NotApplicableError(
            "A penalised fit has too many knots for an equation; use to_code, to_table or pieces, "
            "or fit the knots with SplineOLS."
        )
    sums: dict[frozenset, Array] = {}
    ordered_factors: dict[frozenset, tuple[Factor, ...]] = {}
    products = (_products(fit, piece) for piece in pieces_of(fit, design.terms))
    for factors, numbers in itertools.chain(*products):
        # A product can hold one factor twice, as x times a spline in x does.
        key = frozenset((factor, factors.count(factor)) for factor in factors)
        sums[key] = sums.get(key, 0) + numbers
        ordered_factors.setdefault(key, factors)
    kept = [key for key, (value, parts, _) in sums.items() if abs(value) > _ROUNDING * parts]
    kept = [key for key in kept if key or link.has_level]
    lost_digits = np.log10(max([1, *(sums[key][2] for key in kept)]))
    inputs = fit.spec.inputs.items()
    compound = {
        key for key, variable in inputs if not isinstance(variable.expression.tree(), _WHOLE)
    }
    writer = _Writer(is_latex, min(_LEAST_DIGITS + round(lost_digits), _MOST_DIGITS), compound)
    times = r"\," if is_latex else " * "
    terms = []
    for key in kept:
        value = sums[key][0]
        terms.append(
            (value, times.join([writer.number(value), *map(writer.factor, ordered_factors[key])]))
        )
    notes = list(dict.fromkeys(filter(None, _notes(fit))))
    return writer.equation(link.label(fit.spec.response), terms, notes)
