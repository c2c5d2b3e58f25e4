"""The columns that a call needs, from a file or a built-in data set."""

import argparse
import ast
import keyword
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import datasets
from ..core.checks import listing, suggest
from ..core.errors import InputError
from ..core.progress import progress_bar
from ..formula.expression import parse, standard_names
from ..formula.partitions import Partitions
from ..formula.safety import FUNCTIONS
from ..formula.smooths import PENALISED
from ..formula.splines import VARIABLES
from ..formula.syntax import called_name, describe, term_name
from ..io.tables import ReadOptions, read_table, stream_table
from .options import READING_FLAGS

# On the command line there is no import, so log(x) means NumPy's.
SCOPE = {name: getattr(np, name) for name in FUNCTIONS}


@dataclass(frozen=True)
class Needs:
    """What a formula reads: the columns of each side, its categories, and what cannot be text."""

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
        columns = _columns(left), _columns(right), _columns(coded)
        return cls(
            *columns,
            quantities,
            labels,
            simple,
            penalised,
            _columns([call.args[0] for call in random]),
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


def note(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)


def reading_options(options: argparse.Namespace) -> ReadOptions:
    given = {name: getattr(options, name) for name in READING_FLAGS}
    return ReadOptions(**given, missing=tuple(options.missing or ()))


def read(source: str, wanted: list[str], options: ReadOptions, **uses: Any) -> pd.DataFrame:
    if source in datasets.NAMES and not Path(source).is_file():
        return datasets.load(source)
    table, notes = read_table(source, list(dict.fromkeys(wanted)), options, **uses)
    for text in notes:
        note(text)
    return table


def read_like(fit: Any, source: str, needs: Needs, options: ReadOptions) -> pd.DataFrame:
    """Read new data so that each column means what it did in the fit."""
    reader = fit._fit.spec.reader
    bare = [variable for variable in reader.inputs.values() if variable.expression.bare]
    levels = {
        variable.expression.variables[0]: variable.levels for variable in bare if variable.levels
    }
    labels = [*needs.labels, *(name for name, known in levels.items() if isinstance(known[0], str))]
    origins = {variable.expression.variables[0]: variable.axis.origin for variable in bare}
    origins |= {name: ends[0] for name, ends in reader.ranges.items()}
    zones = {name: first.tz for name, first in origins.items() if isinstance(first, pd.Timestamp)}
    zoned = [name for name, zone in zones.items() if zone]
    uses = {
        "categories": [*needs.categories, *levels],
        "labels": labels,
        "quantities": [*needs.quantities, *zones],
    }
    table = read(source, needs.explanatory, options, zoned=zoned, **uses)
    for name, zone in zones.items():
        if name in table and table[name].dtype.kind == "M" and (zone or table[name].dt.tz):
            dates = table[name].dt
            table[name] = (
                dates.tz_convert(zone) if dates.tz else dates.tz_localize(zone, "NaT", "NaT")
            )
            if dates.tz and not zone:
                note(
                    f"Column {name!r} has a time zone, unlike the fit's, and was converted to UTC."
                )
    return table


def count_dropped(table: pd.DataFrame, wanted: list[str], nobs: float) -> None:
    if nobs < len(table):
        incomplete = table.index[table[wanted].isna().any(axis=1)]
        causes = []
        if len(incomplete):
            causes.append(f"{len(incomplete):,} with a missing value (row {listing(incomplete)})")
        if others := len(table) - int(nobs) - len(incomplete):
            causes.append(f"{others:,} with a weight of zero, or where the formula has no value")
        note(f"dropped {len(table) - nobs:,.0f} of {len(table):,} rows: {'; '.join(causes)}.")


def column(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table:
        raise InputError(f"There is no column {name!r}. {suggest(name, table)}")
    return table[name]


class StreamedFile(Partitions):
    """A file that is read in chunks, with a progress bar for each pass."""

    def __init__(self, source: str, wanted: list[str], options: ReadOptions, **uses: Any) -> None:
        super().__init__(self._chunks)
        self._stream = partial(stream_table, source, wanted, options, **uses)
        self._rows = self._passes = 0
        self._notes: list[str] = []

    def _chunks(self) -> Iterator[pd.DataFrame]:
        self._rows, self._passes, self._notes = 0, self._passes + 1, []
        with progress_bar(f"Pass {self._passes} over the file") as advance:
            for table in self._stream(progress=advance, notes=self._notes):
                self._rows += len(table)
                yield table

    def report(self, nobs: float) -> None:
        for text in self._notes:
            note(text)
        if nobs < self._rows:
            note(f"dropped {self._rows - nobs:,.0f} of {self._rows:,} rows (missing, or weight 0).")
