"""Survival times, read into a specification."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.checks import Faults, listing, show
from ..core.errors import AssumptionWarning, InputError, warn
from ..core.progress import monitored
from ..core.sample import Sample, where
from ..core.types import Array, IntArray
from ..formula.missing import with_missing_levels
from ..formula.partitions import as_partitions
from ..formula.random_effects import check_groups
from ..formula.smooths import check_dialect
from ..formula.survival import SurvivalBuilder
from ..formula.syntax import called_name, describe, parse
from ..inference.links import HAZARD
from ..solve.survival.cox import TIES, Cox, FollowUp
from ..solve.survival.problem import CoxProblem
from .sources import kept_note, missing_rules, open_splines_of, with_formula
from .specification import Specification

# Episodes for an effect that varies with time: the most, the fewest, and their most pieces.
_EPISODES, _EPISODE_ROWS = (32, 12), 4_000_000
_REMEDIES_FOR_R_TERMS = {
    "strata": "pass the column as strata=",
    "cluster": 'fit with cov_type="cluster" and cov_kwds={"groups": ...}',
    "frailty": "write random_effect(g)",
    "pspline": "write s(x)",
    "tt": "write time_varying(x)",
    "offset": "pass the column as offset=",
}


def _check_times(rows: Sample, name: str) -> None:
    time, is_event = rows.endog, rows.extras["status"] > 0
    entry = rows.extras.get("entry", np.full(len(rows), -np.inf))
    with Faults() as faults:
        if (is_negative := time < 0).any():
            faults.add(
                f"{name} is negative, such as {show(time[is_negative][0])}, "
                f"{where(is_negative, rows.index)}; give the time from each row's origin."
            )
        if (is_late := (entry > time) | ((entry == time) & is_event)).any():
            faults.add(
                f"entry is not before {name} {where(is_late, rows.index)}, as with "
                f"{show(entry[is_late][0])} and {show(time[is_late][0])}. A row is at risk after "
                "its entry and up to its time; correct those rows, or drop them."
            )
        faults.require(
            is_event.any(),
            f"None of the {len(rows):,} rows has an event, so there is no hazard to fit; give "
            "status 1 for an event and 0 for a censored row.",
        )


def _notes(rows: Sample, strata: tuple[Any, ...]) -> tuple[str, ...]:
    notes = []
    if strata:
        codes = rows.extras["stratum"].astype(int)
        lacks_events = (np.bincount(codes, rows.endog) == 0) & (np.bincount(codes) > 0)
        if lacks_events.any():
            named = listing(show(strata[code]) for code in np.flatnonzero(lacks_events))
            count = lacks_events[codes].sum()
            notes.append(
                f"There are no events in the stratum {named}, whose {count:,} rows "
                "add nothing to the fit and get no survival curve; merge it with another."
            )
            warn(notes[0], AssumptionWarning)
    if rows.weights is not None and (rows.weights % 1).any():
        notes.append('Each weight counts as that many rows. Sampling weights need cov_type="HC0".')
    return tuple(notes)


def _episodes(rows: Sample, time_key: str) -> tuple[Sample, IntArray, Array]:
    """Cut the follow-up at quantiles of the events. Return the pieces, their rows, and the nodes.

    Within an episode the input of time stands at its node, which is its median event.
    """
    time, entry = rows.extras["time"], rows.extras.get("entry", np.full(len(rows), -np.inf))
    events = np.sort(time[rows.endog > 0])
    most = int(np.clip(_EPISODE_ROWS // len(rows), *_EPISODES[::-1]))
    ends = np.unique(events)
    if ends.size > most:
        ends = np.unique(np.quantile(events, np.arange(1, most + 1) / most, method="inverted_cdf"))
    if ends.size < 2:
        raise InputError("All the events are at one time, so nothing can vary; drop time_varying.")
    counted = events.searchsorted(ends, "right")
    nodes = events[(np.append(0, counted[:-1]) + counted - 1) // 2]

    cuts = ends[:-1]
    last = cuts.searchsorted(time)
    first = np.minimum(cuts.searchsorted(entry, "right"), last)
    counts = last - first + 1
    origins = np.repeat(np.arange(len(rows)), counts)
    episode = np.arange(origins.size) + (first - (np.cumsum(counts) - counts))[origins]
    pieces = replace(rows, index=None).take(origins)
    extras = {
        **pieces.extras,
        "entry": np.maximum(entry[origins], np.append(-np.inf, cuts)[episode]),
        "time": np.minimum(time[origins], np.append(cuts, np.inf)[episode]),
        "episode": episode,
    }
    # Only a row's last piece can end in its event.
    status = np.where(episode == last[origins], pieces.endog, 0.0)
    inputs = {time_key: nodes[episode]}
    pieces = replace(pieces, endog=status, inputs={**pieces.inputs, **inputs}, extras=extras)
    return replace(pieces, used=rows.used), origins, nodes


@monitored("Reading the data")
def from_survival(
    model_class: type,
    formula: str,
    data: Any,
    subset: Any,
    scope: Mapping[str, Any],
    weights: Any,
    ties: str,
    missing: str,
    **columns: Any,
) -> Specification:
    """Read a Cox model. The `columns` are the status, the entry, the strata and the offset."""
    ties = str(ties).lower()
    with Faults() as faults:
        faults.choice("ties", ties, TIES)
        faults.choice("missing", missing, missing_rules(model_class, missing))
        faults.require(
            as_partitions(data) is None,
            "A Cox model needs all its rows at once, and these come in parts; load them first.",
        )
        faults.require(
            "Surv(" not in str(formula).partition("~")[0],
            'Surv() is R\'s; write "time ~ ...", and name the others in status= and entry=.',
        )
    terms = describe(formula, False).rhs_termlist
    check_dialect(terms)
    for code in (factor.code for term in terms for factor in term.factors):
        if remedy := _REMEDIES_FOR_R_TERMS.get(str(called_name(parse(code)))):
            raise InputError(f"{code} is a term of R's survival package; {remedy}.")
    builder = SurvivalBuilder(formula, data, scope, subset, **columns)
    rows, response = builder.sample(weights, missing), builder.response.key
    _check_times(rows, response)
    extras = {"time": rows.endog, **rows.extras}
    rows = replace(rows, endog=extras.pop("status"), extras=extras)

    offset = columns["offset"]
    offset = offset if offset is None or isinstance(offset, str) else ""
    follow_up = FollowUp(builder.strata_columns, builder.strata, offset, builder.time_key)
    episodes, origins, inputs = rows, None, rows.inputs
    if builder.time_key is not None:
        episodes, origins, nodes = _episodes(rows, builder.time_key)
        follow_up = follow_up._replace(nodes=tuple(nodes.tolist()))
        # The curves of time end at the outer nodes, beyond which the fit holds them level.
        inputs = {**inputs, builder.time_key: rows.extras["time"].clip(nodes[0], nodes[-1])}
    design = builder.design(inputs)
    loss = Cox(ties=ties, follow_up=follow_up).on(episodes)
    problem = CoxProblem(episodes, loss, name=response, given=rows, origins=origins)

    lacking: dict[str, int] = {}
    if missing == "indicator":
        design, lacking = with_missing_levels(design, lambda function: function(rows))
    spec = Specification(
        model_class.__name__, response, design, problem, builder.reader(rows.used), True
    )
    spec = with_formula(replace(spec, open_splines=open_splines_of(builder), link=HAZARD), builder)
    if design.groups:
        check_groups(design, spec.inputs, np.inf)
    notes = spec.notes + kept_note(lacking) + _notes(rows, builder.strata)
    return replace(spec, notes=notes, variables=spec.variables if origins is None else None)
