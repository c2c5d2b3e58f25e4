"""A fit as the source of one function, which gives what `predict` gives for one row."""

import math
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from statsmodels.genmod.families import links

from ..basis.factors import Margin
from ..core.axis import Axis
from ..core.checks import Faults, listing, show
from ..core.errors import NotApplicableError
from ..fitting.fit import Fit
from ..solve.families.link_functions import link_name, same_link, stock_link
from .arguments import columns_in_order, require_a_mean
from .c import C
from .equation import axis_note
from .expressions import Translator, Value, text_columns
from .language import Argument, Function, Language, Lines, SplineCall
from .matlab import Matlab
from .pieces import Category, Piece, in_scipy_order, pieces_of
from .python import Python

LANGUAGES: dict[str, Language] = {"python": Python(), "c": C(), "matlab": Matlab()}
_BEYOND = {
    "extend": "goes on as predict has it: as its end piece, straight, level or periodic",
    "linear": "goes on along its tangent",
    "constant": "stays at its end value",
}
# The mean, given the linear predictor. No exponential overflows where the mean is a probability.
_MEANS = {
    links.Identity: "eta",
    links.Log: "np.exp(eta)",
    links.Logit: "1 / (1 + np.exp(np.minimum(-eta, 700)))",
    links.Probit: "np.erfc(-eta / np.sqrt(2)) / 2",
    links.CLogLog: "-np.expm1(-np.exp(np.minimum(eta, 700)))",
    links.LogLog: "np.exp(-np.exp(np.minimum(-eta, 700)))",
    links.LogC: "-np.expm1(eta)",
    links.Cauchy: "0.5 + np.arctan(eta) / np.pi",
}


def _mean_formula(link: links.Link) -> str:
    for kind, formula in _MEANS.items():
        if same_link(link, kind()):
            return formula
    power = getattr(stock_link(link), "power", None)
    if power and same_link(link, links.Power(power)):
        return f"eta ** (1 / {float(power)!r})"
    raise NotApplicableError(f"The link {link_name(link)} cannot be translated; use to_table.")


def _without_brackets(code: str) -> str:
    """Return an operand without any brackets around the whole of it."""
    depths = np.cumsum([(character == "(") - (character == ")") for character in code])
    return code[1:-1] if code.startswith("(") and (depths[:-1] > 0).all() else code


class _Writer:
    """Writes the lines that make each input and each set of B-splines, when first needed."""

    def __init__(self, fit: Fit, language: Language, name: str, extrapolate: str) -> None:
        self.fit, self.language, self.extrapolate = fit, language, extrapolate
        self.taken, self.lines = {name}, Lines()
        self.tables: dict[str, Sequence[Any]] = {}
        self.columns = self._columns()
        self.eta, self.helper = self.fresh("eta"), self.fresh("bsplines")
        self.indices = [self.fresh(letter) for letter in "ijkmn"]
        self.inputs: dict[str, Value] = {}
        self.levels: dict[Category, str] = {}
        self.splines: dict[tuple[Any, ...], SplineCall] = {}

    def fresh(self, wanted: str) -> str:
        return self.language.identifier(wanted, self.taken)

    def table(self, wanted: str, values: Sequence[Any]) -> str:
        self.tables[name := self.fresh(wanted)] = values
        return name

    def _columns(self) -> dict[str, Value]:
        texts: set[str] = set()
        for variable in self.fit.spec.inputs.values():
            texts |= text_columns(variable.expression)
            if variable.expression.bare and any(isinstance(x, str) for x in variable.levels or ()):
                texts.update(variable.expression.variables)
        return {
            name: Value(self.fresh(name), "text" if name in texts else "number")
            for name in columns_in_order(self.fit)
        }

    def input(self, key: str) -> Value:
        """Return the variable that holds an input. Where that is NaN, so is the result."""
        if key in self.inputs:
            return self.inputs[key]
        variable, language = self.fit.spec.inputs.get(key), self.language
        if variable is None or variable.expression.bare:
            value = self.columns[variable.expression.variables[0] if variable else key]
        else:
            translator = Translator(language, variable.expression, self.columns)
            if variable.axis.kind != "number":
                raise NotApplicableError(f"{key} cannot be translated; compute it as a column.")
            code = translator.as_number(translator.result(), variable.expression.tree())
            value = Value(self.fresh(re.sub(r"^I\(|\bnp\.", "", key)))
            self.lines.append(language.define(value.code, _without_brackets(code)))
        if value.kind == "number":
            self.lines += language.return_nan_if(language.call("isnan", value.code))
        self.inputs[key] = value
        return value

    def level(self, category: Category) -> str:
        """Return the variable that holds the number of a category's level."""
        if category not in self.levels:
            levels = self.fit.spec.levels(category.key)
            are_numbers = all(isinstance(level, Real | np.bool_) for level in levels)
            are_exact = are_numbers and all(float(level) == level for level in levels)
            if not (are_exact or all(isinstance(level, str) for level in levels)):
                raise NotApplicableError(
                    f"The levels of {category.key}, such as {show(levels[0])}, cannot be "
                    "translated; make them all text, or all small numbers."
                )
            value = self.input(category.key).code
            name, table = self.fresh(f"{value}_level"), self.table(f"{value}_levels", levels)
            self.lines += self.language.find_level(name, value, table, levels, category.is_random)
            self.levels[category] = name
        return self.levels[category]

    def _place(self, margin: Margin) -> tuple[str, bool]:
        """Return where a margin's B-splines are found, and whether they go on straight."""
        space, x, rule = margin.space, self.input(margin.key), self.extrapolate
        if margin.levels_off and rule == "extend":
            rule = "constant"
        wraps = space.periodic and (rule == "extend" or space.reach is not None)
        low, high = space.bounds
        code = "x"
        if wraps:
            wrapped = f"{low!r} + (x - {low!r}) % {high - low!r}"
            code = f"np.where((x < {low!r}) | (x > {high!r}), {wrapped}, x)"
        elif rule == "constant":
            code = f"np.clip(x, {float(space.domain[0])!r}, {float(space.domain[1])!r})"
        is_straight = not wraps and (rule == "linear" or space.natural or space.reach is not None)
        return _without_brackets(Translator.formula(self.language, code, x=x).code), is_straight

    def spline(self, margin: Margin) -> SplineCall:
        space = margin.space
        place, is_straight = self._place(margin)
        identity = place, is_straight, space.degree, space.knot_vector.tobytes()
        if identity not in self.splines:
            x, knots = self.input(margin.key).code, space.knot_vector.tolist()
            names = (
                self.fresh(f"{x}_first"),
                self.fresh(f"{x}_basis"),
                self.table(f"{x}_knots", knots),
            )
            call = SplineCall(self.helper, *names, len(knots), space.degree, place, is_straight)
            self.lines += self.language.bsplines(call)
            self.splines[identity] = call
        return self.splines[identity]

    def add(self, piece: Piece) -> None:
        """Write the sum of a piece's coefficients times its B-splines and its numbers."""
        language, coefficients = self.language, in_scipy_order(piece)
        self.lines += ["", *language.comment(piece.term)]
        places, factors = [], []
        loops: list[tuple[str, int]] = []
        for number, axis in enumerate(piece.axes):
            if isinstance(axis, Category):
                place = self.level(axis)
            else:
                spline = self.spline(axis)
                place = spline.first
                if spline.degree:
                    index = self.indices[len(loops)]
                    place = f"({place} + {index})"
                    factors.append(language.entry(spline.values, index))
                    loops.append((index, spline.degree + 1))
            stride = math.prod(coefficients.shape[number + 1 :])
            places.append(_without_brackets(place) if stride == 1 else f"{stride} * {place}")
        factors += [self.input(key).code for key in piece.numbers]
        coefficient = language.literal(coefficients.flat[0])
        if piece.axes:
            name = self.table(f"coefficients_{len(self.tables)}", coefficients.ravel().tolist())
            coefficient = language.entry(name, " + ".join(places))
        lines = [language.add(self.eta, " * ".join([coefficient, *factors]))]
        for index, count in reversed(loops):
            lines = language.loop(index, count, lines)
        self.lines += lines


def _axis_of(fit: Fit, column: str) -> Axis:
    axes = [margin.axis for margin in fit.estimate.design.margins if margin.key == column]
    inputs = (i for i in fit.spec.inputs.values() if i.expression.variables == [column])
    return next(iter([*axes, *(i.axis for i in inputs if i.expression.bare)]), Axis())


def _notes(fit: Fit, columns: dict[str, Value], extrapolate: str) -> list[str]:
    design, spec = fit.estimate.design, fit.spec
    notes = [f"The fitted {spec.response} for one row, exported by spline_inference."]
    if spec.formula:
        notes.append(f"The model is {spec.formula}")
    for column, value in columns.items():
        if value.code != column:
            notes.append(f"{value.code} is the column {column}.")
        notes.append(axis_note(value.code, _axis_of(fit, column)))
    for margin in design.margins:
        if not margin.space.periodic:
            low, high = margin.space.domain
            notes.append(f"{margin.key} was fitted from {low:.6g} to {high:.6g}.")
    if design.margins:
        notes.append(f"Beyond its bounds each spline {_BEYOND[extrapolate]}.")
    if design.groups:
        notes.append(f"A new level of {listing(design.groups)} has no random effect.")
    if fit.family and fit.family_statistics().get("offsets"):
        notes.append("The offset is zero, and the exposure one.")
    if any(variable.fill is not None for variable in spec.inputs.values()):
        notes.append("It is for complete rows, and has no level for a missing value.")
    return list(dict.fromkeys(notes))


def source_code(fit: Fit, language_name: str, name: str, extrapolate: str) -> str:
    language_name = language_name.lower() if isinstance(language_name, str) else language_name
    with Faults() as faults:
        faults.choice("language", language_name, tuple(LANGUAGES))
        faults.choice("extrapolate", extrapolate, tuple(_BEYOND))
        faults.raise_any()
        language = LANGUAGES[language_name]
        is_word = isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,49}", name)
        faults.require(
            is_word and not language.is_reserved(name),
            f"name is {show(name)}; give up to 50 letters, digits and underscores, which start "
            f"with a letter and are no word of {language_name}.",
        )
    require_a_mean(fit)
    writer = _Writer(fit, language, name, extrapolate)
    writer.lines.append(language.define(writer.eta, "0.0"))
    for piece in pieces_of(fit, fit.estimate.design.terms):
        writer.add(piece)
    formula = _mean_formula(fit.spec.link.function)
    function = Function(
        name,
        [Argument(value.code, value.kind == "text") for value in writer.columns.values()],
        [
            line
            for note in _notes(fit, writer.columns, extrapolate)
            for line in language.comment(note)
        ],
        [*writer.lines, ""],
        _without_brackets(Translator.formula(language, formula, eta=Value(writer.eta)).code),
        writer.tables,
        writer.helper if writer.splines else None,
    )
    return "\n".join(language.source(function)) + "\n"
