"""A formula's transforms, such as ``np.log(x)``, in another language."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, NoReturn

import numpy as np
import patsy

from ..core.errors import NotApplicableError
from ..formula.expression import Expression, ModuleName, numbered_parts, parse, with_state
from ..formula.safety import numpy_name
from .language import Language

_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=="}
_AS_FUNCTIONS = {ast.Pow: "power", ast.Mod: "mod", ast.FloorDiv: "floor_divide"}
_LOGICAL = {ast.BitAnd: "logical_and", ast.BitOr: "logical_or"}
_AFFINE = {"center": patsy.center, "standardize": patsy.standardize, "scale": patsy.scale}
# Functions that are spelt in terms of others, with the arguments a, b and c.
_DEFINITIONS = {
    "I": "a",
    "absolute": "np.abs(a)",
    "fabs": "np.abs(a)",
    "negative": "-a",
    "square": "a ** 2",
    "reciprocal": "1 / a",
    "exp2": "2 ** a",
    "sign": "1.0 * (a > 0) - (a < 0)",
    "cbrt": "np.sign(a) * np.abs(a) ** (1 / 3)",
    "radians": "a * (np.pi / 180)",
    "deg2rad": "np.radians(a)",
    "degrees": "a * (180 / np.pi)",
    "rad2deg": "np.degrees(a)",
    "floor_divide": "np.floor(a / b)",
    "clip": "np.minimum(np.maximum(a, b), c)",
}


class Value(NamedTuple):
    """Code that can stand as an operand, and its `kind`: number, truth or text."""

    code: str
    kind: str = "number"


@dataclass(frozen=True, eq=False)
class Translator:
    """Translates one expression, given the `values` of its columns."""

    language: Language
    expression: Expression
    values: Mapping[str, Value]

    @classmethod
    def formula(cls, language: Language, code: str, **values: Value) -> Value:
        """Return a formula of our own in some values."""
        return cls(language, Expression(code, list(values)), values).result()

    @cached_property
    def _tree(self) -> ast.expr:
        return self.expression.tree()

    @cached_property
    def _numbers(self) -> dict[ast.AST, int]:
        return numbered_parts(self._tree)

    def result(self) -> Value:
        if not self.expression.rowwise:
            self._refuse(self._tree)
        return self._value(self._tree)

    def _refuse(self, node: ast.AST) -> NoReturn:
        part = ast.unparse(node)
        where = "" if part == ast.unparse(self._tree) else f", in {self.expression.code},"
        raise NotApplicableError(
            f"{part}{where} cannot be translated; compute it as a column before fitting, so that "
            "it becomes an argument."
        )

    def _constant(self, value: Any, node: ast.AST) -> Value:
        if isinstance(value, str):
            return Value(self.language.text(value), "text")
        if not (isinstance(value, Real | np.bool_) and np.isfinite(float(value))):
            self._refuse(node)
        code = self.language.literal(value)
        return Value(f"({code})" if code.startswith("-") else code)

    def as_number(self, value: Value, node: ast.AST) -> str:
        if value.kind == "text":
            self._refuse(node)
        return self.language.call("as_number", value.code) if value.kind == "truth" else value.code

    def _is_numpy(self, node: ast.AST) -> bool:
        if not isinstance(node, ast.Name) or node.id in self.expression.variables:
            return False
        usual = ModuleName("numpy") if node.id == "np" else None
        module = self.expression.captured.get(node.id, usual)
        return isinstance(module, ModuleName) and module.name == "numpy"

    def _value(self, node: ast.AST) -> Value:
        memory = self.expression.transforms.get(self._numbers.get(node, -1), {})
        if set(memory) == {"value"}:  # A statistic of the fitted rows, such as x.mean().
            return self._constant(memory["value"], node)
        match node:
            case ast.Constant(value):
                return self._constant(value, node)
            case ast.Name(name) if name in self.expression.variables:
                return self.values[name]
            case ast.Name(name):
                return self._constant(self.expression.captured.get(name), node)
            case ast.Attribute(module, "pi" | "e" as name) if self._is_numpy(module):
                return self._constant(getattr(np, name), node)
            case ast.UnaryOp(ast.Invert(), operand):
                return self._apply("logical_not", [self._value(operand)], node)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                number = self.as_number(self._value(operand), node)
                return Value(f"(-{number})" if isinstance(sign, ast.USub) else number)
            case ast.BinOp(left, sign, right):
                return self._binary(self._value(left), type(sign), self._value(right), node)
            case ast.Compare(left, [sign], [right]):
                return self._compared(self._value(left), type(sign), self._value(right), node)
            case ast.Call(function, [x, ast.Constant(None), high], []) if self._is_clip(function):
                return self._apply("minimum", [self._value(x), self._value(high)], node)
            case ast.Call(function, [x, low, ast.Constant(None)], []) if self._is_clip(function):
                return self._apply("maximum", [self._value(x), self._value(low)], node)
            case ast.Call(function, arguments, []):
                return self._called(function, list(map(self._value, arguments)), node)
        self._refuse(node)

    def _binary(self, left: Value, sign: Any, right: Value, node: ast.AST) -> Value:
        if function := (_AS_FUNCTIONS | _LOGICAL).get(sign):
            return self._apply(function, [left, right], node)
        if sign is ast.Add and left.kind == right.kind == "truth":
            return self._apply("logical_or", [left, right], node)  # As NumPy has it.
        if sign not in _ARITHMETIC:
            self._refuse(node)
        first, second = (self.as_number(side, node) for side in (left, right))
        return Value(f"({first} {_ARITHMETIC[sign]} {second})")

    def _compared(self, left: Value, sign: Any, right: Value, node: ast.AST) -> Value:
        if left.kind == right.kind == "text" and sign in (ast.Eq, ast.NotEq):
            same = Value(self.language.call("same_text", left.code, right.code), "truth")
            return same if sign is ast.Eq else self._apply("logical_not", [same], node)
        first, second = (self.as_number(side, node) for side in (left, right))
        if sign is ast.NotEq:
            return Value(self.language.call("not_equal", first, second), "truth")
        if sign not in _COMPARISONS:
            self._refuse(node)
        return Value(f"({first} {_COMPARISONS[sign]} {second})", "truth")

    def _numpy_name(self, function: ast.expr) -> str | None:
        """Return NumPy's name for a function, however it was imported."""
        match function:
            case ast.Attribute(module, name) if self._is_numpy(module):
                return name
            case ast.Name(name) if name in self.expression.captured:
                return numpy_name(self.expression.captured[name])
        return None

    def _is_clip(self, function: ast.expr) -> bool:
        return self._numpy_name(function) == "clip"

    def _called(self, function: ast.expr, arguments: list[Value], node: ast.AST) -> Value:
        if (in_numpy := self._numpy_name(function)) is not None:
            return self._apply(in_numpy, arguments, node)
        match function:
            case ast.Name(name) if name in self.expression.captured:
                self._refuse(node)  # It is the user's own.
            case ast.Name("I" | "abs" as name):
                return self._apply(name, arguments, node)
            case ast.Name(name) if name in _AFFINE and len(arguments) == 1:
                learnt = with_state(self.expression.transforms, self._numbers[node], _AFFINE[name])
                # Over so long an interval the intercept is negligible, so the slope is exact.
                at_zero, far = learnt(np.array([0.0, 2.0**100]))
                slope, level = (self._constant(x, node) for x in (far / 2.0**100, at_zero))
                return self.formula(self.language, "a * b + c", a=arguments[0], b=slope, c=level)
        self._refuse(node)

    def _apply(self, function: str | None, arguments: list[Value], node: ast.AST) -> Value:
        if function in _DEFINITIONS:
            code = _DEFINITIONS[function]
            names = [
                n.id for n in ast.walk(parse(code)) if isinstance(n, ast.Name) and n.id != "np"
            ]
            if len(arguments) != len(set(names)) or any(a.kind == "text" for a in arguments):
                self._refuse(node)
            return self.formula(self.language, code, **dict(zip("abc", arguments, strict=False)))
        template = self.language.templates.get(function or "", "")
        if len(arguments) != sum(f"{{{place}}}" in template for place in range(3)) or not template:
            self._refuse(node)
        assert function is not None
        is_logical = function.startswith("logical")
        # This many leading arguments must be truth values.
        if is_logical:
            truths = len(arguments)
        elif function == "where":
            truths = 1
        else:
            truths = 0
        if any(argument.kind != "truth" for argument in arguments[:truths]):
            self._refuse(node)
        codes = [argument.code for argument in arguments[:truths]]
        codes += [self.as_number(argument, node) for argument in arguments[truths:]]
        is_truth = is_logical or function in ("isnan", "not_equal")
        return Value(self.language.call(function, *codes), "truth" if is_truth else "number")


def text_columns(expression: Expression) -> set[str]:
    """Return the columns that an expression compares with a string."""
    names = set()
    for node in ast.walk(expression.tree()):
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        if any(isinstance(side, ast.Constant) and isinstance(side.value, str) for side in sides):
            names |= {side.id for side in sides if isinstance(side, ast.Name)}
    return names
