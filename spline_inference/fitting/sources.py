"""Arrays, chunks, tables and partitions, each read into a specification."""

import inspect
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.factors import Margin
from ..basis.placement import SpaceOptions
from ..basis.space import SplineSpace
from ..core.axis import Axis
from ..core.checks import Faults, is_integer, listing, show
from ..core.chunks import StreamedRows, read_chunks
from ..core.errors import AssumptionWarning, InputError, warn
from ..core.progress import monitored
from ..core.provenance import spell_call
from ..core.response import outcomes, success_note
from ..core.sample import NoRows, name_of, read_arrays
from ..core.types import Array
from ..formula.builder import FormulaBuilder
from ..formula.levels import level_notes
from ..formula.missing import with_missing_levels
from ..formula.partitions import PartitionedRows, as_partitions, survey
from ..formula.random_effects import check_groups, group_notes
from ..formula.reader import FormulaReader, Input
from ..formula.safety import is_plain
from ..formula.shape_overlap import shape_overlaps
from ..inference.prediction import ArrayReader
from ..resampling.null import FINE_POOL
from ..selection.rule import SMITHS_POOL
from ..solve.families import Family
from ..solve.loss import GAUSSIAN, Loss
from ..solve.reweighting import problem_for
from .specification import Specification, baseline_at


def _one_spline(
    x: Any, axis: Axis | None, name: str, options: SpaceOptions, faults: Faults
) -> Design:
    space = options.build(x, axis, name, faults)
    faults.raise_any()
    assert space is not None and axis is not None
    design = Design.of_margin(Margin(name, space, axis), options.style, options.penalised)
    design.check_size(faults)
    return design


def _unused_note(used: Any) -> tuple[str, ...]:
    if used is None or used.all():
        return ()
    count = f"{np.sum(~used):,} of {used.size:,} rows"
    return (f"Left out for missing values or a weight of zero: {count}.",)


def kept_note(missing_counts: Mapping[str, int]) -> tuple[str, ...]:
    if not missing_counts:
        return ()
    counts = listing((f"{key} ({count:,})" for key, count in missing_counts.items()), 12)
    return (
        f"Rows that lack a predictor were kept: {counts}. Each gets that predictor's average "
        "effect, and a shrunk level for its being missing. That serves prediction, but adjusts for "
        "a confounder only in the rows that have it.",
    )


@monitored("Reading the data")
def from_arrays(
    model_class: type,
    endog: Any,
    exog: Any,
    weights: Any,
    missing: str,
    options: SpaceOptions,
    names: Any = None,
    noise: Any = "independent",
    loss: Loss = GAUSSIAN,
    extras: Mapping[str, Any] | None = None,
) -> Specification:
    """Read y and one x for a model of a single spline. `names` are those of the two."""
    response, name = names or (name_of(endog, "y"), name_of(exog, "x"))
    with Faults() as faults:
        sample, axis, x = read_arrays(endog, exog, weights, missing, faults, None, extras)
        design = _one_spline(x, axis, name, options, faults)
    assert sample is not None and axis is not None
    sample = replace(sample, inputs={name: sample.x})
    if np.any(design.baseline):
        sample = loss.shifted(sample, baseline_at(design, sample))
    problem, reader = problem_for(sample, loss, response), ArrayReader(name, axis)
    # This is None for a model that has no noise= option.
    noise_parameter = inspect.signature(model_class).parameters.get("noise")
    default_noise = getattr(noise_parameter, "default", None)
    given = options.given(model_class) | {"weights": weights}
    if default_noise is not None and str(noise) != default_noise:
        given["noise"] = noise
    spec = Specification(
        model_class.__name__,
        response,
        design,
        problem,
        reader,
        labelled=sample.index is not None,
        call=spell_call(model_class.__name__, response, name, **given),
        notes=_unused_note(sample.used),
    )
    if default_noise is not None:
        spec = spec.with_noise(noise)
    if options.knots is None:
        spec = replace(spec, open_splines={name: options})
    return spec


def _check_chunk(
    options: SpaceOptions, space: SplineSpace, axis: Axis, ends: list[float], x: Array
) -> None:
    """Check a chunk's x against the bounds, and widen `ends` to hold it."""
    with Faults() as faults:
        options.check_within(x, space.bounds, axis, "x", faults)
    ends[:] = min(ends[0], x.min()), max(ends[1], x.max())


@monitored("Reading the data")
def from_chunks(
    model_class: type, chunks: Any, missing: str, options: SpaceOptions, loss: Loss = GAUSSIAN
) -> Specification:
    """Read rows that come in chunks. For least squares they are compressed at once."""
    generalised = isinstance(loss, Family)
    with Faults() as faults:
        faults.require(
            callable(chunks) or isinstance(chunks, Iterable),
            f"chunks is {show(chunks)}; give an iterable of (y, x), or a function returning one.",
        )
        faults.require(
            not is_integer(options.knots) or options.placement != "quantile",
            "Quantiles cannot be known before the rows; give the knots, or place them uniformly.",
        )
        faults.require(
            not (generalised and isinstance(chunks, Iterator)),
            "chunks is an iterator, and a family needs a pass for each iteration; give a list, or "
            "a function that starts the chunks afresh.",
        )
        faults.require(options.bounds is not None, "bounds is None; give the least and greatest x.")
        axis = Axis.of(options.bounds, "bounds")
        design = finest_design = _one_spline(None, axis, "x", options, faults)
    space, is_single_pass = design.margins[0].space, isinstance(chunks, Iterator)
    open_splines = {"x": replace(options, placement="uniform")} if options.knots is None else {}
    ends = list(space.bounds)
    read: Any = partial(
        read_chunks,
        chunks,
        axis,
        partial(_check_chunk, options, space, axis, ends),
        missing,
        generalised,
    )
    if is_single_pass and open_splines:
        # The only pass must serve any pool that a search may want later. Few rows get fewer knots.
        rest, enough = read(), 4 * FINE_POOL
        first, rows = [], 0
        while rows < enough and (sample := next(rest, None)) is not None:
            first.append(sample.take(np.arange(len(sample))))
            rows += len(sample)
        counts = range(FINE_POOL + 1) if rows < enough else (SMITHS_POOL, FINE_POOL)
        breaks = np.unique(np.concatenate([np.linspace(*space.bounds, n + 2) for n in counts]))
        finest = SplineSpace.smoothest(breaks, options.degree)
        read = partial(chain, first, rest)
        finest_design = design.with_space(replace(finest, natural=space.natural, seam=space.seam))
    problem = problem_for(StreamedRows(read), loss, "y")
    if problem.linear:
        problem.compressed(finest_design)
    design = design.with_space(space.reaching(np.array(ends)))
    if is_single_pass:
        problem.source = NoRows(
            "an iterator can be read only once; give from_chunks a list, or a function that starts "
            "the chunks afresh."
        )
    call = spell_call(f"{model_class.__name__}.from_chunks", "chunks", **options.given(model_class))
    spec = Specification(
        model_class.__name__, "y", design, problem, ArrayReader("x", axis), False, call
    )
    return replace(spec, open_splines=open_splines)


def missing_rules(model_class: type, given: str) -> tuple[str, ...]:
    """Return the choices of ``missing`` that a model has."""
    if getattr(model_class, "_keeps_missing", False):
        return "raise", "drop", "none", "indicator"
    if given == "indicator":
        raise InputError(
            f'missing is "indicator", which {model_class.__name__} lacks; use SplineGAM.'
        )
    return "raise", "drop", "none"


def check_penalised(model_class: type, builder: FormulaBuilder) -> None:
    """Refuse the penalised terms that a model does not take."""
    for code, call in builder.penalised.items():
        capability = "_takes_random_effects" if call.is_random else "_takes_smooths"
        if not getattr(model_class, capability, False):
            raise InputError(
                f"{code} is a penalised term; use SplineGAM.from_formula, or for knots that can be "
                "tested write bspline(x, knots)."
            )


@monitored("Reading the data")
def from_terms(
    model_class: type,
    formula: str,
    data: Any,
    subset: Any,
    weights: Any,
    missing: str,
    scope: Mapping[str, Any],
    loss: Loss = GAUSSIAN,
    extras: Mapping[str, Any] | None = None,
) -> Specification:
    """Read a formula with any terms, on a table in memory or in partitions."""
    with Faults() as faults:
        faults.choice("missing", missing, missing_rules(model_class, missing))
    if (partitions := as_partitions(data)) is None:
        builder = FormulaBuilder(formula, data, scope, subset, extras=extras)
    elif subset is not None:
        raise InputError("subset does not work on partitions; filter the DataFrame instead.")
    else:
        builder = survey(partitions, formula, scope, weights, missing, extras)
    check_penalised(model_class, builder)
    sample = builder.sample(weights, missing)
    design = builder.design(sample.inputs, sample.frequencies)
    source = sample if partitions is None else PartitionedRows(partitions, builder, weights)
    problem = problem_for(source, loss, builder.response.key)
    missing_counts: dict[str, int] = {}
    if missing == "indicator":
        design, missing_counts = with_missing_levels(design, problem.over_rows)
    if partitions is not None and problem.linear and not design.penalised:
        problem.compressed(design)
    spec = Specification(
        model_class.__name__,
        builder.response.key,
        design,
        problem,
        builder.reader(sample.used),
        True,
    )
    spec = with_formula(replace(spec, open_splines=open_splines_of(builder)), builder)
    spec = replace(spec, notes=spec.notes + kept_note(missing_counts))
    if design.groups:
        # A random effect with one row in each group is confounded with the error, unless the scale
        # is known or the weights differ.
        confounded = not loss.fixed_scale and weights is None
        check_groups(design, spec.inputs, problem.over_rows(len) if confounded else np.inf)
        spec = replace(spec, notes=spec.notes + group_notes(design, problem))
    if getattr(model_class, "_reads_response", False) and isinstance(spec.reader, FormulaReader):
        return replace(spec, reader=replace(spec.reader, response=builder.response))
    return spec


def open_splines_of(builder: FormulaBuilder) -> dict[str, SpaceOptions]:
    """Return the options of each spline that was given no knots."""
    return {
        code: SpaceOptions(**factor.options)
        for code, factor in builder.factors.items()
        if factor.kind and factor.options.get("knots", ()) is None
    }


def _kept_response(builder: FormulaBuilder) -> Input | None:
    """Return the way to read the response of new rows, if any file or pickle can hold that."""
    response, expression = builder.response, builder.response.expression
    has_arrays = any(np.ndim(value) for value in expression.captured.values())
    if has_arrays or not (expression.rowwise and expression.variables and is_plain(expression)):
        return None
    levels = None if builder.extras is None else outcomes(builder.endog)
    return response if levels is None else replace(response, levels=tuple(levels))


def with_formula(spec: Specification, builder: FormulaBuilder) -> Specification:
    """Return a specification that reads new data through a formula."""
    problem, formula = spec.problem, builder.formula
    source = problem.observations if problem.in_memory else problem.source
    used = problem.sample.used if problem.in_memory else None
    reader = replace(builder.reader(used), response=_kept_response(builder))
    notes = level_notes(reader.inputs, source) + shape_overlaps(spec.design, reader)
    for note in notes:
        warn(note, AssumptionWarning)
    if builder.extras is not None:
        notes += success_note(builder.endog, spec.response)
    spec = replace(spec, reader=reader, formula=formula, notes=notes + _unused_note(used))
    if not spec.problem.in_memory:
        return spec
    if reader.ranges:
        names = {
            name
            for model_input in builder.inputs.values()
            for name in model_input.expression.variables
        }
        columns = {name: builder.columns[name] for name in names if builder.columns[name].ndim == 1}
        table = pd.DataFrame(columns, builder.table.index)
        spec = replace(spec, variables=table if used is None else table[used])
    return replace(spec, table=builder.table.copy(deep=False), not_in_table=builder.not_in_table())
