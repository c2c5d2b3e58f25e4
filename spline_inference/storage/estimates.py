"""Estimates and their covariances as records."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..basis.design import Design
from ..core.types import Rows
from ..inference.chain_covariance import ChainCovariance
from ..inference.covariance import BandCovariance, Covariance, RootCovariance
from ..inference.estimate import Estimate
from ..inference.refits import Refits
from ..solve.banded import BandedFactor
from ..solve.compression import Totals
from ..solve.least_squares import NullSpace
from .designs import expect, read_design, write_design
from .values import read_array, read_value, write_array, write_value


def _write_covariance(covariance: Covariance) -> dict[str, Any]:
    if isinstance(covariance, RootCovariance):
        return {"form": "root", "root": write_array(covariance.root)}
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
    if record["form"] == "root":
        return RootCovariance(read_array(record["root"], design.size, None))
    factor = float(read_value(record["factor"]))
    if record["form"] == "band":
        band = read_array(record["band"], design.size, None)
        expect(0 < band.shape[1] <= 64, "a band")
        return BandCovariance(BandedFactor(band, np.zeros(0), np.nan), factor)
    x = design.margins[0].space.breaks
    expect(record["form"] == "chain" and design.size == 4 * (x.size - 1), "a covariance")
    meat = record["meat"] and read_array(record["meat"], x.size)
    weights, lam = read_array(record["weights"], x.size), float(read_value(record["lam"]))
    return ChainCovariance(x, weights, lam, meat, factor)


def write_estimate(estimate: Estimate) -> dict[str, Any]:
    # These are the unit covariance times the residual variance, unless an average widened them.
    widths = {np.shape(getattr(own, "root", ())) for own in (estimate.bread, estimate.covariance)}
    plain = estimate.cov_type in ("nonrobust", "bayesian") and len(widths) == 1
    moves = estimate.knot_moves
    return {
        "design": write_design(estimate.design),
        "coefficients": write_array(estimate.coefficients),
        "unit_covariance": _write_covariance(estimate.bread),
        "covariance": None if plain else _write_covariance(estimate.covariance),
        "null_directions": write_array(estimate.null.directions),
        "null_units": write_array(estimate.null.units),
        "ssr": float(estimate.ssr),
        "edf": float(estimate.edf),
        "totals": asdict(estimate.totals),
        "df_inference": float(estimate.df_inference),
        "cov_type": estimate.cov_type,
        "use_t": estimate.use_t,
        "cov_description": estimate.cov_description,
        "tangent": estimate.tangent and write_estimate(estimate.tangent),
        "knot_moves": None if moves is None else write_array(moves.toarray()),
    }


def read_estimate(record: dict[str, Any]) -> Estimate:
    design = read_design(record["design"])
    totals = {name: float(value) for name, value in record["totals"].items()}
    expect(totals["nobs"] >= 1 and totals["weight"] > 0, "a total")
    estimate = Estimate.plain(
        design,
        read_array(record["coefficients"], design.size),
        _read_covariance(record["unit_covariance"], design),
        float(record["ssr"]),
        float(record["edf"]),
        Totals(int(totals.pop("nobs")), **totals),
        NullSpace(
            read_array(record["null_directions"], design.size, None),
            read_array(record["null_units"]),
        ),
    )
    chosen, tangent = record["covariance"], record["tangent"] and read_estimate(record["tangent"])
    return replace(
        estimate,
        covariance=_read_covariance(chosen, design) if chosen else estimate.covariance,
        df_inference=float(record["df_inference"]),
        cov_type=str(record["cov_type"]),
        use_t=bool(record["use_t"]),
        cov_description=str(record["cov_description"]),
        tangent=tangent,
        knot_moves=tangent and Rows(read_array(record["knot_moves"], None, tangent.design.size)),
    )


def write_refits(refits: Refits) -> list[dict[str, Any]]:
    return [
        {"design": write_design(design), "coefficients": write_array(coefficients)}
        for design, coefficients in (refits.pilot, *refits.groups)
    ]


def read_refits(record: list[dict[str, Any]]) -> Refits:
    designs = [read_design(group["design"]) for group in record]
    pilot, *groups = (
        (design, read_array(group["coefficients"], design.size, None))
        for design, group in zip(designs, record, strict=True)
    )
    expect(groups, "a set of refits")
    return Refits(pilot, groups)
