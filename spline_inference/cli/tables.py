"""The columns that a call needs, from a file or a built-in data set."""

import argparse
import ast
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from .. import datasets
from ..core.checks import listing, suggest
from ..core.errors import InputError
from ..core.progress import progress_bar
from ..formula.expression import parse, standard_names
from ..formula.partitions import Partitions
from ..formula.safety import FUNCTIONS
from ..formula.splines import VARIABLES
from ..formula.syntax import called_name, describe
from ..io.tables import ReadOptions, read_table, stream_table
from .options import READING_FLAGS

# On the command line there is no import, so log(x) means NumPy's.
SCOPE = {name: getattr(np, name) for name in FUNCTIONS}


@dataclass(frozen=True)
class Needs:
    """What a formula reads: the columns of each side, and those that it treats as categories."""

    response: list[str]
    explanatory: list[str]
    categories: list[str]
    simple: bool

    @classmethod
    def of(cls, formula: str) -> "Needs":
        description = describe(formula)
        left, right = (
            [parse(factor.code) for term in side for factor in term.factors]
            for side in (description.lhs_termlist, description.rhs_termlist)
        )
        coded = [
            c.args[0] for c in right if isinstance(c, ast.Call) and called_name(c) == "C" and c.args
        ]
        simple = len(description.rhs_termlist) == 2 and len(right) == 1
        simple = simple and called_name(right[0]) not in (*VARIABLES, "C")
        return cls(_columns(left), _columns(right), _columns(coded), simple)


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


def read(
    source: str, wanted: list[str], categories: list[str], options: ReadOptions
) -> pd.DataFrame:
    if source in datasets.NAMES and not Path(source).is_file():
        return datasets.load(source)
    table, notes = read_table(source, list(dict.fromkeys(wanted)), options, categories)
    for text in notes:
        note(text)
    return table


def count_dropped(table: pd.DataFrame, wanted: list[str], nobs: float) -> None:
    if nobs < len(table):
        incomplete = table.index[table[wanted].isna().any(axis=1)]
        causes = [f"{len(incomplete):,} with a missing value (row {listing(incomplete)})"] * bool(
            len(incomplete)
        )
        if others := len(table) - int(nobs) - len(incomplete):
            causes.append(f"{others:,} with a weight of zero, or where the formula has no value")
        note(f"dropped {len(table) - nobs:,.0f} of {len(table):,} rows: {'; '.join(causes)}.")


def column(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table:
        raise InputError(f"There is no column {name!r}. {suggest(name, table)}")
    return table[name]


class StreamedFile(Partitions):
    """A file that is read in chunks, with a progress bar for each pass."""

    def __init__(
        self, source: str, wanted: list[str], categories: list[str], options: ReadOptions
    ) -> None:
        super().__init__(self._chunks)
        self._arguments = source, list(dict.fromkeys(wanted)), options, categories
        self._rows = self._passes = 0
        self._notes: list[str] = []

    def _chunks(self) -> Iterator[pd.DataFrame]:
        self._rows, self._passes, self._notes = 0, self._passes + 1, []
        with progress_bar(f"Pass {self._passes} over the file") as advance:
            for table in stream_table(*self._arguments, advance, notes=self._notes):
                self._rows += len(table)
                yield table

    def report(self, nobs: float) -> None:
        for text in self._notes:
            note(text)
        if nobs < self._rows:
            note(f"dropped {self._rows - nobs:,.0f} of {self._rows:,} rows (missing, or weight 0).")
