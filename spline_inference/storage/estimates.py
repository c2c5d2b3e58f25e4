"""Estimates and their covariances as records."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..basis.design import Design
from ..core.totals import Totals
from ..core.types import Rows
from ..inference.uncertainty import CurveSet, Refits
from ..solve.banded import BandedFactor
from ..solve.chain_covariance import ChainCovariance
from ..solve.covariance import ArrowCovariance, BandCovariance, Covariance, RootCovariance
from ..solve.estimate import Estimate, NullSpace
from ..solve.families import Family
from ..solve.families.dispersion import Dispersion
from ..solve.loss import Loss
from .arrays import read_array, read_sparse, write_array, write_sparse
from .covariance_roots import compact_root, independent_sd
from .designs import expect, read_design, write_design
from .later_releases import known_keys, known_kind
from .values import read_value, write_value


def _write_covariance(covariance: Covariance) -> dict[str, Any]:
    if isinstance(covariance, RootCovariance):
        return {"form": "root", "root": write_array(compact_root(covariance.root))}
    if isinstance(covariance, ArrowCovariance):
        root = compact_root(covariance.few.root, independent_sd(covariance))
        return {"form": "arrow", "root": write_array(root), "sparse": write_sparse(covariance.many)}
    if isinstance(covariance, BandCovariance):
        band = write_array(covariance.triangle.band)
        return {"form": "band", "band": band, "factor": write_value(covariance.factor)}
    assert isinstance(covariance, ChainCovariance)
    return {
        "form": "chain",
        "weights": write_array(covariance.weights),
        "meat": None if covariance.meat is None else write_array(covariance.meat),
        "lam": write_value(covariance.lam),
        "factor": write_value(covariance.factor),
    }


def _read_covariance(record: dict[str, Any], design: Design) -> Covariance:
    form = known_kind(record["form"], ("root", "arrow", "band", "chain"), "form of covariance")
    if form in ("root", "arrow"):
        dense = RootCovariance(read_array(record["root"], design.size, None))
        if form == "root":
            return dense
        return ArrowCovariance(dense, read_sparse(record["sparse"], design.size))
    factor = float(read_value(record["factor"]))
    if form == "band":
        band = read_array(record["band"], design.size, None)
        expect(0 < band.shape[1] <= 64, "a band")
        return BandCovariance(BandedFactor(band, np.zeros(0), np.nan), factor)
    x = design.margins[0].space.breaks
    expect(design.size == 4 * (x.size - 1), "a covariance")
    meat = record["meat"] and read_array(record["meat"], x.size)
    weights, lam = read_array(record["weights"], x.size), float(read_value(record["lam"]))
    return ChainCovariance(x, weights, lam, meat, factor)


def _write_disagreement(estimate: Estimate) -> dict[str, Any] | None:
    if estimate.disagreement is None:
        return None
    if estimate.sandwich:
        independent = independent_sd(estimate.sandwich)
    else:
        independent = independent_sd(estimate.bread) * np.sqrt(estimate.scale)
    return write_array(compact_root(estimate.disagreement, independent))


def write_estimate(estimate: Estimate) -> dict[str, Any]:
    moves = estimate.knot_moves
    record: dict[str, Any] = {
        "design": write_design(estimate.design),
        "coefficients": write_array(estimate.coefficients),
        "unit_covariance": _write_covariance(estimate.bread),
        "sandwich": estimate.sandwich and _write_covariance(estimate.sandwich),
        "disagreement": _write_disagreement(estimate),
        "null_directions": write_array(estimate.null.directions),
        "null_units": write_array(estimate.null.units),
        "deviance": float(estimate.deviance),
        "edf": float(estimate.edf),
        "totals": asdict(estimate.totals),
        "df_inference": float(estimate.df_inference),
        "use_t": estimate.use_t,
        "tangent": estimate.tangent and write_estimate(estimate.tangent),
        "knot_moves": None if moves is None else write_array(moves.toarray()),
    }
    if estimate.pearson is not None:
        record |= {"pearson": estimate.pearson, "converged": estimate.converged}
    if estimate.dispersion is not None:
        record["dispersion"] = list(estimate.dispersion)
    return record


def read_estimate(record: dict[str, Any], loss: Loss) -> Estimate:
    design = read_design(record["design"])
    totals = {name: float(value) for name, value in known_keys(record["totals"], Totals).items()}
    expect(totals["nobs"] >= 1 and totals["weight"] > 0, "a total")
    tangent = read_estimate(record["tangent"], loss) if record["tangent"] else None
    null = read_array(record["null_directions"], None, None)
    units = read_array(record["null_units"])
    expect(not null.size or (len(null),) == units.shape == (design.size,), "a null space")
    dispersion = Dispersion(*map(float, record["dispersion"])) if "dispersion" in record else None
    expect(dispersion is None or min(dispersion) > 0, "a dispersion")
    disagreement = None
    if record["disagreement"]:
        disagreement = read_array(record["disagreement"], design.size, None)
    return Estimate(
        design,
        read_array(record["coefficients"], design.size),
        _read_covariance(record["unit_covariance"], design),
        float(record["deviance"]),
        float(record["edf"]),
        Totals(int(totals.pop("nobs")), **totals),
        NullSpace(null, units),
        sandwich=_read_covariance(record["sandwich"], design) if record["sandwich"] else None,
        disagreement=disagreement,
        df_sandwich=float(record["df_inference"]),
        use_t=bool(record["use_t"]),
        loss=loss,
        pearson=float(record["pearson"]) if isinstance(loss, Family) else None,
        converged=bool(record.get("converged", True)),
        dispersion=dispersion,
        tangent=tangent,
        knot_moves=tangent and Rows(read_array(record["knot_moves"], None, tangent.design.size)),
    )


def write_refits(refits: Refits) -> dict[str, Any]:
    curves = [
        {"design": write_design(design), "coefficients": write_array(coefficients)}
        for design, coefficients in (refits.pilot, *refits.groups)
    ]
    return {
        "curves": curves,
        "mean_row": write_value(refits.mean_row),
        "pilot_share": refits.pilot_share,
    }


def _read_curves(record: dict[str, Any]) -> CurveSet:
    design = read_design(record["design"])
    coefficients = read_array(record["coefficients"], design.size, None)
    expect(coefficients.size, "a refit")
    return CurveSet(design, coefficients)


def read_refits(record: dict[str, Any]) -> Refits:
    pilot, *groups = map(_read_curves, record["curves"])
    expect(groups, "a set of refits")
    count = sum(refits.shape[1] for _, refits in groups)
    share = float(record.get("pilot_share", 0))
    expect(pilot.coefficients.shape[1] in (1, count) and 0 <= share <= 1, "a pilot")
    mean_row = record["mean_row"] and read_array(record["mean_row"], pilot.design.size)
    return Refits(pilot, groups, mean_row, share)
