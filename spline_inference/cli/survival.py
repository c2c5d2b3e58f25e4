"""The command's flags and predictions for a Cox model."""

import argparse
from dataclasses import replace
from typing import Any

import pandas as pd

from ..io.reading import ReadOptions
from . import formulas, loading


def flag_fault(options: argparse.Namespace, method: str) -> str | None:
    """Return what is wrong with the flags of a Cox model, if anything."""
    if options.status is None:
        lone = [name for name in ("entry", "strata", "ties", "times") if getattr(options, name)]
        return f"--{lone[0]} goes with --status" if lone else None
    others = ("family", "exposure", "scale", "noise", "time", "stream", "maxlags")
    if given := [name for name in others if getattr(options, name)]:
        return f"--{given[0]} does not go with --status"
    if method not in ("gam", "fixed", "backward", "stepwise", "order", "free"):
        return "--status goes with method gam, fixed, backward, stepwise, order or free"
    questions = [options.times, options.reference, options.derivative]
    if options.predict and sum(map(bool, questions)) != 1:
        return "with --status, --predict takes one of --times, --reference and --derivative"
    if options.times and (options.post_selection or not options.predict):
        return "--times goes with --predict, and not with --post-selection"
    return None


def status_columns(status: str | None) -> list[str]:
    """Return the column that --status names, or those in its comparison."""
    if status is None or not set("=<>") & set(status):
        return [status] if status else []
    return formulas.Needs.of(f"y ~ I({status})").explanatory


def predictions(
    options: argparse.Namespace, needs: formulas.Needs, fit: Any, reading: ReadOptions
) -> pd.DataFrame:
    """Return each new row once for each of --times, beside its survival."""
    strata = options.strata or []
    offset = [options.offset] if options.offset else []
    columns = list(dict.fromkeys([*needs.explanatory, *strata, *offset]))
    labelled = [name for name in strata if isinstance(fit._fit.family.follow_up.strata[0], str)]
    needs = replace(
        needs,
        explanatory=columns,
        categories=[*needs.categories, *strata],
        labels=[*needs.labels, *labelled],
    )
    new = loading.read_like(fit, options.predict, needs, reading)
    found = fit.survival_function(new, options.times)
    given = new.loc[found.index, columns].rename(columns={n: f"{n} (given)" for n in found})
    return pd.concat([table.reset_index(drop=True) for table in (given, found)], axis=1)
