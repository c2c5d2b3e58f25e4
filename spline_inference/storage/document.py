"""The file of a saved fit: its envelope, its version, and the limits on reading one."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..core import limits
from ..core.checks import show
from ..core.errors import NotApplicableError, SavedFitError, enough_memory
from ..core.files import as_path, write_whole
from .arrays import MOST_LISTED, declared_size, is_packed, listed, packed
from .later_releases import UnknownKindError
from .migration import migrated

FORMAT, VERSION = "spline-inference fit", 3
# What a record may name in "$requires", since a release that ignored it would answer wrongly.
_FEATURES = ("products", "missing", "variance factors")
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


def _encoded(record: Any, **options: Any) -> bytes:
    return json.dumps(record, separators=(",", ":"), default=listed, **options).encode()


def _checksum(fit: Any) -> str:
    return hashlib.sha256(_encoded(fit, sort_keys=True)).hexdigest()


def _objects(record: Any) -> Iterator[dict[str, Any]]:
    """Yield every JSON object in a record, itself included."""
    if isinstance(record, dict):
        yield record
        record = list(record.values())
    if isinstance(record, list):
        for item in record:
            if isinstance(item, dict | list):
                yield from _objects(item)


def _exceeded_entry_limit(arrays: Iterable[dict[str, Any]]) -> str | None:
    """Say whether arrays pass their limit, from their shapes alone."""
    if sum(map(declared_size, arrays)) > limits.MAX_SAVED_ENTRIES:
        return f"has more than the limit of {limits.MAX_SAVED_ENTRIES:,} entries in its arrays"
    return None


def _exceeded_limit(content: bytes) -> str | None:
    """Say which limit a file passes, without parsing it."""
    if len(content) > limits.MAX_SAVED_BYTES:
        return f"is larger than the limit of {limits.MAX_SAVED_BYTES:,} bytes"
    if content.count(b",") + content.count(b'"') > limits.MAX_SAVED_VALUES:
        return f"has more than the limit of {limits.MAX_SAVED_VALUES:,} values"
    others = bytes(set(range(256)) - set(b"[]{}"))
    brackets = _STRING.sub(b"", content).translate(None, others)
    signs = np.frombuffer(brackets[: 2 * limits.MAX_SAVED_CONTAINERS], dtype=np.uint8)
    depths = np.cumsum(np.where(np.isin(signs, list(b"[{")), 1, -1))
    if depths.max(initial=0) > limits.MAX_SAVED_NESTING:
        return f"is nested deeper than the limit of {limits.MAX_SAVED_NESTING} levels"
    if len(brackets) > signs.size:
        return f"has more than the limit of {limits.MAX_SAVED_CONTAINERS:,} lists and objects"
    return None


def write_document(path: Any, fit: dict[str, Any]) -> Path:
    """Write the record of a fit, whose large arrays are packed in place."""
    large = [
        record
        for record in _objects(fit)
        if isinstance(record.get("values"), np.ndarray) and record["values"].size > MOST_LISTED
    ]
    if not (excess := _exceeded_entry_limit(large)):
        with enough_memory("Saving this fit", "use fewer knots, or pickle it"):
            for record in large:
                record["packed"] = packed(record.pop("values"))
            head = {"format": FORMAT, "version": VERSION, "checksum": _checksum(fit)}
            content = _encoded(head | {"fit": fit}, allow_nan=False) + b"\n"
            excess = _exceeded_limit(content)
    if excess:
        raise NotApplicableError(f"The saved fit {excess}; use fewer knots, or pickle the fit.")
    return write_whole(path, content)


@contextmanager
def damage_named(path: Any) -> Iterator[None]:
    """Report any failure to make sense of a record, which can be of any class."""
    try:
        yield
    except SavedFitError:
        raise
    except UnknownKindError as error:
        raise SavedFitError(
            f"{path} needs {error}, which this release does not know; upgrade spline-inference."
        ) from None
    except MemoryError:
        raise SavedFitError(f"{path} needs more memory than is free; see the limits.") from None
    except Exception as error:
        raise SavedFitError(
            f"{path} is damaged ({type(error).__name__}: {str(error)[:200]}). Save the fit again."
        ) from error


def read_document(path: Any) -> Any:
    """Return the record of the fit in a file, in the current version of the format."""
    file = as_path(path)
    try:
        if (size := file.stat().st_size) > limits.MAX_SAVED_BYTES:
            raise SavedFitError(
                f"{file} is larger than the limit of {limits.MAX_SAVED_BYTES:,} bytes."
            )
        with file.open("rb") as opened:
            content = opened.read(size or limits.MAX_SAVED_BYTES + 1)  # A pipe has no size.
    except OSError as error:
        raise SavedFitError(f"{file} cannot be read ({error.strerror}); check the path.") from error
    if excess := _exceeded_limit(content):
        raise SavedFitError(f"{file} {excess}, so save() did not write it.")
    try:
        document = json.loads(content.decode("utf-8-sig"))
        del content
    except ValueError as error:
        raise SavedFitError(
            f"{file} is damaged, or is no saved fit: it is not JSON ({error}). Save it again."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise SavedFitError(f"{file} is JSON, but not a saved fit; give a file that save() wrote.")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise SavedFitError(
            f"{file} has format version {show(version)}, which is newer than the {VERSION} that "
            "this release reads; upgrade spline-inference."
        )
    known = type(version) is int and version >= 1
    if not known or document.get("checksum") != _checksum(document.get("fit")):
        raise SavedFitError(
            f"{file} is damaged: it has changed since it was saved. Save the fit again."
        )
    with damage_named(file):
        _check_requirements(file, list(_objects(document["fit"])))
        return migrated(document["fit"], document["version"])


def _check_requirements(file: Path, records: list[dict[str, Any]]) -> None:
    """Refuse a file that needs a later release or too much memory, before any array is expanded."""
    for record in records:
        features = record.get("$requires")
        if not isinstance(features, list):
            continue
        for feature in features:
            if feature not in _FEATURES:
                raise UnknownKindError(f"the feature {show(feature)}")
    if excess := _exceeded_entry_limit(filter(is_packed, records)):
        raise SavedFitError(f"{file} {excess}, so save() did not write it.")
