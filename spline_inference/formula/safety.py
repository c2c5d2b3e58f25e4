"""Which expressions from a file may be evaluated without trusting the file."""

import ast
import operator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .expression import Expression, ModuleName

# The functions, and how many arguments each takes: one more would be an array to write into.
_UNARY = (
    "abs absolute fabs sign sqrt cbrt square reciprocal exp exp2 expm1 log log2 log10 log1p sin "
    "cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh radians degrees deg2rad "
    "rad2deg floor ceil trunc rint negative logical_not"
)
_BINARY = "power minimum maximum fmin fmax hypot arctan2 mod round heaviside logical_and logical_or"
FUNCTIONS = (
    dict.fromkeys(_UNARY.split(), 1) | dict.fromkeys(_BINARY.split(), 2) | {"clip": 3, "where": 3}
)
_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_OPERATORS |= {ast.FloorDiv: "floordiv", ast.Mod: "mod"}
_OPERATORS |= {ast.BitAnd: "and_", ast.BitOr: "or_", ast.BitXor: "xor"}


def numpy_name(value: object) -> str | None:
    """Return the name of one of those functions, however it was imported."""
    return next((name for name in FUNCTIONS if getattr(np, name) is value), None)


def is_plain(expression: Expression) -> bool:
    """Whether it has only columns, constants, arithmetic, comparisons, I and those functions."""
    variables, captured = expression.variables, expression.captured

    def is_numpy(name: str) -> bool:
        module = captured.get(name, _NUMPY if name == "np" else None)
        return name not in variables and isinstance(module, ModuleName) and module == _NUMPY

    def most_arguments(function: ast.expr) -> int:
        match function:
            case ast.Attribute(ast.Name(module), name) if is_numpy(module):
                return FUNCTIONS.get(name, 0)
            case ast.Name(name) if name in captured and name not in variables:
                return FUNCTIONS.get(numpy_name(captured[name]) or "", 0)
            case ast.Name("I" | "abs" as name) if name not in variables:
                return 1
            case ast.Name("nested_labels") if "nested_labels" not in (*variables, *captured):
                return 2
        return 0

    def plain(node: ast.expr) -> bool:
        match node:
            case ast.Constant(int() | float() | str()):
                return True
            case ast.Name(name):
                return name in variables or isinstance(captured.get(name), int | float | str)
            case ast.Attribute(ast.Name(module), "pi" | "e"):
                return is_numpy(module)
            case ast.UnaryOp(_, operand):
                return plain(operand)
            case ast.BinOp(left, sign, right):
                return type(sign) in _OPERATORS and plain(left) and plain(right)
            case ast.Compare(left, _, others):
                return all(map(plain, [left, *others]))
            case ast.Call(function, arguments, []):
                return 0 < len(arguments) <= most_arguments(function) and all(map(plain, arguments))
        return False

    simple = not any(isinstance(value, np.ndarray) for value in captured.values())
    return simple and not expression.transforms and plain(expression.tree())


_NUMPY = ModuleName("numpy")


def _bounded(value: Any) -> Any:
    return float(value) if isinstance(value, int) and abs(value) >= 2**63 else value


def _operate(name: str, left: Any, right: Any) -> Any:
    kinds = {np.asarray(side).dtype.kind for side in (left, right)}
    if name in ("mul", "mod", "pow") and kinds & set("OUST"):
        raise TypeError("a loaded fit does this with numbers alone, unless it is trusted")
    if name == "pow" and isinstance(left, int) and isinstance(right, int):
        left = float(left) if abs(float(left) ** right) >= 2**63 else left
    return _bounded(getattr(operator, name)(left, right))


class _Guard(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        sides = [
            ast.Constant(_OPERATORS[type(node.op)]),
            self.visit(node.left),
            self.visit(node.right),
        ]
        return ast.Call(ast.Name("the operator", ast.Load()), sides, [])

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Constant(_bounded(node.value))


@dataclass(eq=False)
class PlainExpression(Expression):
    """Does the same arithmetic, but neither 9**9**9 nor "a" * 10**10 can run away."""

    def _program(self, names: dict[str, Any]) -> ast.expr:
        names |= {name: _bounded(names[name]) for name in self.captured}
        names["the operator"] = _operate
        program: ast.expr = _Guard().visit(self.tree())
        return program
