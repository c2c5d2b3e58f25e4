"""The encoding of a text file."""

import codecs
import re

from ..core.errors import InputError
from ..core.extras import require
from .sources import Source

# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
_CODE_PAGES += ["cp932", "cp949", "gb18030", "big5"]
_SAMPLE_BYTES = 1 << 16
_STRAY_BYTES = "spline_inference.stray_bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


def find_encoding(source: Source, given: str | None, notes: list[str]) -> tuple[str, str]:
    """Return the encoding, and the handler for bytes that do not belong to it."""
    if given is not None:
        return given, "strict"
    with source.open() as file:
        start = file.read(4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding, "strict"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be", "strict"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > max(1, len(start) / 20):
        raise InputError(
            f"{source.name} holds binary data; give a CSV, xlsx or Parquet file, or name the "
            "encoding of its text with --encoding."
        )
    sample = _sample_unless_utf8(source)
    if sample is None:
        return "utf-8", "strict"
    text = sample.decode("utf-8", "replace")
    invalid = text.count("\ufffd")
    if sum(not letter.isascii() for letter in text) - invalid >= invalid:
        notes.append("Some bytes are not UTF-8, and were read as cp1252; see --encoding.")
        return "utf-8", _STRAY_BYTES
    encoding = _code_page(sample)
    notes.append(f"The text is not UTF-8, and was read as {encoding}; --encoding names another.")
    return encoding, "strict"


def _sample_unless_utf8(source: Source) -> bytes | None:
    """Return lines that show the encoding, or None if the whole file is UTF-8."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    sample, valid = b"", True
    with source.open() as file:
        while (valid or len(sample) < _SAMPLE_BYTES) and (block := file.read(1 << 20)):
            if len(sample) < _SAMPLE_BYTES and not block.isascii():
                sample += b"".join(line for line in block.splitlines(True) if not line.isascii())
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                valid = False
    if valid and not decoder.getstate()[0]:
        return None
    return sample[: sample.find(b"\n", _SAMPLE_BYTES) + 1 or None]


def _code_page(sample: bytes) -> str:
    # Western text has its accents one or two at a time, and detectors often mistake it.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    western = "\ufffd" not in sample.decode("cp1252", "replace")
    if western and sum(run for run in runs if run > 2) <= sum(runs) / 4:
        return "cp1252"
    purpose = "Guessing an encoding that --encoding does not name"
    detector = require("charset_normalizer", purpose)
    best = detector.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return str(best.encoding) if best else "latin-1"
