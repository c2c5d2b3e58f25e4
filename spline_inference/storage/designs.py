"""Designs as records."""

from typing import Any

import numpy as np

from ..basis.design import Design
from ..basis.factors import Covariate, Indicators, Margin, MissingLevel, SplineFactor
from ..basis.group_functions import GroupSplines, InterceptAndSlope
from ..basis.pins import baseline, is_shifted
from ..basis.predictors import Predictor
from ..basis.products import MarginalBasis, ProductTerm
from ..basis.space import Pin, SplineSpace
from ..basis.taylor import TaylorSpace
from ..basis.terms import Level, Term
from ..core.axis import Axis
from ..core.limits import MAX_COEFFICIENTS, MAX_DEGREE
from .later_releases import UnknownKindError, known_kind
from .values import read_array, read_value, write_array, write_value


def expect(holds: Any, what: str) -> None:
    """Require something of a record. `load` reports a failure as a damaged file."""
    if not holds:
        raise ValueError(f"{what} is not valid")


def write_axis(axis: Axis) -> dict[str, Any]:
    return {"kind": axis.kind, "origin": write_value(axis.origin)}


def read_axis(record: dict[str, Any]) -> Axis:
    known_kind(record["kind"], ("number", "date", "duration"), "kind of axis")
    origin = read_value(record["origin"])
    expect(hasattr(origin, "tz") if record["kind"] == "date" else origin is None, "an axis")
    return Axis(record["kind"], origin)


def _write_margin(margin: Margin) -> dict[str, Any]:
    space = margin.space
    record = {
        "variable": margin.key,
        "axis": write_axis(margin.axis),
        "basis": "taylor" if isinstance(space, TaylorSpace) else "bspline",
        "breaks": write_array(space.breaks),
        "degree": int(space.degree),
        "continuity": space.continuity.tolist(),
        "natural": space.natural,
        "seam": write_value(space.seam),
        "reach": write_value(space.reach),
        "pins": [list(pin) for pin in space.pins],
        "fixed_knots": margin.fixed_knots,
    }
    if margin.levels_off:
        record["levels_off"] = True
    return record


def _read_margin(record: dict[str, Any]) -> Margin:
    spaces = {"taylor": TaylorSpace, "bspline": SplineSpace}
    kind = spaces[known_kind(record["basis"], spaces, "basis")]
    breaks, degree, seam = read_array(record["breaks"], None), record["degree"], record["seam"]
    continuity = np.array(record["continuity"], dtype=int).reshape(breaks.size - 2)
    expect(type(degree) is int and 0 <= degree <= MAX_DEGREE, "a degree")
    expect(np.isfinite(breaks).all() and breaks.size > 1 and (np.diff(breaks) > 0).all(), "a knot")
    expect(((continuity >= -1) & (continuity < degree)).all(), "a continuity")
    expect(seam is None or (type(seam) is int and -1 <= seam < degree), "a periodic end")
    reach = read_value(record.get("reach"))
    expect(
        reach is None or (len(reach) == 2 and reach[0] <= breaks[0] < breaks[-1] <= reach[1]),
        "a reach",
    )
    expect(not record["natural"] or (degree == 3 and seam is None), "a natural end")
    pins = tuple(Pin(float(x), int(order), float(y)) for x, order, y in record.get("pins", ()))
    expect(all(breaks[0] <= x <= breaks[-1] and order in (0, 1) for x, order, _ in pins), "a pin")
    space = kind(breaks, degree, continuity, bool(record["natural"]), seam, reach, pins)
    expect(not is_shifted(space) or baseline(space) is not None, "a pin")
    axis, fixed_knots = read_axis(record["axis"]), bool(record.get("fixed_knots"))
    return Margin(str(record["variable"]), space, axis, fixed_knots, bool(record.get("levels_off")))


def _write_factor(factor: SplineFactor | Covariate) -> dict[str, Any]:
    if isinstance(factor, Indicators):
        return {"variable": factor.key, "names": list(factor.names), "random": True}
    if isinstance(factor, MissingLevel):
        return {"variable": factor.key, "functions": "missing"}
    if isinstance(factor, InterceptAndSlope):
        return {"variable": factor.key, "functions": "line"}
    if isinstance(factor, GroupSplines):
        return {"margin": _write_margin(factor.margin), "functions": "splines"}
    if isinstance(factor, Covariate):
        coding = None if factor.coding is None else write_array(factor.coding)
        record: dict[str, Any] = {"variable": factor.key, "names": list(factor.names)}
        record["coding"] = coding
        if factor.average is not None:
            record["average"] = write_array(factor.average)
        if factor.origin:
            record["origin"] = factor.origin
        return record
    return {
        "label": factor.label,
        "style": factor.style,
        "margins": [_write_margin(margin) for margin in factor.margins],
        "left_out": np.flatnonzero(~factor.kept).tolist(),
    }


def _read_factor(record: dict[str, Any]) -> SplineFactor | Covariate:
    if "functions" in record:
        kind = known_kind(
            record["functions"], ("line", "splines", "missing"), "kind of random effect"
        )
        if kind == "splines":
            return GroupSplines.of(_read_margin(record["margin"]))
        if kind == "line":
            return InterceptAndSlope.of(str(record["variable"]))
        return MissingLevel.of(str(record["variable"]))
    if "margins" not in record:
        names = tuple(map(str, record["names"]))
        if record.get("random"):
            return Indicators.of(str(record["variable"]), names)
        coding = record["coding"] and read_array(record["coding"], None, len(names))
        average = read_array(record["average"], len(names)) if "average" in record else None
        origin = float(record.get("origin", 0.0))
        return Covariate(str(record["variable"]), names, coding, average, origin)
    margins = [_read_margin(margin) for margin in record["margins"]]
    styles = ("bspline", "plus", "flat plus", "rcs", "ordinates")
    known_kind(record["style"], styles, "style of spline")
    if len(margins) > 2:
        raise UnknownKindError(f"a spline of {len(margins)} variables")
    expect(margins, "a spline")
    expect(len(margins) == 1 or margins[0].size * margins[1].size <= 4 * MAX_COEFFICIENTS, "a size")
    factor = SplineFactor.build(str(record["label"]), margins, record["style"], constant=True)
    factor.kept.flat[record["left_out"]] = False
    return factor


def _write_term(term: Term) -> dict[str, Any]:
    factors = list(map(_write_factor, term.factors))
    record = {"name": term.name, "penalised": term.penalised, "factors": factors}
    if term.predictor is not None:
        record["predictor"] = list(term.predictor)
    if isinstance(term, Level):
        return record | {"level": True}
    if not isinstance(term, ProductTerm):
        return record
    bases = [
        {"functions": write_array(b.functions), "means": write_array(b.means)} for b in term.bases
    ]
    return record | {"$requires": ["products"], "bases": bases, "numbers": term.numbers.tolist()}


def write_design(design: Design) -> list[dict[str, Any]]:
    return list(map(_write_term, design.terms))


def _read_predictor(record: dict[str, Any]) -> Predictor | None:
    if "predictor" not in record:
        return None
    number, label, sign, exchangeable, optional = record["predictor"]
    expect(type(number) is int and number >= 0 and sign in (-1, 1), "a predictor")
    return Predictor(number, str(label), float(sign), bool(exchangeable), bool(optional))


def _read_products(record: dict[str, Any]) -> ProductTerm:
    factors = list(map(_read_factor, record["factors"]))
    bases = []
    for factor, basis in zip(factors, record["bases"], strict=False):
        (source,) = factor.margins if isinstance(factor, SplineFactor) else (factor,)
        functions = read_array(basis["functions"], source.size, None)
        bases.append(
            MarginalBasis(source, functions, read_array(basis["means"], functions.shape[1]))
        )
    numbers = np.array(record["numbers"], dtype=int)
    # A factor after those of the bases is the `by` variable.
    by = factors[len(bases)] if len(factors) > len(bases) else None
    sizes = np.array([[basis.size] for basis in bases])
    expect(
        numbers.ndim == 2 and len(numbers) == len(bases) == len(record["bases"]) > 1, "a product"
    )
    expect(numbers.size and ((numbers >= 0) & (numbers < sizes)).all(), "a product")
    assert not isinstance(by, SplineFactor)
    return ProductTerm.of(str(record["name"]), bases, numbers, by, _read_predictor(record))


def read_design(record: list[dict[str, Any]]) -> Design:
    # Terms of one name share their splines, and a search edits them by identity.
    splines: dict[tuple[str, str], Any] = {}
    terms: list[Term] = []
    for term in record:
        if term.get("level"):
            terms.append(Level(str(term["name"])))
            continue
        if "bases" in term:
            terms.append(_read_products(term))
            continue
        factors = [
            splines.setdefault((term["name"], f.label), f) if isinstance(f, SplineFactor) else f
            for f in map(_read_factor, term["factors"])
        ]
        is_penalised, predictor = bool(term.get("penalised")), _read_predictor(term)
        terms.append(Term(str(term["name"]), tuple(factors), is_penalised, predictor=predictor))
    design = Design(tuple(terms))
    size = sum(term.size for term in terms if not term.is_random)
    banded = design.one_spline and terms[0].width == 1
    # The curves of a smooth's groups are stated on all their knots, which takes more.
    most = 20 * MAX_COEFFICIENTS if design.additive else MAX_COEFFICIENTS
    expect(terms and (size <= most or banded), "a size")
    for effect in (term for term in terms if term.is_random):
        groups, *functions = effect.factors
        expect(isinstance(groups, Indicators) and len(functions) < 2, "an effect")
        expect(
            not effect.splines and all(f.input_columns == 1 for f in effect.covariates), "an effect"
        )
    return design
