"""The levels of a category, and notes on those that are likely to be typing errors."""

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from ..core.axis import as_vector, kind_of
from ..core.checks import listing, show
from ..core.errors import InputError
from ..core.sample import RowSource
from .reader import Input


def is_categorical(values: Any) -> bool:
    vector = as_vector(values, "a factor")
    if isinstance(vector.dtype, pd.CategoricalDtype) or vector.dtype.kind == "b":
        return True
    # Numbers with a stray word among them are a fault, and not categories.
    kinds = ("string", "bytes", "boolean")
    return kind_of(vector) == "number" and pd.api.types.infer_dtype(vector, skipna=True) in kinds


def levels_of(values: Any, key: str, given: Any, most: int) -> tuple[Any, ...]:
    if given is not None and not np.iterable(given):
        raise InputError(f"The levels of {key} are {show(given)}; give a list.")
    found = pd.Categorical(as_vector(values, key)).categories if given is None else given
    levels = tuple(itertools.islice(found, most + 1))
    if len(levels) > most:
        count = f"{len(found):,}" if isinstance(found, Sized) else "too many"
        raise InputError(
            f"{key} has {count} categories, such as {show(levels[0])}, and the limit is "
            f"{most:,}; if it holds numbers, convert it with pandas.to_numeric."
        )
    return levels


def _folded(level: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(". ")


def level_notes(inputs: Mapping[str, Input], source: RowSource) -> tuple[str, ...]:
    """Name a lone level, and those that differ only in case, spaces, a final dot or width."""
    notes = []
    for key, model_input in inputs.items():
        levels, spellings = model_input.levels or (), defaultdict(list)
        if len(levels) == 1:
            notes.append(
                f"{key} is {show(levels[0])} in every row, so it has no effect to estimate; check "
                "it against the data, or remove it."
            )
        for number, level in enumerate(levels):
            if isinstance(level, str):
                spellings[_folded(level)].append(number)
        if alike := [numbers for numbers in spellings.values() if len(numbers) > 1]:
            blocks = (block.inputs[key].astype(int) for block in source.blocks())
            counts = np.sum([np.bincount(codes, minlength=len(levels)) for codes in blocks], axis=0)
            texts = (
                " and ".join(
                    f"{show(levels[at])} ({counts[at]:,} row{'' if counts[at] == 1 else 's'})"
                    for at in numbers
                )
                for numbers in alike
            )
            notes.append(
                f"{key} has levels that are spelt nearly alike, and were kept apart: "
                f"{listing(texts)}. If they are the same, give them one spelling."
            )
    return tuple(notes)
