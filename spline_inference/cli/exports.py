"""What ``--export`` writes, by the file's extension."""

import argparse
from pathlib import Path
from typing import Any

from ..export.code import LANGUAGES
from ..export.table import usual_tolerance
from . import printing

_LANGUAGE_OF = {".py": "python", ".c": "c", ".m": "matlab"}


def flag_fault(options: argparse.Namespace) -> str | None:
    """Return what is wrong with the flags of an export, if anything."""
    suffix = Path(options.export or "").suffix.lower()
    if options.export is not None and suffix not in (*_LANGUAGE_OF, ".csv", ".tex"):
        return f"--export {options.export}: end the name in .py, .c, .m, .csv or .tex"
    stem = Path(options.export or "").stem
    if suffix == ".m" and (name := LANGUAGES["matlab"].identifier(stem, set())) != stem:
        return f"--export {options.export}: MATLAB names a function by its file; try {name}.m"
    if options.tolerance is not None and suffix != ".csv":
        return "--tolerance goes with --export FILE.csv"
    return None


def text_of(results: Any, options: argparse.Namespace) -> str:
    path = Path(options.export)
    suffix = path.suffix.lower()
    if suffix == ".tex":
        return f"{results.equation(latex=True)}\n"
    if suffix == ".csv":
        tolerance = options.tolerance
        if tolerance is None and hasattr(results, "to_table"):
            tolerance = usual_tolerance(getattr(results._fit, "main", results._fit))
            printing.note(
                f"The table is within {tolerance:g} of the fit; --tolerance changes that."
            )
        return printing.as_csv(results.to_table(tolerance))
    name = path.stem if suffix == ".m" else "predict"
    return str(results.to_code(_LANGUAGE_OF[suffix], name))
