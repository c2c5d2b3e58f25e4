"""Splits a formula into terms and factors, within limits that keep that quick."""

import ast
import itertools
import math
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import patsy
from patsy.parse_formula import parse_formula

from ..core.checks import show
from ..core.errors import InputError
from ..core.limits import MAX_FORMULA_LENGTH, MAX_FORMULA_NESTING, MAX_FORMULA_TERMS
from .expression import parse, parse_as_written
from .smooths import PENALISED
from .splines import VARIABLES

# The recursion limit belongs to the process, so threads take turns to raise it and to put it back.
_RECURSION_LOCK = threading.RLock()


def describe(formula: Any, pair: bool = False) -> patsy.ModelDesc:
    """Return patsy's reading of a formula with one response, which may be a `pair` of columns."""
    if not isinstance(formula, str):
        raise InputError(f"formula is {show(formula)}; give text such as 'y ~ bspline(x, 4)'.")
    if len(formula) > MAX_FORMULA_LENGTH:
        raise InputError(
            f"The formula has {len(formula):,} characters, and the limit is "
            f"{MAX_FORMULA_LENGTH:,}; put long lists of knots in variables."
        )
    depth = max(itertools.accumulate((sign in "([{") - (sign in ")]}") for sign in " " + formula))
    if depth > MAX_FORMULA_NESTING:
        raise InputError(
            f"The formula nests {depth} brackets, and the limit is {MAX_FORMULA_NESTING}; "
            "compute the inner parts as columns."
        )
    try:
        with _RECURSION_LOCK, _room_to_recurse():
            if _most_terms(parse_formula(formula).args[-1]) > MAX_FORMULA_TERMS:
                raise RecursionError
            description = patsy.ModelDesc.from_formula(formula)
    except RecursionError:
        raise InputError(
            f"The formula may expand to more than {MAX_FORMULA_TERMS} terms, which is the limit; "
            "list the terms that are wanted."
        ) from None
    except Exception as error:  # patsy lets the tokenizer's errors and its own assertions through
        raise InputError(f"The formula cannot be read; write it as 'y ~ terms'. {error}") from None
    responses = [len(term.factors) for term in description.lhs_termlist]
    has_response = responses == [1] or (pair and responses == [1, 1])
    if not has_response or not description.rhs_termlist:
        raise InputError(f"The formula is {show(formula)}; write one response, then ~, then terms.")
    return description


@contextmanager
def _room_to_recurse() -> Iterator[None]:
    """patsy goes two calls deeper for each term of a sum."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + 4 * MAX_FORMULA_TERMS)
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)


def _most_terms(node: Any) -> int:
    """Return an upper bound on the number of terms to which a parsed formula expands."""
    counts = [_most_terms(argument) for argument in node.args]
    if len(counts) < 2:
        return sum(counts) if counts else int(node.type not in ("ZERO", "ONE"))
    left, right = counts
    if node.type == "**":
        exponent = getattr(node.args[1].token, "extra", "1")
        power = min(int(exponent), left) if str(exponent).isdigit() else 1
        count = sum(math.comb(left, size + 1) for size in range(power))
    else:
        count = {"*": left + right + left * right, ":": left * right, "-": left}.get(
            node.type, left + right
        )
    return min(count, MAX_FORMULA_TERMS + 1)


def called_name(node: ast.AST) -> str | None:
    """Return the name that a call ends in: ``bspline`` for ``si.bspline(x)`` too."""
    match node:
        case ast.Call(ast.Name(name)) | ast.Call(ast.Attribute(_, name)):
            return name
    return None


def term_name(node: Any) -> str | None:
    """Return the term that a call names. Anybody's method may be called s, so that needs si."""
    name = called_name(node)
    if name in PENALISED:
        spellings = name, f"si.{name}", f"spline_inference.{name}"
        return name if ast.unparse(node.func) in spellings else None
    return name if name in VARIABLES else None


def tidy(code: str) -> str:
    """Return code in one spelling, however a formula engine spaced and quoted it."""
    return ast.unparse(parse_as_written(code))


def split_call(
    code: str, shadowed: Collection[str] = ()
) -> tuple[str | None, list[str], dict[str, str]]:
    """Return the name and the arguments' code of a spline term or of ``C``, else no name.

    A bare call of a name in `shadowed` is to the caller's own function.
    """
    tree = parse(code)

    def is_ours(node: Any) -> bool:
        bare = getattr(getattr(node, "func", None), "id", None)
        return bare not in shadowed and term_name(node) is not None

    for inner in itertools.islice(ast.walk(tree), 1, None):
        if is_ours(inner):
            raise InputError(
                f"{code} has a spline term inside another expression; let it stand alone, and "
                "multiply it with : or *."
            )
    name = called_name(tree)
    if name != "C" and not is_ours(tree):
        return None, [], {}
    call = parse_as_written(code)
    assert isinstance(call, ast.Call)
    if any(isinstance(a, ast.Starred) for a in call.args) or not all(k.arg for k in call.keywords):
        raise InputError(f"In {code}: * and ** cannot be used; write each argument out.")
    keywords = {str(keyword.arg): ast.unparse(keyword.value) for keyword in call.keywords}
    return name, [ast.unparse(argument) for argument in call.args], keywords
