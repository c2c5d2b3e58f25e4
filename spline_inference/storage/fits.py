"""Whole fits as records."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from ..core.limits import MAX_DEGREE
from ..core.provenance import versions
from ..core.sample import NoRows
from ..fitting.digest import Digest
from ..fitting.effect_tests import available_tests
from ..fitting.fit import Fit
from ..fitting.kinds import fit_kind
from ..fitting.specification import Specification
from ..fitting.stacked import StackedFit
from ..fitting.survival import SurvivalFit
from ..inference.cov_type import CovType
from ..inference.links import HAZARD, Link
from ..noise.model import KINDS
from ..selection.procedure import Outcome, SearchPath
from ..solve.families import Family
from ..solve.loss import Loss
from ..solve.problem import Problem
from ..solve.reweighting import problem_for
from ..solve.stacked.loss import StackedLoss
from ..solve.stacked.problem import StackedProblem
from ..solve.survival.cox import Cox
from ..solve.survival.problem import CoxProblem
from .designs import expect
from .details import read_details, write_details
from .estimates import read_estimate, read_refits, write_estimate, write_refits
from .later_releases import known_keys
from .losses import read_loss, write_loss
from .noise_records import read_noise, write_noise
from .readers import check_reader, read_reader, write_reader
from .search_paths import read_path, write_path
from .values import read_array, read_value, write_array, write_value


def _write_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: write_value(value) for name, value in fields.items()}


def _read_fields(record: dict[str, Any]) -> dict[str, Any]:
    return {name: read_value(value) for name, value in record.items()}


def write_fit(fit: Fit) -> dict[str, Any]:
    spec, outcome = fit.spec, fit.outcome
    available_tests(fit)  # The digest keeps the tests that need the rows.
    return {
        "model": spec.model_name,
        "response": spec.response,
        "formula": spec.formula,
        "labelled": spec.labelled,
        "reader": write_reader(spec.reader),
        "loss": write_loss(spec.problem.loss),
        "noise": write_noise(fit.noise),
        "estimate": write_estimate(fit.estimate),
        "selection": outcome.path and write_path(outcome.path),
        "details": write_details(outcome.details, fit.estimate.design, spec.model_name),
        "cov_type": {"name": fit.cov_type.name, "description": fit.cov_type.description},
        "digest": _write_fields(vars(fit.full_digest())),
        "refits": fit.refits and write_refits(fit.refits),
        "notes": list(spec.notes),
        "call": fit.call,
        "versions": fit.versions or versions(),
    }


def _problem_without_rows(rows: NoRows, loss: Loss) -> Problem:
    if isinstance(loss, StackedLoss):
        return StackedProblem(rows, loss)
    if isinstance(loss, Cox):
        return CoxProblem(rows, loss)
    return problem_for(rows, loss, "")


def read_fit(record: dict[str, Any], scope: Mapping[str, Any] | None) -> Fit:
    loss = read_loss(record["loss"])
    estimate = read_estimate(record["estimate"], loss)
    cov = record["cov_type"]
    rows = NoRows("a saved fit holds none; fit the model again.")
    if loss.is_hazard:
        link = HAZARD
    elif isinstance(loss, Family):
        link = Link(loss.link, known_noise=False)
    else:
        link = Link()
    problem = _problem_without_rows(rows, loss)
    spec = Specification(
        str(record["model"]),
        str(record["response"]),
        estimate.design,
        problem.with_rows(rows, estimate.totals),
        read_reader(record["reader"], scope),
        bool(record["labelled"]),
        formula=record["formula"] and str(record["formula"]),
        notes=tuple(map(str, record.get("notes", ()))),
        link=link,
    )
    path = read_path(record["selection"]) if record["selection"] else None
    fit = fit_kind(loss)(
        spec,
        Outcome(estimate, path, read_details(record["details"], estimate.design, spec.model_name)),
        CovType(str(cov["name"]), estimate.use_t, str(cov["description"])),
        call=str(record["call"]),
        versions=dict(record["versions"]),
        digest=Digest(**_read_fields(known_keys(record["digest"], Digest))),
        refits=read_refits(record["refits"]) if record["refits"] else None,
        noise=read_noise(record["noise"]),
    )
    _check(fit)
    return fit


def _check(fit: Fit) -> None:
    """Check that the parts of a loaded fit are consistent, so that no later call fails."""
    design, refits, tangent = fit.estimate.design, fit.refits, fit.estimate.tangent
    others = [refit.design for refit in (refits.pilot, *refits.groups)] if refits else []
    for part in (design, *others, *([tangent.design] if tangent else [])):
        check_reader(fit.spec.reader, part, design.groups)
        expect(part.spline_terms.keys() == design.spline_terms.keys(), "a set of terms")
        expect(set(part.fixed.keys) <= set((others or [design])[0].keys), "a set of variables")
    if others and set(others[0].keys) != set(design.fixed.keys):
        expect(all(other.starts == others[0].starts for other in others), "a set of refits")
    variance_keys = fit.noise.variance.factors if fit.noise.variance else ()
    expect(set(variance_keys) <= {None, *design.keys, *fit.spec.inputs}, "a variance")
    expect(set(fit.noise_symptoms()) <= set(KINDS), "a kind of noise")
    numbers = {term.predictor.number for term in design.terms if term.predictor}
    if isinstance(fit, StackedFit):
        expect(numbers <= set(range(fit.likelihood.n_predictors)) and fit.main, "a predictor")
    else:
        expect(not numbers, "a predictor")
    if isinstance(fit, SurvivalFit):
        size = (tangent or fit.estimate).design.size
        expect(fit.baseline.suits(size, fit.family.follow_up), "a baseline")
        # These calls, and those for the knots below, raise an error if their record is damaged.
        fit.proportional_tests()
        fit.family_statistics()
    for shape in map(np.shape, fit.digest.extents.values()):
        expect(shape[1:] == (2,) and shape[0] >= 2, "an extent")
    for alpha in fit.digest.knot_profiles:
        fit.knot_intervals(alpha, "profile")
    for alpha in fit.digest.jump_profiles:
        fit.knot_intervals(alpha, "delta")
    expect(
        all(np.shape(np.array(test, float)) == (4,) for test in fit.digest.linearity.values()),
        "a test",
    )


def write_quantiles(spline: BSpline, nobs: int, path: SearchPath) -> dict[str, Any]:
    record = {"model": "smooth_quantiles", "nobs": nobs, "selection": write_path(path)}
    record |= {"degree": int(spline.k), "knots": write_array(spline.t)}
    return record | {"coefficients": write_array(spline.c)}


def read_quantiles(record: dict[str, Any]) -> tuple[BSpline, int, SearchPath]:
    knots, coefficients = (read_array(record[name], None) for name in ("knots", "coefficients"))
    spline = BSpline(knots, coefficients, int(np.clip(record["degree"], 1, MAX_DEGREE)))
    return spline, int(record["nobs"]), read_path(record["selection"])
