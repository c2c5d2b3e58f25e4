"""The noise that a fit found, as a record."""

from typing import Any

import numpy as np

from ..noise.factors import Variance
from ..noise.fitted import FittedNoise
from ..noise.model import KINDS
from ..noise.tails import SCORES, Skewed, Student, Tails
from ..noise.variance import LogVariance
from .designs import expect
from .later_releases import known_kind
from .values import read_array, write_array


def _write_variance(variance: Variance) -> dict[str, Any]:
    first, *further = (
        {"key": key, "places": write_array(f.places), "values": write_array(f.values), "edf": f.edf}
        for key, f in variance.factors.items()
    )
    if not further:
        return first
    return first | {"$requires": ["variance factors"], "further": further}


def _write_tails(tails: Tails) -> dict[str, Any]:
    if isinstance(tails, Skewed):
        return {"quantiles": write_array(tails.table)}
    return vars(tails)


def _read_variance(record: dict[str, Any], usual_key: Any) -> Variance:
    """A record with no key of its own follows the model's one variable, or else the mean."""
    factors = {}
    for factor in (record, *record.get("further", ())):
        key = factor.get("key", usual_key)
        factors[str(key) if key else None] = _read_factor(factor)
    return Variance(factors)


def write_noise(noise: FittedNoise) -> dict[str, Any]:
    if not (noise.kinds or noise.tails or noise.chosen):
        return {"kind": "independent"}
    variance, tails = noise.variance, noise.tails
    return vars(noise) | {
        "kind": "estimated",
        "rho": write_array(noise.rho),
        "variance": variance and _write_variance(variance),
        "tails": tails and _write_tails(tails),
    }


def read_noise(record: dict[str, Any]) -> FittedNoise:
    if record["kind"] == "independent":
        return FittedNoise()
    known_kind(record["kind"], ("estimated",), "kind of noise")
    return FittedNoise(
        read_array(record["rho"], None),
        str(record["along"]),
        _read_variance(record["variance"], record["key"]) if record["variance"] else None,
        str(record["key"]) if record["key"] else None,
        _read_tails(record["tails"]) if record["tails"] else None,
        int(record["outlier_count"]),
        bool(record["chosen"]),
        float(record["edf"]),
        float(record["extra_loglike"]),
        tuple(map(str, record["cautions"])),
        _read_kinds(record.get("considered", ())),
        _read_kinds(record.get("untried", ())),
    )


def _read_kinds(names: Any) -> tuple[str, ...]:
    expect(set(names) <= set(KINDS), "a kind of noise")
    return tuple(names)


def _read_factor(record: dict[str, Any]) -> LogVariance:
    places = read_array(record["places"], None)
    values = read_array(record["values"], places.size)
    expect(
        places.size and (np.diff(places) > 0).all() and (np.abs(values) < 700).all(), "a variance"
    )
    return LogVariance(places, values, float(record["edf"]))


def _read_tails(record: dict[str, Any]) -> Tails:
    if "quantiles" in record:
        return Skewed(read_array(record["quantiles"], SCORES.size))
    tails = Student(float(record["df"]), float(record["scale"]))
    expect(tails.df > 0 and tails.scale > 0, "a distribution of the tails")
    return tails
