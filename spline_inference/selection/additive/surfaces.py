"""Terms in the smoothest functions of their margins: surfaces, and those whose lam is given."""

from dataclasses import replace

import numpy as np

from ...core.types import Array
from ...solve.mixed import SETTINGS as MIXED
from ...solve.mixed import Prior
from .model import Alone, Part
from .settings import SETTINGS
from .spans import Site, SpectralSpan, Spectrum

# The frequency, in half waves, that a line is taken to have. The first bend has 1.5.
_LINE = 0.7
_CORNER = 4  # Beyond this frequency the variance falls as a power, as in Matern's spectrum.
# Of theta: the level; how fast the variance falls with the frequency in x and in z, from a rough
# surface to a plane; and the odds against an interaction.
_START = np.array([-11.0, 6, 6, 0])
_LIMITS = np.array([[MIXED.limits[0], 1.5, 1.5, -6], [MIXED.limits[1], 60, 60, 12]])


def _falling(span: SpectralSpan, theta: Array) -> Prior:
    """Return a prior whose variance falls with the frequency in each variable."""
    frequencies = np.maximum(span.roughness**0.25 / np.pi, _LINE * (span.numbers > 0))
    columns = [
        np.ones(span.numbers.shape[1]),
        *np.log1p((frequencies / _CORNER) ** 2),
        span.numbers.all(axis=0),
    ]
    return Prior(np.transpose(columns), theta, limits=_LIMITS)


def first_spectral(site: Site, spectra: list[Spectrum], lam: float | None) -> Part:
    if lam is None:
        span = SpectralSpan.of(site, spectra, SETTINGS.functions[0])
        return Part(span, (_falling(span, _START),))
    span, margins = SpectralSpan.of(site, spectra, site.term.size), site.term.margins
    # A curve's lam has the units of x, and a surface's is for the unit square.
    unit = margins[0].space.length ** 3 if len(margins) == 1 else 1
    return Part(span, (Prior.given(lam / unit * span.roughness.sum(axis=0)),))


def best_surface(alone: Alone, part: Part, odds: float) -> Part:
    """Grow a surface until its roughest functions are idle, and drop it if it has no effect."""
    prior = replace(part.priors[0], on=True)
    for most in SETTINGS.functions:
        span = SpectralSpan.of(part.site, part.span.spectra, most)
        system = alone.system(span.columns)
        found = system.optimise([_falling(span, prior.theta)], SETTINGS.tolerances[0])
        (prior,) = found.priors
        if found.freedom[span.numbers.max(axis=0) >= most - 2].sum() < SETTINGS.outer_edf:
            break
    price, part = SETTINGS.curve_price, Part(span, (prior,))
    if system.solve(part.off().priors).objective <= found.objective + price + odds:
        return Part(span, (_falling(span, _START),)).off()
    return part._replace(price=price)
