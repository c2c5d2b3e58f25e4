"""Levels of a category that are likely to be a slip."""

import unicodedata
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ..core.checks import listing, show
from ..core.sample import RowSource
from .reader import Input


def _folded(level: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(". ")


def level_notes(inputs: Mapping[str, Input], source: RowSource) -> tuple[str, ...]:
    """Name a lone level, and those that differ only in case, spaces, a final dot or width."""
    notes = []
    for key, own in inputs.items():
        levels, spellings = own.levels or (), defaultdict(list)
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
            counts = np.sum([np.bincount(own, minlength=len(levels)) for own in blocks], axis=0)
            texts = (
                " and ".join(
                    f"{show(levels[at])} ({counts[at]:,} row{'s' * int(counts[at] != 1)})"
                    for at in numbers
                )
                for numbers in alike
            )
            notes.append(
                f"{key} has levels that are spelt nearly alike, and were kept apart: "
                f"{listing(texts)}. If they are the same, give them one spelling."
            )
    return tuple(notes)
