"""Smooths whose lam is given, in the smoothest functions of their margins."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..basis.functionals import gauss_rule
from ..basis.space import SplineSpace
from ..core.types import Array, IntArray
from .layouts import TermLevel
from .priors import Prior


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
        _, singular_values, directions = np.linalg.svd(bends @ bent, full_matrices=False)
        functions = np.hstack([plain, bent @ directions[::-1].T])
        return cls(functions, np.append(np.zeros(free.shape[1]), singular_values[::-1] ** 2))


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
