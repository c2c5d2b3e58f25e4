"""Losses as records. Each holds its kind, so a new kind is no new format."""

from dataclasses import replace
from typing import Any

from statsmodels.genmod.families import links

from ..core.errors import NotApplicableError
from ..solve.families import FAMILIES, Family, NegativeBinomial, Tweedie
from ..solve.families.link_functions import AlteredLink, read_link, stock_link
from ..solve.likelihoods import LIKELIHOODS, Categorical
from ..solve.loss import GAUSSIAN, KnownVariance, Loss
from ..solve.stacked.loss import StackedLoss
from ..solve.survival.cox import TIES, Cox, FollowUp
from .designs import expect
from .later_releases import known_kind
from .values import read_value, write_value

# The links that a file can name, each with its argument if it has one.
_LINKS: dict[str, str | None] = {
    **dict.fromkeys(["Identity", "Log", "LogC", "Logit", "Probit", "Cauchy", "CLogLog", "LogLog"]),
    **dict.fromkeys(["InversePower", "InverseSquared", "Sqrt"]),
    "Power": "power",
    "NegativeBinomial": "alpha",
}
# The format gives every family a power of the mean in its variance, and an alpha.
_POWERS = {"gaussian": 0, "binomial": 1, "poisson": 1, "negative_binomial": 1}
_POWERS |= {"gamma": 2, "inverse_gaussian": 3}
_NO_ALPHA = {"alpha": 0.0, "estimates_alpha": False}


def _write_likelihood(loss: StackedLoss) -> dict[str, Any]:
    likelihood = loss.likelihood
    record = {"kind": "likelihood", "name": likelihood.name, "constants": list(loss.levels)}
    if isinstance(likelihood, Categorical):
        record["levels"] = write_value(likelihood.levels)
    return record


def _read_likelihood(record: dict[str, Any], link: links.Link) -> StackedLoss:
    likelihood = LIKELIHOODS[known_kind(record["name"], LIKELIHOODS, "family")](link)
    if isinstance(likelihood, Categorical):
        likelihood = replace(likelihood, levels=tuple(read_value(record["levels"])))
    constants = tuple(map(float, record["constants"]))
    expect(len(constants) == likelihood.n_predictors > 0, "a set of predictors")
    return StackedLoss(link=link, likelihood=likelihood, levels=constants)


def write_loss(loss: Loss) -> dict[str, Any]:
    if isinstance(loss, KnownVariance):
        return {"kind": "known variance", "fixed_scale": loss.fixed_scale}
    if isinstance(loss, Cox):
        follow_up = {name: write_value(part) for name, part in loss.follow_up._asdict().items()}
        return {"kind": "cox", "ties": loss.ties, **follow_up}
    if not isinstance(loss, Family):
        return {"kind": "gaussian"}
    link = type(stock_link(loss.link))
    altered = isinstance(loss.link, AlteredLink)
    if link.__name__ not in _LINKS or getattr(links, link.__name__) is not link or altered:
        raise NotApplicableError(
            f"A saved fit cannot hold the link {link.__name__}, which has methods or a "
            "distribution of your choice; pickle the fit."
        )
    argument_name = _LINKS[link.__name__]
    arguments = [float(getattr(loss.link, argument_name))] if argument_name else []
    if isinstance(loss, StackedLoss):
        return _write_likelihood(loss) | {"link": [link.__name__, *arguments]}
    fields = {"fixed_scale": loss.fixed_scale, "name": loss.name, "by_deviance": loss.by_deviance}
    fields |= {"power": _POWERS.get(loss.name), **_NO_ALPHA}
    if isinstance(loss, NegativeBinomial):
        fields |= {"alpha": loss.alpha, "estimates_alpha": loss.estimates_alpha}
    if isinstance(loss, Tweedie):
        fields |= {"power": loss.power, "eql": loss.eql}
    return {"kind": "family", **fields, "link": [link.__name__, *arguments]}


def read_loss(record: dict[str, Any]) -> Loss:
    kind = known_kind(
        record["kind"],
        ("gaussian", "known variance", "family", "cox", "likelihood"),
        "kind of loss",
    )
    if kind == "cox":
        follow_up = FollowUp(*(read_value(record[name]) for name in FollowUp._fields))
        return Cox(ties=known_kind(record["ties"], TIES, "rule for ties"), follow_up=follow_up)
    if kind == "gaussian":
        return GAUSSIAN
    if kind == "known variance":
        expect(record["fixed_scale"] > 0, "a variance")
        return KnownVariance(float(record["fixed_scale"]))
    link, *arguments = record["link"]
    function = read_link(getattr(links, known_kind(link, _LINKS, "link"))(*map(float, arguments)))
    if kind == "likelihood":
        return _read_likelihood(record, function)
    name, scale = known_kind(record["name"], FAMILIES, "family"), record["fixed_scale"]
    expect(scale is None or scale > 0, "a family")
    family = FAMILIES[name](scale, function, bool(record["by_deviance"]))
    if isinstance(family, NegativeBinomial):
        expect(record["alpha"] > 0, "an alpha")
        alpha, estimates_alpha = float(record["alpha"]), bool(record["estimates_alpha"])
        return replace(family, alpha=alpha, estimates_alpha=estimates_alpha)
    if isinstance(family, Tweedie):
        return replace(family, power=float(record["power"]), eql=bool(record.get("eql", False)))
    return family
