"""What a programming language must say, for a fit to be written in it."""

import re
import textwrap
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

Lines = list[str]
_WIDTH = 96


class Argument(NamedTuple):
    name: str
    is_text: bool


class Function(NamedTuple):
    """Its `tables` hold numbers or labels by name. With a `helper`, it calls that for B-splines."""

    name: str
    arguments: list[Argument]
    notes: Lines
    body: Lines
    result: str
    tables: dict[str, Sequence[Any]]
    helper: str | None


class SplineCall(NamedTuple):
    """Sets the `values` of the B-splines that are not zero at x, and the number of the `first`."""

    helper: str
    first: str
    values: str
    knots: str
    n_knots: int
    degree: int
    x: str
    is_straight: bool


def indented(lines: Lines) -> Lines:
    return [f"    {line}" if line else "" for line in lines]


def filled(items: Sequence[str]) -> Lines:
    """Return some items with commas between them, in lines that break only there."""
    lines = [""]
    for item in items:
        if lines[-1] and len(lines[-1]) + len(item) + 2 > _WIDTH:
            lines.append("")
        lines[-1] += f"{item}, "
    return [line.rstrip() for line in lines]


class Language(ABC):
    """Every index counts from zero. `templates` spell functions and operators, by NumPy's names."""

    reserved: ClassVar[frozenset[str]]
    templates: ClassVar[dict[str, str]]
    comment_mark: ClassVar[str]
    end: ClassVar[str] = ";"

    def is_reserved(self, name: str) -> bool:
        return name in self.reserved

    def identifier(self, wanted: str, taken: set[str]) -> str:
        """Return a name that is free, and as like the wanted one as the language allows."""
        letters = unicodedata.normalize("NFKD", wanted).encode("ascii", "ignore").decode()
        stem = re.sub(r"\W+", "_", letters).strip("_")[:50]
        if not stem[:1].isalpha():
            stem = f"x{stem}"
        names = stem, f"{stem}_", *(f"{stem}_{number}_" for number in range(2, len(taken) + 3))
        name = next(name for name in names if name not in taken and not self.is_reserved(name))
        taken.add(name)
        return name

    def comment(self, text: str) -> Lines:
        """Return lines that no text can break out of."""
        printable = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
        return [f"{self.comment_mark} {line}" for line in textwrap.wrap(printable, _WIDTH - 4)]

    def literal(self, value: Any) -> str:
        return self.text(value) if isinstance(value, str) else repr(float(value))

    def call(self, function: str, *arguments: str) -> str:
        return self.templates[function].format(*arguments)

    def entry(self, table: str, index: str) -> str:
        return f"{table}[{index}]"

    def define(self, name: str, value: str) -> str:
        return f"{name} = {value}{self.end}"

    def add(self, name: str, value: str) -> str:
        return f"{name} += {value}{self.end}"

    @abstractmethod
    def text(self, value: str) -> str:
        """Return a string's literal."""

    @abstractmethod
    def loop(self, index: str, count: int, body: Lines) -> Lines: ...

    @abstractmethod
    def return_nan_if(self, condition: str) -> Lines: ...

    @abstractmethod
    def find_level(
        self, name: str, value: str, table: str, levels: Sequence[Any], allows_new: bool
    ) -> Lines:
        """Set a name to a value's place among some levels. A new one comes after them, or fails."""

    @abstractmethod
    def bsplines(self, call: SplineCall) -> Lines: ...

    @abstractmethod
    def source(self, function: Function) -> Lines:
        """Return a whole file."""


def same_names(names: str, prefix: str = "") -> dict[str, str]:
    """Return the templates of functions of one number, which NumPy names alike but for "arc"."""
    return {name: f"{prefix}{name.replace('arc', 'a')}({{0}})" for name in names.split()}


ELEMENTARY = (
    "sqrt exp expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh "
    "arccosh arctanh erfc isnan"
)
