"""A formula as it is typed on the command line, and the columns that it needs."""

import ast
import keyword
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..formula.expression import parse, standard_names
from ..formula.safety import FUNCTIONS
from ..formula.smooths import PENALISED
from ..formula.splines import VARIABLES
from ..formula.syntax import called_name, describe, term_name

# On the command line there is no import, so log(x) means NumPy's.
SCOPE = {name: getattr(np, name) for name in FUNCTIONS}


@dataclass(frozen=True)
class Needs:
    """The columns that a formula reads, and how to read them.

    `categories` are coded by levels, `quantities` cannot be text, and `labels` stay text even if
    they look like numbers. `groups` are those of random effects. `simple` means ``y ~ x``.
    """

    response: list[str]
    explanatory: list[str]
    categories: list[str]
    quantities: list[str]
    labels: list[str]
    simple: bool
    penalised: bool
    groups: list[str]

    @classmethod
    def of(cls, formula: str, family: str | None = None) -> "Needs":
        description = describe(formula, family is not None)
        may_be_text = str(family).lower() in ("binomial", "ordinal", "multinomial")
        left, right = (
            [parse(factor.code) for term in side for factor in term.factors]
            for side in (description.lhs_termlist, description.rhs_termlist)
        )
        coded = [
            c.args[0] for c in right if isinstance(c, ast.Call) and called_name(c) == "C" and c.args
        ]
        calls = [node for node in right if isinstance(node, ast.Call)]
        random = [call for call in calls if term_name(call) == "random_effect" and call.args]
        splines = [call for call in calls if term_name(call) in (*VARIABLES, "s")]
        coded += [call.args[0] for call in random]
        simple = len(description.rhs_termlist) == 2 and len(right) == 1
        simple = simple and not (coded or splines or any(term_name(c) in PENALISED for c in calls))
        bare = [
            *(() if may_be_text else left),
            *(right if simple else ()),
            *(argument for call in splines for argument in call.args),
        ]
        quantities = _columns([node for node in bare if not _has_text(node)])
        parts: list[Any] = [node for factor in (*left, *right) for node in ast.walk(factor)]
        labels = _columns([node for node in parts if _names_a_code(node)])
        penalised = any(term_name(call) in PENALISED for call in calls)
        return cls(
            response=_columns(left),
            explanatory=_columns(right),
            categories=_columns(coded),
            quantities=quantities,
            labels=labels,
            simple=simple,
            penalised=penalised,
            groups=_columns([call.args[0] for call in random]),
        )


def _names_a_code(node: Any) -> bool:
    """Whether this compares a column with digits in quotes, or codes it by them, as in "010"."""
    equal = isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq)
    among = isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "isin"
    texts = (getattr(child, "value", None) for child in ast.walk(node))
    digits = any(isinstance(text, str) and re.fullmatch(r"[\d.]+", text) for text in texts)
    return digits and (equal or among or called_name(node) == "C")


def _has_text(tree: ast.expr) -> bool:
    return any(isinstance(getattr(node, "value", None), str) for node in ast.walk(tree))


def with_names_quoted(formula: str) -> str:
    """Write names in backticks, and keywords that stand where a name should, as ``Q("name")``."""
    tokens = re.findall(r"""`[^`]*`|"[^"]*"|'[^']*'|\w+|\S|\s+""", formula)
    places = [place for place, token in enumerate(tokens) if token.strip()]
    after_operand = False
    for place, following in zip(places, [*(tokens[at] for at in places[1:]), ""], strict=False):
        token = tokens[place]
        # Python's own use of a keyword follows an operand, or has one after it.
        leads = re.match(r"""[\w`"'(\[]""", following) or (token, following) == ("not", "-")
        leads = leads and following not in ("if", "else", "and", "or", "in", "is")
        reserved = keyword.iskeyword(token) and token not in ("True", "False", "None")
        is_name = reserved and not (after_operand or leads)
        if is_name or (len(token) > 1 and token[0] == "`"):
            tokens[place] = f"Q({token.strip('`')!r})"
        after_operand = is_name or (not reserved and bool(re.match(r"""[\w`"')\]]""", token)))
    return "".join(tokens)


def _columns(trees: list[ast.expr]) -> list[str]:
    names = []
    for tree in trees:
        nodes = list(ast.walk(tree))
        helpers = [node.func for node in nodes if isinstance(node, ast.Call)]
        helpers += [
            n.value
            for n in nodes
            if isinstance(n, ast.Attribute) and ast.unparse(n.value) in ("np", "si")
        ]
        if isinstance(tree, ast.Call) and called_name(tree) == "C":
            options = [*tree.args[1:], *(keyword.value for keyword in tree.keywords)]
            helpers += [o for o in options if isinstance(o, ast.Name) and o.id in standard_names()]
        names += [node.id for node in nodes if isinstance(node, ast.Name) and node not in helpers]
    return list(dict.fromkeys(names))
