"""The encoding of a text file, as charset-normalizer judges it."""

import codecs

from ..core.errors import InputError
from .byte_streams import Source

# Given more code pages to choose from, the library often mistakes one for another. With ASCII on
# the list it accepts clean UTF-8 at once.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
_SAMPLE_BYTES = 1 << 16


def _sample(source: Source) -> bytes:
    """Return the first block that is not plain ASCII, which may come late in the file."""
    with source.open() as file:
        while block := file.read(_SAMPLE_BYTES):
            if not block.isascii() or b"\0" in block:
                # No character of UTF-8 or UTF-16 is cut in two after a pair of ASCII bytes.
                for _ in range(_SAMPLE_BYTES):
                    if block[-2:].isascii() or not (pair := file.read(2)):
                        break
                    block += pair
                return block
    return b""


def find_encoding(source: Source, notes: list[str]) -> str:
    """Return the encoding, and note it unless it is UTF-8."""
    from charset_normalizer import from_bytes

    # The defaults suit prose, and take a table's signs and punctuation for garbled text.
    matches = from_bytes(
        _sample(source),
        cp_isolation=_ENCODINGS,
        threshold=3,
        chunk_size=16,
        preemptive_behaviour=False,
    )
    plausible = [match.encoding for match in matches]  # The best comes first.
    if not plausible:
        raise InputError(
            f"{source.name} holds binary data, or text that is not UTF-8, UTF-16 or cp1252; give "
            "a CSV, xlsx or Parquet file, or name the encoding of its text with --encoding."
        )
    # Almost any bytes are cp1252, while UTF-8 is hardly ever valid by chance.
    if plausible[0] in ("ascii", "utf_8") or (plausible[0] == "cp1252" and "utf_8" in plausible):
        return "utf-8"
    encoding = codecs.lookup(plausible[0]).name
    notes.append(f"The text was read as {encoding}, not UTF-8; --encoding names another.")
    return encoding
