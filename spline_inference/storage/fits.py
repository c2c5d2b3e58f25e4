"""Whole fits as records."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from ..core.checks import show
from ..core.limits import MAX_DEGREE
from ..core.provenance import versions
from ..core.sample import NoRows
from ..fitting.fit import Digest, Fit
from ..fitting.specification import Specification
from ..inference.cov_type import CovType
from ..selection.procedure import Outcome, SearchPath
from ..solve.loss import Gaussian
from ..solve.noise import Independent
from ..solve.problem import Problem
from .designs import expect
from .estimates import read_estimate, read_refits, write_estimate, write_refits
from .paths import read_path, write_path
from .readers import check_reader, read_reader, write_reader
from .values import read_array, read_value, write_array, write_value

# The kinds of each part. A record holds its kind and its fields, so a new kind is no new format.
_KINDS: dict[str, dict[str, type]] = {
    "loss": {"gaussian": Gaussian},
    "noise": {"independent": Independent},
}


def _write_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: write_value(value) for name, value in fields.items()}


def _read_fields(record: dict[str, Any]) -> dict[str, Any]:
    return {name: read_value(value) for name, value in record.items()}


def _write_part(name: str, part: Any) -> dict[str, Any]:
    kind = next(kind for kind, own in _KINDS[name].items() if own is type(part))
    return {"kind": kind, **_write_fields(vars(part))}


def _read_part(name: str, record: dict[str, Any]) -> Any:
    fields = _read_fields(record[name])
    if (kind := fields.pop("kind")) not in _KINDS[name]:
        raise ValueError(f"its {name} is {show(kind)}, which may need a later release")
    return _KINDS[name][kind](**fields)


def write_fit(fit: Fit) -> dict[str, Any]:
    spec, outcome = fit.spec, fit.outcome
    return {
        "model": spec.model_name,
        "response": spec.response,
        "formula": spec.formula,
        "labelled": spec.labelled,
        "reader": write_reader(spec.reader),
        "loss": _write_part("loss", spec.problem.loss),
        "noise": _write_part("noise", spec.problem.noise),
        "estimate": write_estimate(fit.estimate),
        "selection": outcome.path and write_path(outcome.path),
        "details": _write_fields(outcome.details),
        "cov_type": {"name": fit.cov_type.name, "description": fit.cov_type.description},
        "digest": _write_fields(vars(fit.full_digest())),
        "refits": fit.refits and write_refits(fit.refits),
        "notes": list(spec.notes),
        "call": fit.call,
        "versions": fit.versions or versions(),
    }


def read_fit(record: dict[str, Any], scope: Mapping[str, Any] | None) -> Fit:
    loss, noise = _read_part("loss", record), _read_part("noise", record)
    estimate, cov = replace(read_estimate(record["estimate"]), loss=loss), record["cov_type"]
    rows = NoRows("a saved fit holds none; fit the model again.")
    spec = Specification(
        str(record["model"]),
        str(record["response"]),
        estimate.design,
        Problem(rows, loss, noise, estimate.totals),
        read_reader(record["reader"], scope),
        bool(record["labelled"]),
        formula=record["formula"] and str(record["formula"]),
        notes=tuple(map(str, record.get("notes", ()))),
    )
    path = read_path(record["selection"]) if record["selection"] else None
    fit = Fit(
        spec,
        Outcome(estimate, path, _read_fields(record["details"])),
        CovType(str(cov["name"]), estimate.use_t, str(cov["description"])),
        call=str(record["call"]),
        versions=dict(record["versions"]),
        digest=Digest(**_read_fields(record["digest"])),
        refits=read_refits(record["refits"]) if record["refits"] else None,
    )
    _check(fit)
    return fit


def _check(fit: Fit) -> None:
    """Require that the parts of a fit belong together, so that no later call can stumble."""
    design, refits, tangent = fit.estimate.design, fit.refits, fit.estimate.tangent
    others = [own.design for own in (refits.pilot, *refits.groups)] if refits else []
    for own in (design, *others, *([tangent.design] if tangent else [])):
        check_reader(fit.spec.reader, own)
        expect(own.spline_terms.keys() == design.spline_terms.keys(), "a set of terms")
        expect(set(own.keys) <= set((others or [design])[0].keys), "a set of variables")
    if others and set(others[0].keys) != set(design.keys):
        expect(all(own.starts == others[0].starts for own in others), "a set of refits")
    for alpha in fit.digest.knot_profiles:
        fit.knot_intervals(alpha, "profile")


def write_quantiles(spline: BSpline, nobs: int, path: SearchPath) -> dict[str, Any]:
    record = {"model": "smooth_quantiles", "nobs": nobs, "selection": write_path(path)}
    record |= {"degree": int(spline.k), "knots": write_array(spline.t)}
    return record | {"coefficients": write_array(spline.c)}


def read_quantiles(record: dict[str, Any]) -> tuple[BSpline, int, SearchPath]:
    knots, coefficients = (read_array(record[name], None) for name in ("knots", "coefficients"))
    spline = BSpline(knots, coefficients, int(np.clip(record["degree"], 1, MAX_DEGREE)))
    return spline, int(record["nobs"]), read_path(record["selection"])
