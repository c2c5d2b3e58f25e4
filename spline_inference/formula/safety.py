"""Which expressions from a file may be evaluated without trusting the file."""

import ast
from dataclasses import dataclass

import numpy as np

from .expression import Expression, ModuleName

# The functions, and how many arguments each takes: one more would be an array to write into.
_ONE = (
    "abs absolute fabs sign sqrt cbrt square reciprocal exp exp2 expm1 log log2 log10 log1p sin "
    "cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh radians degrees deg2rad "
    "rad2deg floor ceil trunc rint negative logical_not"
)
_TWO = "power minimum maximum fmin fmax hypot arctan2 mod round heaviside logical_and logical_or"
FUNCTIONS = (
    dict.fromkeys(_ONE.split(), 1) | dict.fromkeys(_TWO.split(), 2) | {"clip": 3, "where": 3}
)
_BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor)
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)


def numpy_name(value: object) -> str | None:
    """Return the name of one of those functions, however it was imported."""
    return next((name for name in FUNCTIONS if getattr(np, name) is value), None)


def is_plain(expression: Expression) -> bool:
    """Whether it has only columns, constants, arithmetic, comparisons, I and those functions."""
    variables, captured = expression.variables, expression.captured

    def is_numpy(name: str) -> bool:
        return name not in variables and captured.get(name, name == "np" and _NUMPY) == _NUMPY

    def most_arguments(function: ast.expr) -> int:
        match function:
            case ast.Attribute(ast.Name(module), name) if is_numpy(module):
                return FUNCTIONS.get(name, 0)
            case ast.Name(name) if name in captured and name not in variables:
                return FUNCTIONS.get(numpy_name(captured[name]) or "", 0)
            case ast.Name("I" | "abs" as name) if name not in variables:
                return 1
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
            case ast.BinOp(left, operator, right):
                return isinstance(operator, _ARITHMETIC + _BITWISE) and plain(left) and plain(right)
            case ast.Compare(left, _, others):
                return all(map(plain, [left, *others]))
            case ast.Call(function, arguments, []):
                return 0 < len(arguments) <= most_arguments(function) and all(map(plain, arguments))
        return False

    simple = not any(isinstance(value, np.ndarray) for value in captured.values())
    return simple and not expression.transforms and plain(expression.tree())


_NUMPY = ModuleName("numpy")


class _InFloats(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, _ARITHMETIC):
            node.left, node.right = (
                ast.BinOp(side, ast.Mult(), ast.Constant(1.0)) for side in (node.left, node.right)
            )
        return node


@dataclass(eq=False)
class PlainExpression(Expression):
    """Does its arithmetic in floats, so that neither 9**9**9 nor "a" * 10**10 can run away."""

    def tree(self) -> ast.expr:
        tree: ast.expr = _InFloats().visit(super().tree())
        return tree
