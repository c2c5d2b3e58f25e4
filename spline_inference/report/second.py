"""The summary in statsmodels' second format."""

from typing import Any

import pandas as pd
from statsmodels.iolib import summary2

from .summary import COEFFICIENTS
from .tables import Summary, Table


class _TextSummary(summary2.Summary):
    """statsmodels would write names into markup as they are, so our own tables write that."""

    def _as_ours(self) -> Summary:
        parts = []
        for table, style in zip(self.tables, self.settings, strict=True):
            form = style["float_format"]
            frame = table.reset_index(names="") if style["index"] else table
            rows = [
                [form % cell if isinstance(cell, float) else str(cell) for cell in row]
                for row in frame.values
            ]
            parts.append(Table("", [str(name) if style["header"] else "" for name in frame], rows))
        return Summary(self.title or "", parts, self.extra_txt)

    def as_html(self) -> str:
        return self._as_ours().as_html()

    def as_latex(self, label: Any = "") -> str:
        return f"\\begin{{table}}\n\\label{{{label}}}\n{self._as_ours().as_latex()}\n\\end{{table}}"


def second_format(
    first: Summary, coefficients: pd.DataFrame, float_format: str
) -> summary2.Summary:
    second = _TextSummary()
    second.add_title(first.title)
    for part in first.parts:
        if part.title == COEFFICIENTS:
            second.add_df(coefficients, float_format=float_format)
        elif part.header:
            second.add_df(pd.DataFrame(part.rows, columns=part.header), index=False)
        else:
            second.add_df(pd.DataFrame(part.paired), index=False, header=False, align="l")
    for note in first.notes:
        second.add_text(note)
    return second
