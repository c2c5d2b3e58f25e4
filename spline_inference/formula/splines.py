"""From the arguments of a spline term to its factor."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..basis.factors import Margin, SplineFactor
from ..basis.placement import SpaceOptions
from ..basis.plus import plus_labels
from ..basis.restricted import harrell_knots
from ..core.axis import Axis
from ..core.checks import Faults, is_integer, listing, show
from ..core.errors import InputError, SplineWarning, warn
from ..core.limits import MAX_COEFFICIENTS
from ..core.types import Array

# The arguments of each term that are variables, and not options.
VARIABLES = {"bspline": ("x",), "bs_plus": ("x",), "bs_nodes": ("x", "z"), "rcs": ("x",)}


class Variable(NamedTuple):
    key: str
    axis: Axis
    values: Array
    frequencies: Any = 1.0


def spline_factor(
    kind: str, label: str, variables: Sequence[Variable], options: Mapping[str, Any]
) -> SplineFactor:
    """Return the factor for a call of a term, placing any count of knots on these values."""
    options = dict(options)
    nodes = options.pop("nodes", None)
    with Faults() as faults, faults.gathering(f"In {label}: "):
        with Faults() as space_faults:
            if kind == "bs_nodes":
                each = _node_options(options)
            elif kind == "rcs":
                each = [_restricted_cubic_options(options["knots"], variables[0])]
            else:
                each = [options]
            margins = []
            for (key, axis, values, _), given in zip(variables, each, strict=True):
                space = SpaceOptions(**given).build(values, axis, key, space_faults)
                if space is not None:
                    margins.append(Margin(key, space, axis))
        size = int(np.prod([margin.size for margin in margins]))
        if size > MAX_COEFFICIENTS:
            raise InputError(
                f"There are {size:,} coefficients, and the limit is {MAX_COEFFICIENTS:,}; "
                "use fewer knots."
            )
        if kind in ("bspline", "rcs"):
            style = kind
        else:
            style = "flat plus" if options.get("flat") else "plus"
        factor = SplineFactor.build(label, margins, style, constant=False)
        if nodes is not None:
            factor = _with_nodes(factor, nodes)
    return factor


def _restricted_cubic_options(knots: Any, variable: Variable) -> dict[str, Any]:
    """Return the options of a natural spline whose bounds are the outer knots."""
    key, axis, x, frequencies = variable
    if is_integer(knots) and 3 <= knots <= MAX_COEFFICIENTS:
        if np.unique(x).size < knots:
            raise InputError(f"{key} has fewer distinct values than its {knots} knots; use fewer.")
        count, knots = knots, axis.restore(harrell_knots(x, knots, frequencies))
        if len(knots) != count:
            warn(
                f"{key} has many ties or few values, so rcs places {len(knots)} knots and not "
                f"{count}, as R's rms does: at {listing(axis.labels(axis.to_floats(knots, key)))}. "
                "To choose them yourself, give a list.",
                SplineWarning,
            )
    places = list(knots) if np.iterable(knots) and not isinstance(knots, str) else []
    if len(places) < 3:
        raise InputError(f"knots is {show(knots)}; give 3 or more, as a count or as a list.")
    if not (np.diff(axis.to_floats(places, "knots")) > 0).all():
        raise InputError(f"knots is {show(knots)}; give each once, in rising order.")
    return {"knots": places[1:-1], "bounds": [places[0], places[-1]], "natural": True}


def by_margin(
    options: Mapping[str, Any], names: Sequence[str], count: int = 2
) -> list[dict[str, Any]]:
    """Return some options for each of a few variables. Each is one value for all, or one each."""
    each: list[dict[str, Any]] = [{} for _ in range(count)]
    wanted = "a pair for x and z" if count == 2 else f"one for each of the {count} variables"
    for name in names:
        value = options[name]
        is_listed = np.iterable(value) and not isinstance(value, str)
        if is_listed and len(value) != count:
            raise InputError(f"{name} is {show(value)}; give one value, or {wanted}.")
        for margin, option in zip(each, value if is_listed else [value] * count, strict=True):
            margin[name] = option
    return each


def _node_options(options: Mapping[str, Any]) -> list[dict[str, Any]]:
    both = {**options, "knots": (options["x_knots"], options["z_knots"])}
    return by_margin(both, ("knots", "degree", "continuity", "placement"))


def _with_nodes(factor: SplineFactor, nodes: Any) -> SplineFactor:
    """Keep the listed nodes, and always the polynomial in both variables."""
    pairs = list(nodes) if np.iterable(nodes) else [nodes]
    x_knots, z_knots = (plus_labels(margin.space)[0] for margin in factor.margins)
    kept = np.outer(x_knots < 0, z_knots < 0)
    with Faults() as faults:
        for pair in pairs:
            with faults.gathering():
                if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
                    raise InputError(f"nodes holds {show(pair)}; give (x_knot, z_knot) pairs.")
                x_number, z_number = map(_knot_number, factor.margins, pair)
                kept |= np.outer(x_knots == x_number, z_knots == z_number)
    return replace(factor, kept=kept & factor.kept)


def _knot_number(margin: Margin, knot: Any) -> int:
    place = margin.axis.to_floats([knot], "nodes")[0]
    if np.isnan(place):
        return -1
    number = margin.find_knot(place)
    if number is None:
        raise InputError(
            f"nodes names {show(knot)}, which is not a knot of {margin.key}; use None or one of "
            f"{listing(margin.knot_labels, 12) or 'its knots, once it has some'}."
        )
    return number
