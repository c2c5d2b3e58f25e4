"""Reads the option ``family``, as a name or as statsmodels' object, into our `Family`."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from ..core.checks import Faults, show
from ..core.compat import UNIT_DEVIANCE
from ..core.errors import InputError
from ..core.subclasses import overridden
from ..inference.links import Link
from ..solve.families import FAMILIES, Family
from ..solve.families.link_functions import link_name, read_link, stock_link
from ..solve.likelihoods import LIKELIHOODS, Likelihood

# What statsmodels' fit, deviance and likelihood ask of a family.
_FAMILY_METHODS = (
    *("initialize", "weights", "fitted", "predict"),
    *("deviance", "resid_dev", UNIT_DEVIANCE, "loglike", "loglike_obs"),
)


def _from_stock(kind: type[Family], given: Any) -> Family:
    """Read one of statsmodels' families, and refuse any change to it that a fit would ignore."""
    family = kind.from_statsmodels(given, read_link(given.link))
    label = type(given).__name__
    if changed := overridden(given, _FAMILY_METHODS):
        raise InputError(
            f"The family {label} has its own {changed[0]}, which a fit here would ignore; give the "
            f"plain {kind.statsmodels_class.__name__}, or fit with smf.glm and call "
            "from_statsmodels."
        )
    means = np.array([0.1, 0.4, 0.8, 3.0, 50.0])
    means = means[means < family.support[1]]
    if not np.allclose(given.variance(means), family.variance(means), 1e-9, 0, equal_nan=True):
        raise InputError(
            f"The family {label} has a variance function that does not go with its deviance; for "
            "a power of the mean give Tweedie(var_power=...), build a new family to change its "
            "alpha, and else fit with smf.glm and call from_statsmodels."
        )
    return family


# These have several predictors, and no form with one.
STACKED_FAMILIES = tuple(name for name in LIKELIHOODS if name not in FAMILIES)


def family_name_of(given: Any) -> str | None:
    return given.lower().replace("-", "_").replace(" ", "_") if isinstance(given, str) else None


def read_family(given: Any) -> Family:
    """Read a name, or one of statsmodels' families. A name has its parameters at their defaults."""
    if isinstance(given, str) and given.lower().startswith("quasi"):
        raise InputError(f'family is {given!r}; name the plain family, and fit with scale="X2".')
    if (name := family_name_of(given)) is not None:
        with Faults() as faults:
            faults.choice("family", name, (*FAMILIES, *STACKED_FAMILIES))
            faults.require(
                name not in STACKED_FAMILIES,
                f"The {name} family needs all its rows at once; load them, and use from_formula.",
            )
        return FAMILIES[name](link=read_link(FAMILIES[name].usual_link()))
    for kind in FAMILIES.values():
        if isinstance(given, kind.statsmodels_class):
            return _from_stock(kind, given)
    raise InputError(
        f"family is {show(given)}; give a name such as 'poisson', or one of statsmodels' "
        "families, as in sm.families.Poisson()."
    )


def with_scale(family: Family, scale: Any) -> Family:
    if scale is None:
        return family
    if family.is_coupled:
        raise InputError(
            f"scale is {show(scale)}, and this family estimates its own spread; drop it."
        )
    if str(scale).lower() in ("x2", "dev"):
        return replace(family, fixed_scale=None, by_deviance=scale.lower() == "dev")
    if isinstance(scale, bool) or not (isinstance(scale, Real) and 0 < float(scale) < np.inf):
        raise InputError(f'scale is {show(scale)}; give "X2", "dev" or a positive number.')
    return replace(family, fixed_scale=float(scale))


class _Spelt(str):
    """Text that a recorded call shows without quotes."""

    __repr__ = str.__str__


def _spelt_distribution(distribution: Any) -> str:
    frozen = hasattr(distribution, "dist")
    name = getattr(distribution.dist if frozen else distribution, "name", None)
    if not frozen:
        return name or type(distribution).__name__
    keywords = (f"{key}={value}" for key, value in distribution.kwds.items())
    return f"{name}({', '.join([*map(str, distribution.args), *keywords])})"


def _spelt_link(given: links.Link) -> str:
    link, argument = stock_link(read_link(given)), ""
    if type(link) is links.Power:
        argument = f"{link.power:g}"
    elif type(link) is links.NegativeBinomial:
        argument = f"{link.alpha:g}"
    elif type(link) is links.CDFLink:
        argument = _spelt_distribution(link.dbn)
    return f"{link_name(link)}({argument})"


def spelt(family: Any) -> str:
    """Return a family as a recorded call shows it, with its parameters and its link's."""
    if isinstance(family, str):
        return family
    arguments = [_spelt_link(family.link)]
    if isinstance(family, families.NegativeBinomial):
        arguments.append(f"alpha={family.alpha:g}")
    if isinstance(family, families.Tweedie):
        arguments.append(f"var_power={family.var_power:g}")
        if family.eql:
            arguments.append("eql=True")
    return _Spelt(f"{type(family).__name__}({', '.join(arguments)})")


def by_row_options(
    family: Family | Likelihood, weights: Any, var_weights: Any, **extras: Any
) -> tuple[Any, dict[str, Any]]:
    """Return the variance weights, and those of the other options that were given."""
    with Faults() as faults:
        faults.require(
            weights is None or var_weights is None,
            "weights and var_weights are one thing; give one.",
        )
        faults.require(
            extras["exposure"] is None or Link(family.link).is_log,
            f"exposure needs a log link, and this is {link_name(family.link).lower()}; give an "
            "offset, or for shares put the trials in var_weights.",
        )
    given = {name: values for name, values in extras.items() if values is not None}
    return (var_weights if weights is None else weights), given
