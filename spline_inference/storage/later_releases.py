"""What a later release may add to a record: kinds, which are refused, and keys, which are not."""

from collections.abc import Container
from dataclasses import fields
from typing import Any

from ..core.checks import show


class UnknownKindError(Exception):
    """A file needs something that this release lacks. Its text says what."""


def known_kind(kind: Any, known: Container[str], subject: str) -> str:
    """Return the name of a kind, if this release can read it."""
    if not isinstance(kind, str):
        raise ValueError(f"the {subject} has no name")
    if kind not in known:
        raise UnknownKindError(f"the {subject} {show(kind)}")
    return kind


def known_keys(record: dict[str, Any], dataclass: type) -> dict[str, Any]:
    """Return the entries of a record that are fields of a dataclass."""
    return {field.name: record[field.name] for field in fields(dataclass) if field.name in record}
