"""Records of earlier versions of the format, rewritten as they are read."""

from typing import Any

import numpy as np

from ..core.types import Rows
from .arrays import read_array, write_sparse
from .designs import expect
from .values import read_value, write_value


def migrated(record: dict[str, Any], version: int) -> dict[str, Any]:
    """Return a record in the current version, by way of each version between."""
    for migration in (_from_version_1, _from_version_2)[version - 1 :]:
        record = migration(record)
    return record


def _from_version_2(fit: dict[str, Any]) -> dict[str, Any]:
    for part in (*fit.get("levels", ()), *fit.get("coordinates", ())):
        _from_version_2(part)
    estimate = fit.get("estimate")
    while estimate:
        for covariance in (estimate["unit_covariance"], estimate["sandwich"]):
            if covariance and covariance["form"] == "arrow":
                size = read_array(estimate["coefficients"], None).size
                covariance["sparse"] = _sparse_root(covariance.pop("entries"), size)
        estimate = estimate["tangent"]
    return fit


def _sparse_root(entries: dict[str, Any], size: int) -> dict[str, Any]:
    """Restate a table of floats that has the row, the column and the value of each entry."""
    *places, values = read_array(entries, None, 3).T
    expect(0 <= np.min(places) <= np.max(places) < size, "a covariance")
    rows, columns = np.array(places, dtype=int)
    return write_sparse(Rows((values, (rows, columns)), shape=(size, columns.max() + 1)))


def _from_version_1(fit: dict[str, Any]) -> dict[str, Any]:
    if "coordinates" in fit:
        return fit | {"coordinates": list(map(_from_version_1, fit["coordinates"]))}
    if path := fit["selection"]:
        title, path["explanation"] = path.pop("title"), path.pop("rule")
        named = path["kind"] in ("geds", "ichida", "dierckx")
        path["method"] = title if named else title[0].lower() + title[1:]
    if "estimate" not in fit:
        return fit
    # The "facts" held the provenance, the digest and the method's details together.
    facts, estimate = fit.pop("facts"), fit["estimate"]
    fit |= {"call": facts.pop("call", ""), "versions": read_value(facts.pop("versions"))}
    fit["digest"] = {name: facts.pop(name, None) for name in ("diagnostics", "overall", "sigma2")}
    alphas = {
        name: name.split()[-1].strip(")").split("(")[-1] for name in facts if "profile" in name
    }
    profiles = {float(alpha): facts.pop(name) for name, alpha in alphas.items()}
    fit["digest"]["knot_profiles"] = write_value(
        {a: read_value(limits) for a, limits in profiles.items()}
    )
    fit["cov_type"] = {"name": estimate["cov_type"], "description": estimate["cov_description"]}
    for part in filter(None, (estimate, estimate["tangent"])):
        part |= {"deviance": part.pop("ssr"), "sandwich": part.pop("covariance")}
        part["disagreement"] = None
    if disagreement := facts.pop("disagreement", None):
        # It was stored twice: also as the last columns of the covariance's root.
        root, width = read_value(estimate["sandwich"]["root"]), disagreement["shape"][1]
        estimate["sandwich"]["root"] = write_value(root[:, :-width])
        estimate["disagreement"] = disagreement
    for term in estimate["design"]:
        term["penalised"] = fit["model"] in ("SmoothingSpline", "DierckxSpline", "AutoSpline")
    refits = fit["refits"] and {"curves": fit["refits"], "mean_row": None}
    fit |= {"loss": {"kind": "gaussian"}, "noise": {"kind": "independent"}}
    return fit | {"details": facts, "refits": refits}
