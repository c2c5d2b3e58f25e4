"""Terms in the smoothest functions of their margins: surfaces, and curves whose lam is given."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..basis.functionals import gauss_rule
from ..basis.space import SplineSpace
from ..core.types import Array, IntArray
from .forms import EVEN, LEVEL, Form
from .layouts import TermLevel
from .partial import PartialFit
from .priors import HALF_CAUCHY, Prior, price_of
from .settings import SETTINGS
from .smoothness import Candidates

# In half waves: the frequency that a line is taken to have (the first bend has 1.5), and that
# beyond which the variance falls as a power, as in Matern's spectrum.
_LINE, _CORNER = 0.7, 4
# Of theta: the level; how fast the variance falls with the frequency in x and in z, from a rough
# surface to a plane; and the log odds against an interaction.
_START = np.array([-4.0, 6, 6, 0])
_LIMITS = np.array([[-28, 1.5, 1.5, -6], [9, 60, 60, 12]])


class Spectrum(NamedTuple):
    """Splines that are orthonormal over their interval, and the integrals of their f'' squared.

    Both take that interval to be of length one. The first is constant, and any line comes next.
    """

    functions: Array
    roughness: Array

    @classmethod
    def of(cls, space: SplineSpace) -> "Spectrum":
        x, weights = gauss_rule(space.breaks, *space.bounds, 2 * space.degree)
        length = space.length
        roots = np.sqrt(weights / length)[:, None]
        values, bends = (roots * space.local(x, k).to_dense(space.size) * length**k for k in (0, 2))
        upper = np.linalg.qr(values, "r")
        free = np.vander(space.greville - space.bounds[0], 1 if space.periodic else 2, True)
        turned = linalg.solve_triangular(upper, np.linalg.qr(upper @ free, "complete")[0])
        plain, bent = np.hsplit(turned, [free.shape[1]])
        _, strengths, directions = np.linalg.svd(bends @ bent, full_matrices=False)
        functions = np.hstack([plain, bent @ directions[::-1].T])
        return cls(functions, np.append(np.zeros(free.shape[1]), strengths[::-1] ** 2))


@dataclass(frozen=True, eq=False)
class TensorBasis:
    """Products of up to `most` of each margin's smoothest functions, but for the constant."""

    level: TermLevel
    spectra: list[Spectrum]
    most: int

    @classmethod
    def of(cls, level: TermLevel, most: int) -> "TensorBasis":
        return cls(level, [Spectrum.of(margin.space) for margin in level.term.margins], most)

    @cached_property
    def numbers(self) -> IntArray:
        """Which function of each margin is in each product."""
        shape = [min(spectrum.roughness.size, self.most) for spectrum in self.spectra]
        return np.indices(shape).reshape(len(shape), -1)[:, 1:]

    @cached_property
    def values(self) -> Array:
        """The products' B-spline coefficients, which are the term's nodes. Each has mean zero."""
        products: Any = np.ones((1, 1))
        for spectrum in self.spectra:
            products = np.kron(products, spectrum.functions[:, : self.most])
        return np.asarray(products[:, 1:] - self.level.shares @ products[:, 1:])

    def coefficients(self, space: Any, table: Array, banded: bool) -> Array:
        return self.values @ table

    @property
    def roughness(self) -> Array:
        """Each product's, in each variable."""
        pairs = zip(self.spectra, self.numbers, strict=True)
        return np.array([spectrum.roughness[numbers] for spectrum, numbers in pairs])

    def given_prior(self, lam: float) -> Prior:
        margins = self.level.term.margins
        # A curve's lam has the units of x, and a surface's is for the unit square.
        unit = margins[0].space.length ** 3 if len(margins) == 1 else 1
        return Prior.given(lam / unit * self.roughness.sum(axis=0))

    def prior(self, information: float, theta: Array = _START) -> Prior:
        """Return one whose variance falls with the frequency, given a constant's information."""
        frequencies = np.maximum(self.roughness**0.25 / np.pi, _LINE * (self.numbers > 0))
        count = self.numbers.shape[1]
        falls = np.log1p((frequencies / _CORNER) ** 2)
        log_weights = np.transpose([np.ones(count), *falls, self.numbers.all(axis=0)])
        offset = np.full(count, np.log(information / SETTINGS.bend_size**2))
        return Prior(offset, log_weights, theta, np.eye(4)[0], HALF_CAUCHY, limits=_LIMITS)


def surface_form(
    basis: TensorBasis, partial: PartialFit, effect_odds: float, theta: Array = _START
) -> Form:
    prior = basis.prior(partial.gram.sum(), theta)
    posterior = partial.equations(basis.values).optimise([prior], SETTINGS.score_tolerance)
    return Form(basis.level, EVEN, posterior, price_of(effect_odds), bends=basis)


def surface_forms(level: TermLevel, partial: PartialFit, effect_odds: float) -> Candidates:
    """Return no effect, and a surface that has grown until its roughest functions are idle."""
    basis, theta = TensorBasis.of(level, 0), _START
    for most in SETTINGS.surface_functions:
        basis = replace(basis, most=most)
        surface = surface_form(basis, partial, effect_odds, theta)
        theta, outermost = surface.posterior.theta, basis.numbers.max(axis=0) >= most - 2
        if surface.bend_edf[outermost].sum() < SETTINGS.edf_of_an_interval:
            break
    no_columns = partial.equations(basis.values[:, :0]).solve([Prior.given(np.zeros(0))])
    nothing = Form(level, LEVEL, no_columns, 0.0, bends=replace(basis, most=1))
    return Candidates({LEVEL: nothing, EVEN: surface})
