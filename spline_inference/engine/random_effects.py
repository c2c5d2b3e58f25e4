"""The prior of a random effect: one covariance for the coefficients of every group.

It is held as a basis in which the effects are independent, so that the prior is diagonal like any
other. Two effects that may be correlated are rotated until they are independent too.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..basis.group_functions import GroupSplines, InterceptAndSlope
from ..basis.terms import Term
from ..core.types import Array, BoolArray, IntArray, Rows, identity
from .average import Functions
from .priors import Prior
from .tensors import Spectrum

# The limits of theta: from where a group's mean is not shrunk, to where the variance is near zero.
LIMITS = (-28.0, 9.0)


@dataclass(frozen=True, eq=False)
class GroupPrior:
    """Each of the `groups` has the coefficients ``basis @ u``, for independent effects u.

    Each effect belongs to one of the `components`, whose log precision is its entry of `theta`. If
    the prior `is_correlated`, its first two effects span a plane with an unstructured covariance.
    `gradient_correction` is what a family's working rows lack of the objective's derivative in the
    covariance.
    """

    groups: int
    basis: Array
    components: IntArray
    theta: Array
    is_correlated: bool = False
    gradient_correction: Array | None = None
    space = None

    @classmethod
    def first(cls, term: Term, gram: Rows) -> "GroupPrior":
        """Return the prior whose effects have an information of one in an average group."""
        groups, functions = term.factors[0].size, term.factors[-1]
        information = mean_block(gram, term.size // groups)
        size, plain = len(information), len(information)
        basis, roughness = np.eye(size), np.zeros(size)
        if isinstance(functions, GroupSplines):
            basis, roughness = Spectrum.of(functions.margin.space)
            plain = int(np.sum(roughness == 0))
        # The bends are orthogonal to the line, and the smoothest has that unit information.
        lines, bends = basis[:, :plain], basis[:, plain:] / np.sqrt(roughness[plain:])
        lower = np.linalg.cholesky(lines.T @ information @ lines)
        lines = linalg.solve_triangular(lower, lines.T, lower=True).T
        bends = bends - lines @ (lines.T @ information @ bends)
        if bends.size:
            on_bends = np.linalg.eigvalsh(bends.T @ information @ bends).max()
            bends /= np.sqrt(max(on_bends, 1e-12 * information.max()))
        components = np.minimum(np.arange(size), plain)
        is_correlated = plain == 2 and isinstance(functions, InterceptAndSlope | GroupSplines)
        theta = np.full(components[-1] + 1, -1.0)
        return cls(groups, np.hstack([lines, bends]), components, theta, is_correlated)

    @property
    def size(self) -> int:
        """The coefficients of one group."""
        return len(self.basis)

    @cached_property
    def functions(self) -> Functions:
        basis = Rows(sparse.kron(identity(self.groups), self.basis, format="csr"))
        return Functions(None, basis, (self.prior,))

    @property
    def prior(self) -> Prior:
        members = np.eye(self.theta.size)[self.components]
        log_weights = np.tile(members, (self.groups, 1))
        rates = None
        if self.gradient_correction is not None:
            slopes = (
                np.einsum("ij,ik,kj->j", self.basis, self.gradient_correction, self.basis) @ members
            )
            # A negative slope in a variance is put on its inverse, which keeps the score bounded.
            rates = np.maximum([slopes, -slopes * self.variances**2], 0)
        offset, level = np.zeros(len(log_weights)), np.zeros(self.theta.size)
        return Prior(offset, log_weights, self.theta, level, limits=LIMITS, rates=rates)

    @property
    def variances(self) -> Array:
        """The variances of the components, relative to the scale."""
        return np.exp(-self.theta)

    @property
    def covariance(self) -> Array:
        """The covariance of a group's coefficients, relative to the scale."""
        return np.asarray(self.basis * self.variances[self.components] @ self.basis.T)

    @property
    def root(self) -> Rows:
        """A root of the covariance of all the groups' coefficients."""
        root = self.basis * np.sqrt(self.variances[self.components])
        return Rows(sparse.kron(identity(self.groups), root, format="csr"))

    @property
    def at_zero(self) -> BoolArray:
        """Marks the components that have no variance to speak of."""
        return np.asarray(self.theta > LIMITS[1] - 2)

    def derivatives(self) -> list[Array]:
        """Return the derivatives of `covariance` in each variance, and in any covariance."""
        columns = (self.basis[:, self.components == number] for number in range(self.theta.size))
        derivatives = [part @ part.T for part in columns]
        if self.is_correlated:
            product = np.outer(self.basis[:, 0], self.basis[:, 1])
            derivatives.append(product + product.T)
        return derivatives

    def step_to(self, covariance: Array) -> Array:
        """Return the move along the `derivatives` that leads to another covariance."""
        standard = np.linalg.solve(self.basis, np.linalg.solve(self.basis, covariance).T)
        variances = np.bincount(self.components, standard.diagonal()) / np.bincount(self.components)
        return np.append(variances - self.variances, standard[0, 1:2] if self.is_correlated else [])

    def moved(self, step: Array) -> "GroupPrior":
        """Return the nearest prior to a move along the `derivatives`."""
        variances, basis = self.variances + step[: self.theta.size], self.basis
        if self.is_correlated and step[-1]:
            plane = np.diag(variances[:2]) + step[-1] * np.eye(2)[::-1]
            variances[:2], rotation = np.linalg.eigh(plane)
            basis = np.hstack([basis[:, :2] @ rotation, basis[:, 2:]])
        theta = -np.log(np.clip(variances, *np.exp(np.negative(LIMITS[::-1]))))
        return replace(self, basis=basis, theta=theta)


def mean_block(matrix: Rows, size: int) -> Array:
    """Return the mean of the square blocks of this size on a sparse matrix's diagonal."""
    entries = sparse.coo_array(matrix)
    inside = entries.row // size == entries.col // size
    cells = entries.row[inside] % size * size + entries.col[inside] % size
    sums = np.bincount(cells, entries.data[inside], size**2).reshape(size, size)
    return np.asarray(sums * size / matrix.shape[0])
