"""The command's flags and predictions for a family of several predictors."""

import argparse
from dataclasses import replace
from typing import Any

import pandas as pd

from ..fitting.family_options import STACKED_FAMILIES, family_name_of
from ..questions.derived import DerivedPrediction
from . import formulas
from .options import number_or_text


def is_asked_for(options: argparse.Namespace) -> bool:
    return options.dispersion is not None or family_name_of(options.family) in STACKED_FAMILIES


def flag_fault(options: argparse.Namespace) -> str | None:
    """Return what is wrong with the flags of such a family, if anything."""
    if not is_asked_for(options):
        lone = [name for name in ("link", "levels") if getattr(options, name)]
        return f"--{lone[0]} goes with --family ordinal, multinomial or beta" if lone else None
    others = ("status", "scale", "noise", "time", "stream")
    if given := [name for name in others if getattr(options, name)]:
        other = "--dispersion" if options.dispersion else f"--family {options.family}"
        return f"--{given[0]} does not go with {other}"
    return None


def with_dispersion(needs: formulas.Needs, options: argparse.Namespace) -> formulas.Needs:
    """Return the columns that the formula and the dispersion need together."""
    if options.dispersion is None:
        return needs
    # The further term keeps a lone column from being read as the x of y ~ x.
    more = formulas.Needs.of(f"I(0) ~ {dispersion_terms(options)} + I(1)")
    names = "explanatory", "categories", "labels", "quantities", "groups"
    merged: dict[str, Any] = {
        name: list(dict.fromkeys([*getattr(needs, name), *getattr(more, name)])) for name in names
    }
    return replace(needs, penalised=needs.penalised or more.penalised, **merged)


def dispersion_terms(options: argparse.Namespace) -> str:
    return (
        formulas.with_names_quoted(f"y ~ {options.dispersion.strip().removeprefix('~')}")
        .partition("~")[2]
        .strip()
    )


def model_options(options: argparse.Namespace, response: pd.Series | None) -> dict[str, Any]:
    """Return the options for from_formula. The levels are numbers if the response is."""
    given = {"link": options.link, "dispersion": options.dispersion and dispersion_terms(options)}
    if options.levels is not None:
        is_numeric = response is not None and response.dtype.kind in "fiu"
        given["levels"] = (
            list(map(number_or_text, options.levels)) if is_numeric else options.levels
        )
    return {name: value for name, value in given.items() if value is not None}


def probabilities(prediction: DerivedPrediction) -> pd.DataFrame:
    """Return a row for each new row, with each level's probability and its limits."""
    frame, tables = prediction.summary_frame(), []
    for level in prediction.predicted:
        table = frame[frame.level == level].drop(columns="level")
        tables.append(
            table.set_axis([name.replace("mean", f"P({level})") for name in table], axis=1)
        )
    return pd.concat(tables, axis=1)
