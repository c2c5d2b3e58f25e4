"""A piece of Python in a formula, with all that it needs to be evaluated again on new data."""

import ast
import builtins
import copy
import importlib
import unicodedata
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..core.checks import suggest
from ..core.errors import InputError
from ..core.frames import aligned, fits_in_floats, in_step, index_of, widened
from .nested_groups import nested_labels

# A longer array is taken for rows of the data, and not for a statistic such as some quantiles.
_LONGEST_STATISTIC = 1_000

_REMEDIES_FOR_R_FUNCTIONS = {
    "offset": "Pass offset= or exposure= to SplineGLM or SplineGAM.",
    "cbind": "Write successes and failures as 's + f ~ terms'.",
}


@cache
def standard_names() -> dict[str, Any]:
    """Return the names that every formula may use without an import."""
    names = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
    return {**vars(builtins), **names, "np": np, "nested_labels": nested_labels}


class _Unquote(ast.NodeTransformer):
    """Turns ``Q("a name")`` into a plain reference to that name."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
                return ast.copy_location(ast.Name(name, ast.Load()), node)
        return self.generic_visit(node)


def identifier(name: str) -> str:
    """Return a name as Python reads it, which turns a micro sign into a Greek mu, for instance."""
    return unicodedata.normalize("NFKC", name)


def parse_as_written(code: str) -> ast.expr:
    """Parse an expression, and give its free names back the spelling that a column would have."""
    code = code.strip()
    tree = ast.parse(code, mode="eval").body
    if code.isascii():
        return tree
    free = free_names(tree)[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in free:
            written = ast.get_source_segment(code, node) or ""
            if identifier(written) == node.id:
                node.id = written
    return tree


def parse(code: str) -> ast.expr:
    try:
        tree: ast.expr = _Unquote().visit(parse_as_written(code))
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(
            f"{code[:80]!r} is not a Python expression ({error}); if a name has spaces or "
            'signs, or is a word of Python such as lambda, write Q("the name").'
        ) from None
    return tree


def _resolved(tree: ast.expr, *known: Container[str]) -> ast.expr:
    """Give Python's spelling to each name that is not known as it is written."""
    for node in (node for node in ast.walk(tree) if isinstance(node, ast.Name)):
        if node.id.isidentifier() and not any(node.id in names for names in known):
            node.id = identifier(node.id)
    return tree


def free_names(tree: ast.AST) -> tuple[list[str], set[str]]:
    """Return the names that an expression reads, and those of them that it calls."""
    nodes = list(ast.walk(tree))
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    names = (node.id for node in nodes if isinstance(node, ast.Name) and node.id not in bound)
    called = {n.func.id for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)}
    return list(dict.fromkeys(names)), called


def numbered_parts(tree: ast.AST) -> dict[ast.AST, int]:
    """Return the parts that may learn from the rows. Saved fits know each by this number."""
    nodes = list(ast.walk(tree))
    parts: list[ast.AST] = [node for node in nodes if isinstance(node, ast.Call)]
    parts += [node for node in nodes if isinstance(node, ast.Subscript | ast.Attribute)]
    return {part: number for number, part in enumerate(parts)}


@dataclass(frozen=True)
class ModuleName:
    """Stands for a module, which cannot be pickled."""

    name: str


class _QuotedNames(ast.NodeTransformer):
    """Turns ``Q(name)``, where the caller's variable holds a column's name, into ``Q("...")``."""

    def __init__(self, scope: Mapping[str, Any]) -> None:
        self.scope, self.changed = scope, False

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Name(name)], []) if isinstance(
                self.scope.get(identifier(name)), str
            ):
                node.args, self.changed = [ast.Constant(self.scope[identifier(name)])], True
        return self.generic_visit(node)


class _Widened(ast.NodeTransformer):
    """Makes arithmetic on the caller's own arrays, as in ``other.u - other.v``, take 64 bits."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        left, right = (
            _call("the width", self.visit(operand)) for operand in (node.left, node.right)
        )
        return ast.BinOp(left, node.op, right)


def same_values(first: Any, second: Any) -> bool:
    """Whether two results of an expression agree, but for rounding."""
    first, second = np.asarray(first), np.asarray(second)
    if first.shape != second.shape:
        return False
    if first.dtype.kind in "fiub" and second.dtype.kind in "fiub":
        size = np.abs(first[np.isfinite(first)].astype(float)).max(initial=0)
        return np.allclose(first, second, rtol=1e-9, atol=1e-12 * max(size, 1e-3), equal_nan=True)
    present = np.asarray(pd.notna(first))
    return np.array_equal(present, pd.notna(second)) and np.array_equal(
        first[present], second[present]
    )


@dataclass(eq=False)
class Expression:
    """Code, the columns that it reads, and a copy of everything else that it names.

    `transforms` holds what each part such as ``center(x)`` or ``x.mean()`` learnt at the fit. With
    that, it is `rowwise` if its value for a row depends on no other row.
    """

    code: str
    variables: list[str]
    captured: dict[str, Any] = field(default_factory=dict)
    transforms: dict[int, dict[str, Any]] = field(default_factory=dict)
    rowwise: bool = True

    @classmethod
    def of(
        cls, code: str, data: Mapping[str, Any], scope: Mapping[str, Any], option: bool
    ) -> "Expression":
        """Resolve each name: a column, else the caller's variable, else a standard name."""
        parse(code)  # This reports a syntax error in our own words.
        quoter = _QuotedNames(scope)
        tree = quoter.visit(parse_as_written(code))
        expression = cls(ast.unparse(tree) if quoter.changed else code, [])
        names, called = free_names(_resolved(parse(expression.code), data, scope))
        for name in names:
            value = scope.get(name)
            if name in data and name not in called:
                expression.variables.append(name)
            elif name in scope and value is not standard_names().get(name, cls):
                mutable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
                value = ModuleName(value.__name__) if isinstance(value, ModuleType) else value
                expression.captured[name] = copy.deepcopy(value) if mutable else value
            elif name not in standard_names() or (name == code and not option):
                kind, known = ("function", standard_names()) if name in called else ("column", data)
                hint = (name in called and _REMEDIES_FOR_R_FUNCTIONS.get(name)) or suggest(
                    name, known
                )
                for column in data:
                    if f"{name}." in str(column) and str(column) in code:
                        hint = f'Write Q("{column}") for a name with a dot.'
                raise InputError(f"There is no {kind} {name!r}. {hint}")
        return expression

    def tree(self) -> ast.expr:
        """Return the parsed code, with each name spelt as in `variables` or `captured`."""
        return _resolved(parse(self.code), self.variables, self.captured)

    @cached_property
    def bare(self) -> bool:
        """Whether this is just a column."""
        return bool(self.variables) and isinstance(parse(self.code), ast.Name)

    def evaluate(self, data: Mapping[str, Any], fitted: pd.Index | None = None) -> Any:
        """Return the value on some rows. Given the labels of those `fitted`, it learns there."""
        if self.bare:
            return data[self.variables[0]]
        columns = {name: widened(data[name]) for name in self.variables}
        return self._run(self._without_overflow(columns, fitted), self.transforms, fitted)

    def _without_overflow(self, columns: dict[str, Any], fitted: pd.Index | None) -> dict[str, Any]:
        """Return integers as floats if that changes the result, but would not for small ones."""
        integer_columns = [
            n
            for n, column in columns.items()
            if column.dtype.kind == "i" and fits_in_floats(column)
        ]

        def as_floats(given: dict[str, Any]) -> dict[str, Any]:
            return given | {name: given[name].astype(float) for name in integer_columns}

        def attempt(given: dict[str, Any]) -> Any:
            try:
                return self._run(given, dict(self.transforms), fitted)
            except InputError:
                return None

        if not integer_columns or (in_floats := attempt(as_floats(columns))) is None:
            return columns
        if (in_integers := attempt(columns)) is None:
            return as_floats(columns)
        small = columns | {name: columns[name] % 3 + 1 for name in integer_columns}
        if same_values(in_floats, in_integers) or not same_values(
            attempt(small), attempt(as_floats(small))
        ):
            return columns
        return as_floats(columns)

    def _program(self, names: dict[str, Any]) -> ast.expr:
        """Return the code with a hook around each part that may need one."""
        tree, columns = self.tree(), set(self.variables)
        numbers = numbered_parts(tree)
        free = set(free_names(tree)[0])

        def hooked(node: Any) -> Any:
            node_names = set(free_names(node)[0]) if node in numbers else set()
            function = names.get(getattr(getattr(node, "func", None), "id", ""))
            if stateful := hasattr(function, "__patsy_stateful_transform__"):
                node.func = _call("the state", ast.Constant(numbers[node]), node.func)
            elif node_names and node_names <= free and not node_names & columns:
                code = ast.Constant(ast.unparse(node))
                return _call("from the caller", _Widened().visit(node), code)
            for name, child in ast.iter_fields(node):
                if isinstance(child, list):
                    setattr(node, name, [hooked(c) if isinstance(c, ast.AST) else c for c in child])
                elif isinstance(child, ast.AST):
                    setattr(node, name, hooked(child))
            if stateful or not node_names or not node_names <= free:
                return node
            later = ast.Lambda(ast.arguments([], [], None, [], [], None, []), node)
            return _call("the memory", ast.Constant(numbers[node]), later)

        program: ast.expr = hooked(tree)
        return program

    def _run(self, columns: dict[str, Any], memory: dict[int, Any], fitted: pd.Index | None) -> Any:
        names = standard_names() | {
            name: importlib.import_module(value.name) if isinstance(value, ModuleName) else value
            for name, value in self.captured.items()
        }
        # The names of the hooks have spaces, so that no variable of the user's can hide them.
        names["the width"] = widened
        names["the state"] = partial(with_state, memory)
        names["the memory"] = partial(_remembered, memory, fitted)
        names["from the caller"] = partial(_from_caller, fitted)
        try:
            program = ast.fix_missing_locations(ast.Expression(self._program(names)))
            with np.errstate(all="ignore"):
                return eval(compile(program, "<formula>", "eval"), names | columns)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.code} cannot be evaluated ({type(error).__name__}: {error}); check it "
                "against the data."
            ) from error


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _from_caller(fitted: pd.Index | None, value: Any, code: str) -> Any:
    """Match a part such as ``other.z`` to the rows, before arithmetic can lose its labels."""
    if fitted is None or getattr(value, "shape", ())[:1] != fitted.shape:
        return value
    return widened(
        value if index_of(value) is None else aligned(in_step(value, fitted), fitted, code)
    )


def _remembered(
    memory: dict[int, Any], fitted: pd.Index | None, number: int, find: Callable
) -> Any:
    """Keep a statistic such as ``x.mean()`` from the fit, so that new data do not change it."""
    if number in memory:
        return memory[number]["value"]
    before, value = set(memory), find()
    if fitted is None:
        return value
    short = isinstance(value, np.ndarray) and value.size <= _LONGEST_STATISTIC
    if pd.api.types.is_scalar(value) or (short and value.shape[:1] != fitted.shape):
        for inner in set(memory) - before:
            del memory[inner]
        memory[number] = {"value": value}
    return value


def with_state(memory: dict[int, Any], number: int, function: Any) -> Callable:
    def call(*args: Any, **kwargs: Any) -> Any:
        # patsy's transforms refuse to be pickled, so their attributes are kept instead.
        state = function.__patsy_stateful_transform__()
        if number not in memory:
            state.memorize_chunk(*args, **kwargs)
            state.memorize_finish()
            memory[number] = vars(state)
        vars(state).update(memory[number])
        return state.transform(*args, **kwargs)

    return call
