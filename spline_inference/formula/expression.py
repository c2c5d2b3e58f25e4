"""A piece of Python in a formula, with all that it needs to be evaluated again on new data."""

import ast
import builtins
import copy
import importlib
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..core.checks import suggest
from ..core.errors import InputError


@cache
def standard_names() -> dict[str, Any]:
    """Return the names that every formula may use without an import."""
    names = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
    return {**vars(builtins), **names, "np": np}


class _Unquote(ast.NodeTransformer):
    """Turns ``Q("a name")`` into a plain reference to that name."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
                return ast.copy_location(ast.Name(name, ast.Load()), node)
        return self.generic_visit(node)


def parse(code: str) -> ast.expr:
    try:
        tree: ast.expr = _Unquote().visit(ast.parse(code.strip(), mode="eval").body)
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(
            f"{code[:80]!r} is not a Python expression ({error}); write a name with spaces or "
            'signs as Q("the name").'
        ) from None
    return tree


def free_names(tree: ast.AST) -> tuple[list[str], set[str]]:
    """Return the names that an expression reads, and those of them that it calls."""
    nodes = list(ast.walk(tree))
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    names = (node.id for node in nodes if isinstance(node, ast.Name) and node.id not in bound)
    called = {n.func.id for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)}
    return list(dict.fromkeys(names)), called


@dataclass(frozen=True)
class ModuleName:
    """Stands for a module, which cannot be pickled."""

    name: str


@dataclass(eq=False)
class Expression:
    """Code, the columns that it reads, and a copy of everything else that it names.

    `transforms` holds what each call such as ``center(x)`` or ``x.mean()`` learnt at the fit.
    """

    code: str
    variables: list[str]
    captured: dict[str, Any] = field(default_factory=dict)
    transforms: dict[int, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def learn(
        cls, code: str, data: dict[str, Any], scope: Mapping[str, Any], rows: int | None
    ) -> "Expression":
        """Resolve each name: a column, else the caller's variable, else a standard name.

        A caller's array with a value for each row counts as a column, and is added to `data`.
        With no `rows`, the code is an option and not a variable.
        """
        expression = cls(code, [])
        names, called = free_names(parse(code))
        for name in names:
            value = scope.get(name)
            if (
                name not in data
                and isinstance(value, np.ndarray | pd.Series)
                and value.shape[:1] == (rows,)
            ):
                data[name] = value
            if name in data and name not in called:
                expression.variables.append(name)
            elif name in scope and value is not standard_names().get(name, cls):
                plain = isinstance(value, list | dict | set | np.ndarray)
                value = ModuleName(value.__name__) if isinstance(value, ModuleType) else value
                expression.captured[name] = copy.deepcopy(value) if plain else value
            elif name not in standard_names() or (rows is not None and name == code):
                kind, known = ("function", standard_names()) if name in called else ("column", data)
                raise InputError(f"There is no {kind} {name!r}. {suggest(name, known)}")
        return expression

    @property
    def bare(self) -> bool:
        """Whether this is just a column."""
        return bool(self.variables) and isinstance(parse(self.code), ast.Name)

    def tree(self) -> ast.expr:
        return parse(self.code)

    def evaluate(self, data: Mapping[str, Any]) -> Any:
        names = standard_names() | {
            name: importlib.import_module(value.name) if isinstance(value, ModuleName) else value
            for name, value in self.captured.items()
        }
        tree = self.tree()
        calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
        for number, call in enumerate(calls):
            function = names.get(call.func.id) if isinstance(call.func, ast.Name) else None
            if hasattr(function, "__patsy_stateful_transform__"):
                call.func = ast.Name(f"transform {number}", ast.Load())
                names[call.func.id] = self._stateful(number, function)
            elif set(free_names(call)[0]) & set(self.variables):
                call.func = ast.Call(ast.Name(f"remember {number}", ast.Load()), [call.func], [])
                names[f"remember {number}"] = partial(self._remembering, number)
        names |= {name: data[name] for name in self.variables}
        try:
            with np.errstate(all="ignore"):
                program = ast.fix_missing_locations(ast.Expression(tree))
                return eval(compile(program, "<formula>", "eval"), names)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.code} cannot be evaluated ({type(error).__name__}: {error}); check it "
                "against the data."
            ) from error

    def _remembering(self, number: int, function: Any) -> Any:
        """Keep a statistic such as ``x.mean()`` from the fit, so that new data do not change it."""

        def call(*args: Any, **kwargs: Any) -> Any:
            if number in self.transforms:
                return self.transforms[number]["value"]
            value = function(*args, **kwargs)
            if isinstance(value, numbers.Number | pd.Timestamp | pd.Timedelta):
                self.transforms[number] = {"value": value}
            return value

        return call

    def _stateful(self, number: int, function: Any) -> Any:
        def call(*args: Any, **kwargs: Any) -> Any:
            # patsy's transforms refuse to be pickled, so their attributes are kept instead.
            state = function.__patsy_stateful_transform__()
            if number not in self.transforms:
                state.memorize_chunk(*args, **kwargs)
                state.memorize_finish()
                self.transforms[number] = vars(state)
            vars(state).update(self.transforms[number])
            return state.transform(*args, **kwargs)

        return call
