"""The quick way through regular lines of text, by pandas' C parser."""

import functools
import io
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from .options import WHITESPACE


def count_regular_lines(data: bytes, delimiter: str, width: int) -> int:
    """Return the number of lines if each is one row of `width` cells, and otherwise 0."""
    if not delimiter.isascii() or b"\0" in data or not data.endswith(b"\n"):
        return 0
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    # The search is slow, and the first character of each line mostly rules it out.
    openings = np.bincount(codes[np.append(0, ends[:-1] + 1)], minlength=256)
    empty_or_comment = rb'\n[ \t"%b]*[\n#]' % re.escape(delimiter).encode()
    suspect = openings[list(f' \t\n"#{delimiter}'.encode())].any()
    if suspect and re.search(empty_or_comment, b"\n" + data):
        return 0
    if b'"' in data and (np.searchsorted(np.flatnonzero(codes == ord('"')), ends) % 2).any():
        return 0
    if delimiter == WHITESPACE:
        blank = (codes == ord(" ")) | (codes == ord("\t")) | (codes == ord("\n"))
        marks, each = np.flatnonzero(~blank[:-1] & blank[1:]), width
    else:
        marks, each = np.flatnonzero(codes == ord(delimiter)), width - 1
    if marks.size != each * ends.size:
        return 0
    if each and ((marks[each - 1 :: each] > ends).any() or (marks[each::each] < ends[:-1]).any()):
        return 0
    return ends.size


@functools.cache
def _exact_floats() -> dict[str, str]:
    """Older pandas drops late digits unless told not to, and newer pandas deprecates the option."""
    probe = ["0.00000000000000000123", "0.00012345678901234567", "0.30000000000000004"]
    parsed = pd.read_csv(io.StringIO("\n".join(probe)), header=None)[0]
    return {} if list(parsed) == list(map(float, probe)) else {"float_precision": "round_trip"}


class IrregularError(Exception):
    """Lines that looked regular did not parse as one row each."""


class PlainBlock:
    """A block of regular lines, parsed when a column is first asked for."""

    def __init__(
        self,
        data: bytes,
        rows: np.ndarray,
        share: float,
        delimiter: str,
        positions: dict[str, int],
        missing: Collection[str],
    ) -> None:
        self.data, self.rows, self.share = data, rows, share
        self.delimiter, self.positions, self.missing = delimiter, positions, missing
        self.parsed: dict[str, pd.DataFrame] = {}

    def _parse(self, positions: Collection[int], **settings: Any) -> pd.DataFrame:
        try:
            frame = pd.read_csv(
                io.BytesIO(self.data),
                sep=r"\s+" if self.delimiter == WHITESPACE else self.delimiter,
                header=None,
                usecols=sorted(set(positions)),
                skipinitialspace=True,
                keep_default_na=False,
                low_memory=False,
                **settings,
            )
        except (ValueError, OverflowError) as error:
            raise IrregularError from error
        if len(frame) != len(self.rows):
            raise IrregularError
        return frame

    def prepare(self, decimal: str) -> pd.DataFrame:
        if decimal not in self.parsed:
            self.parsed[decimal] = self._parse(
                self.positions.values(),
                decimal=decimal,
                na_values=self.missing,
                **_exact_floats(),
            )
        return self.parsed[decimal]

    def cells(self, name: str) -> np.ndarray:
        position = self.positions[name]
        for frame in self.parsed.values():
            column = frame[position]
            if pd.api.types.infer_dtype(column) == "string" and not column.hasnans:
                return column.to_numpy(object)
        return self._parse([position], dtype=object, na_filter=False)[position].to_numpy(object)

    def numbers(self, name: str, decimal: str | None) -> np.ndarray | None:
        if decimal == self.delimiter:
            return None
        try:
            column = self.prepare(decimal or next(iter(self.parsed), "."))[self.positions[name]]
        except IrregularError:
            return None
        if column.dtype.kind not in ("fiu" if decimal else "iu") or np.isinf(column).any():
            return None
        return column.to_numpy(float, copy=True)
