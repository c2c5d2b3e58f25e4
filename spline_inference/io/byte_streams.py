"""Files and standard input as bytes that can be read again, and their format."""

import io
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..core.errors import InputError, SplineError

_UNPACK = "a compressed file; unpack it first"
_SAVE_AGAIN = "; save the table as CSV, xlsx or Parquet"
_FOREIGN = {
    b"\x1f\x8b": _UNPACK,
    b"BZh91AY": _UNPACK,
    b"\xfd7zXZ": _UNPACK,
    b"\x28\xb5\x2f\xfd": _UNPACK,
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password" + _SAVE_AGAIN,
    b"%PDF-": "a PDF document" + _SAVE_AGAIN,
    b"<?xml": "an XML document" + _SAVE_AGAIN,
    b"<!DOCTYPE": "a web page" + _SAVE_AGAIN,
    b"<html": "a web page" + _SAVE_AGAIN,
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
}


class Source:
    """A path, or "-" for standard input. A pipe is held in memory, as it gives its bytes once."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.name = "Standard input" if path == "-" else f"The file {str(path)!r}"
        self.held: bytes | None = None
        try:
            if path == "-":
                if sys.stdin is None or sys.stdin.isatty():
                    raise InputError("Nothing is piped to standard input; give a file's path.")
                self.held = sys.stdin.buffer.read()
            elif stat.S_ISFIFO(mode := os.stat(path).st_mode):
                self.held = Path(path).read_bytes()
            elif not stat.S_ISREG(mode):
                kind = "directory" if stat.S_ISDIR(mode) else "device"
                raise InputError(f"{str(path)!r} is a {kind}; give the path of a data file.")
            self.size = os.path.getsize(path) if self.held is None else len(self.held)
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError(f"{self.name} does not exist; check the path.") from None
        except (OSError, ValueError) as error:
            raise self._unreadable(error) from None

    def _unreadable(self, error: Exception) -> InputError:
        reason = getattr(error, "strerror", None) or error
        return InputError(f"{self.name} cannot be read ({reason}); check its path and permissions.")

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        try:
            with open(self.path, "rb") if self.held is None else io.BytesIO(self.held) as file:
                yield file
        except OSError as error:
            raise self._unreadable(error) from None

    def format(self) -> str:
        """Return "xlsx", "parquet" or "text", by content: extensions are often wrong."""
        with self.open() as file:
            start = file.read(32)
        if not start:
            raise InputError(f"{self.name} is empty; give a header row and rows of data.")
        for signature, description in _FOREIGN.items():
            if start.startswith(signature):
                raise InputError(f"{self.name} is {description}.")
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return "xlsx"
        # A text file may begin with a column called PAR1.
        if start.startswith(b"PAR1") and any(byte < 9 or 13 < byte < 32 for byte in start):
            return "parquet"
        return "text"

    @contextmanager
    def decoding(self, kind: str) -> Iterator[None]:
        """Report a library's failure on a damaged file, which can be of any class."""
        try:
            yield
        except SplineError:
            raise
        except Exception as error:
            reason = " ".join(str(error).split())[:100] or type(error).__name__
            raise InputError(
                f"{self.name} is damaged, or is not {kind} ({reason!r}); save it again, or as CSV."
            ) from error
