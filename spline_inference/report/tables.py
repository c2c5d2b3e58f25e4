"""Tables and notes as text, HTML, LaTeX and CSV. Whatever a cell holds stays text in each."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from statsmodels.iolib.table import SimpleTable

WIDTH = 78
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


@dataclass(frozen=True)
class Table:
    """Cells that are already text. With no header, each row is a label and its value.

    `shown` lists the rows to print when there are too many, and `omitted` explains the rest.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    words: tuple[int, ...] = (0,)
    shown: list[int] | None = None
    omitted: str = ""

    @property
    def visible(self) -> list[list[str]]:
        return self.rows if self.shown is None else [self.rows[place] for place in self.shown]

    @property
    def paired(self) -> list[list[str]]:
        """Labels and values set in two columns."""
        half = (len(self.rows) + 1) // 2
        right = [*self.rows[half:], ["", ""]]
        return [left + right[place] for place, left in enumerate(self.rows[:half])]

    def shortened(
        self, most: int | None, keep: list[int] | None = None, which: str = ""
    ) -> "Table":
        """Return the table with at most `most` rows shown: those in `keep`, or both ends."""
        count = len(self.rows)
        if most is None or count <= most:
            return self
        ends = [*range(most - most // 2), *range(count - most // 2, count)]
        note = f"{most} of {count} rows: {which or 'the first and last'}. max_rows=None shows all."
        return replace(self, shown=sorted(keep[:most]) if keep else ends, omitted=note)


class _TextTable(SimpleTable):
    """statsmodels' table, which by itself would write a cell into markup as it is."""

    def _escaped(self, escape: Callable[[str], str]) -> SimpleTable:
        rows = [[escape(str(cell)) for cell in row] for row in self.data]
        return SimpleTable(rows, title=escape(self.title or ""))

    def as_html(self, **options: Any) -> str:
        return str(self._escaped(html.escape).as_html(**options))

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        table = self._escaped(latex)
        return str(table.as_latex_tabular(center, **{"replacements": {}, **options}))

    def as_csv(self, **options: Any) -> str:
        return str(
            self._escaped(lambda cell: _csv([[cell]])[:-1] if cell else "").as_csv(**options)
        )


@dataclass
class Summary:
    """A printable summary, with the output methods of statsmodels' ``Summary``."""

    title: str
    parts: list[Table]
    notes: list[str] = field(default_factory=list)

    @property
    def tables(self) -> list[SimpleTable]:
        """The tables, whole, as statsmodels objects."""
        return [
            _TextTable([part.header, *part.rows] if part.header else part.paired, title=part.title)
            for part in self.parts
        ]

    @classmethod
    def _joined(cls, title: str, summaries: Mapping[str, "Summary"]) -> "Summary":
        parts = [
            replace(part, title=f"{name}: {part.title or 'Fit'}")
            for name, summary in summaries.items()
            for part in summary.parts
        ]
        notes = dict.fromkeys(note for summary in summaries.values() for note in summary.notes)
        return cls(title, parts, list(notes))

    def as_text(self) -> str:
        """Return plain text, at most 80 columns wide."""
        lines = [_one_line(self.title).center(WIDTH)]
        for part in self.parts:
            lines += ["=" * WIDTH, *_wrap(part.title)]
            lines += _text_grid(part) if part.header else _text_pairs(part)
            lines += _wrap(part.omitted)
        lines.append("=" * WIDTH)
        for number, note in enumerate(self.notes, 1):
            lines += _wrap(f"[{number}] {note}", "    ")
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """Return an HTML fragment."""
        blocks = [f"<p><strong>{html.escape(self.title)}</strong></p>"]
        blocks += [table_html(part) for part in self.parts]
        return "\n".join(blocks + [f"<p>{html.escape(note)}</p>" for note in self.notes])

    def as_latex(self) -> str:
        """Return LaTeX, which needs the ``booktabs`` package."""
        lines = [r"\begin{center}", rf"\textbf{{{latex(self.title)}}}", ""]
        for part in self.parts:
            rows = part.visible if part.header else part.paired
            layout = "".join("l" if at in part.words else "r" for at in range(len(part.header)))
            lines += [r"\medskip " + latex(part.title), ""] if part.title else []
            lines += [rf"\begin{{tabular}}{{{layout or 'lrlr'}}}", r"\toprule"]
            lines += [_latex_row(part.header), r"\midrule"] if any(part.header) else []
            lines += [*map(_latex_row, rows), r"\bottomrule", r"\end{tabular}", ""]
            lines += [latex(part.omitted), ""] if part.omitted else []
        return "\n".join([*lines, r"\end{center}", *(f"\n{latex(note)}" for note in self.notes)])

    def as_csv(self) -> str:
        """Return comma-separated text, with every row of every table."""
        rows = [[self.title]]
        for part in self.parts:
            rows += [[], *filter(any, [[part.title], part.header]), *part.rows]
        return _csv([*rows, [], *([note] for note in self.notes)])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _csv(rows: list[list[str]]) -> str:
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return output.getvalue()


def inert(cell: str) -> str:
    """Mark text that a spreadsheet would run as a formula."""
    try:
        float(cell)
    except ValueError:
        return "'" + cell if re.match(r"\s*[-=+@]|[\t\r]", cell) else cell
    return cell


def table_html(table: Table) -> str:
    def cells(row: list[str], tag: str) -> str:
        words = table.words if table.header else (0, 2)
        return "".join(
            f'<{tag} style="text-align:{"left" if at in words else "right"}">'
            f"{html.escape(cell)}</{tag}>"
            for at, cell in enumerate(row)
        )

    lines = ['<table class="simpletable">']
    lines += [f"<caption>{html.escape(table.title)}</caption>"] if table.title else []
    lines += [f"<thead><tr>{cells(table.header, 'th')}</tr></thead>"] if any(table.header) else []
    lines += [
        f"<tr>{cells(row, 'td')}</tr>" for row in (table.visible if table.header else table.paired)
    ]
    return "\n".join([*lines, "</table>", *([f"<p>{table.omitted}</p>"] if table.omitted else [])])


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _wrap(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(_one_line(text), WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _text_pairs(table: Table) -> list[str]:
    half = WIDTH // 2 - 2
    long = [row for row in table.rows if len(row[0]) + len(row[1]) + 2 > half]
    lines = [line for label, value in long for line in _wrap(f"{label}: {value}", "    ")]
    for row in replace(table, rows=[row for row in table.rows if row not in long]).paired:
        sides = (
            f"{label}:{_one_line(value):>{half - len(label) - 1}}" if label else ""
            for label, value in (row[:2], row[2:])
        )
        lines.append("    ".join(sides))
    return lines


def _text_grid(table: Table) -> list[str]:
    rows = [[_one_line(cell) for cell in row] for row in [table.header, *table.visible]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    # Words that do not fit get a line of their own, so that the numbers stay in their columns.
    for at in sorted(table.words, key=widths.__getitem__, reverse=True):
        excess = sum(widths) + len(widths) - 1 - WIDTH
        widths[at] = max(widths[at] - max(excess, 0), len(table.header[at]))
    gap = max(1, (WIDTH - sum(widths)) // max(len(widths) - 1, 1))
    lines = []
    for row in rows:
        spilled = [at for at in table.words if len(row[at]) > widths[at]]
        cells = (
            ("" if at in spilled else cell).ljust(width) if at in table.words else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        lines += [line for at in spilled if at == 0 for line in _wrap(row[at], "  ")]
        lines.append((" " * min(gap, 12)).join(cells))
        lines += [line for at in spilled if at > 0 for line in _wrap("      " + row[at], "      ")]
    return [lines[0], "-" * WIDTH, *lines[1:]]


def latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in _one_line(text))


def _latex_row(row: list[str]) -> str:
    return " & ".join(map(latex, row)) + r" \\"
