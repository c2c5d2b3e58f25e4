"""When a difference of a fit is the logarithm of a ratio."""

from ..core.checks import Faults
from ..core.errors import AssumptionWarning, NotApplicableError, warn
from ..inference.links import Link


def ratio_unit(link: Link, response: str, logged: bool | None) -> float:
    """Return u, where a difference d is the ratio exp(u d).

    `logged` is the user's word on whether the response is a logarithm. A plain column may be one
    or not, so without that word it is taken for a natural logarithm, with a warning.
    """
    with Faults() as faults:
        faults.flag("logged", False if logged is None else logged)
    unit = link.ratio_unit(response)
    if not link.is_identity:
        return unit
    remedy = (
        "for ratios fit its logarithm or use a log link, and for differences drop exponentiate."
    )
    if logged is None and link.log_unit(response) is None:
        warn(
            f"exponentiate takes {response} for a natural logarithm, which the model does not "
            f"show it to be. If it is one, pass logged=True. If not, these are no ratios: {remedy}",
            AssumptionWarning,
        )
    if logged is not None and not logged:
        raise NotApplicableError(f"logged=False says that {response} is no logarithm; {remedy}")
    return unit
