"""Losses as records. Each holds its kind, so a new kind is no new format."""

from typing import Any

from statsmodels.genmod.families import links

from ..core.checks import show
from ..core.errors import NotApplicableError
from ..fitting.families import KINDS
from ..solve.family import Family
from ..solve.link_functions import AlteredLink, read_link, stock_link
from ..solve.loss import GAUSSIAN, KnownVariance, Loss
from .designs import expect

# The links that a file can name, each with its argument if it has one.
_LINKS: dict[str, str | None] = {
    **dict.fromkeys(["Identity", "Log", "LogC", "Logit", "Probit", "Cauchy", "CLogLog", "LogLog"]),
    **dict.fromkeys(["InversePower", "InverseSquared", "Sqrt"]),
    "Power": "power",
    "NegativeBinomial": "alpha",
}


def write_loss(loss: Loss) -> dict[str, Any]:
    if isinstance(loss, KnownVariance):
        return {"kind": "known variance", "fixed_scale": loss.fixed_scale}
    if not isinstance(loss, Family):
        return {"kind": "gaussian"}
    link = type(stock_link(loss.link))
    altered = isinstance(loss.link, AlteredLink)
    if link.__name__ not in _LINKS or getattr(links, link.__name__) is not link or altered:
        raise NotApplicableError(
            f"A saved fit cannot hold the link {link.__name__}, which has methods or a "
            "distribution of your choice; pickle the fit."
        )
    arguments = [float(getattr(loss.link, own)) for own in filter(None, [_LINKS[link.__name__]])]
    fields = {
        name: getattr(loss, name)
        for name in ("fixed_scale", "name", "power", "alpha", "estimates_alpha", "by_deviance")
    }
    if loss.eql:
        fields["eql"] = True
    return {"kind": "family", **fields, "link": [link.__name__, *arguments]}


def read_loss(record: dict[str, Any]) -> Loss:
    if record["kind"] == "gaussian":
        return GAUSSIAN
    if record["kind"] == "known variance":
        expect(record["fixed_scale"] > 0, "a variance")
        return KnownVariance(float(record["fixed_scale"]))
    if record["kind"] != "family":
        raise ValueError(f"its loss is {show(record['kind'])}, which may need a later release")
    (link, *arguments), scale = record["link"], record["fixed_scale"]
    expect(link in _LINKS and record["name"] in KINDS and (scale is None or scale > 0), "a family")
    return Family(
        scale,
        record["name"],
        read_link(getattr(links, link)(*map(float, arguments))),
        float(record["power"]),
        float(record["alpha"]),
        bool(record["estimates_alpha"]),
        bool(record["by_deviance"]),
        bool(record.get("eql", False)),
    )
