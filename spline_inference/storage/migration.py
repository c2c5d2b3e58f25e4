"""Records of earlier versions of the format, rewritten as they are read."""

from typing import Any

from .values import read_value, write_value


def migrated(record: dict[str, Any], version: int) -> dict[str, Any]:
    return _from_version_1(record) if version == 1 else record


def _from_version_1(fit: dict[str, Any]) -> dict[str, Any]:
    if "coordinates" in fit:
        return fit | {"coordinates": [_from_version_1(own) for own in fit["coordinates"]]}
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
        {a: read_value(own) for a, own in profiles.items()}
    )
    fit["cov_type"] = {"name": estimate["cov_type"], "description": estimate["cov_description"]}
    for own in filter(None, (estimate, estimate["tangent"])):
        own |= {"deviance": own.pop("ssr"), "sandwich": own.pop("covariance"), "disagreement": None}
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
