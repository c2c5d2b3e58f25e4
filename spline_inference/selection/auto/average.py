"""The curves that make up the answer, and their weights."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ...solve.banded import triangle
from ...solve.covariance import RootCovariance
from ...solve.estimate import Estimate
from ...solve.penalised import falling_root
from ...solve.problem import Problem
from ...solve.smoother import Smooth, Smoother
from .curves import Curves
from .settings import SETTINGS


class Member(NamedTuple):
    name: str
    fit: Smooth
    weight: float


@dataclass(frozen=True, eq=False)
class Average:
    curves: Curves
    tried: list[Member]

    @classmethod
    def of(cls, curves: Curves) -> "Average":
        """Take the line unless a curve beats it, and else average the curves.

        The evidence weighs even against varying stiffness. It cannot compare the second derivative
        with the third, whose priors are improper, so their weights fall with their risk.
        """
        # Across a wide gap, a line would claim to know what no row can tell.
        gaps = curves.cells.nodes.gaps(SETTINGS.lineless_gap)
        straight = curves.leader is curves.line and not gaps.size
        pairs = [(curves.plain, curves.adaptive), *([] if straight else _third_order(curves))]
        scores = [(even.score, varying.score - SETTINGS.adaptive_odds) for even, varying in pairs]
        weights = special.softmax(-np.array(scores) / 2, axis=1)
        fits = [_with_room(fit) for pair in pairs for fit in pair]
        risks = [
            own.estimate.deviance / curves.curve.scale + SETTINGS.edf_price * own.edf
            for own in fits
        ]
        risks = np.sum(weights * np.reshape(risks, weights.shape), axis=1, keepdims=True)
        weights = np.ravel(weights * special.softmax(-risks / SETTINGS.temperature))
        weights *= weights >= SETTINGS.least_weight
        tried = [Member("straight line", curves.line, float(straight))]
        for fit, weight in zip(fits, weights / weights.sum() * (not straight), strict=True):
            kind = "adaptive" if fit.theta.size > 1 else "even"
            tried.append(Member(f"{kind} penalty on derivative {fit.smoother.order}", fit, weight))
        return cls(curves, tried)

    @property
    def members(self) -> list[Member]:
        return [own for own in self.tried if own.weight]

    @property
    def is_straight(self) -> bool:
        return bool(self.tried[0].weight)

    @property
    def is_level(self) -> bool:
        """Whether it is straight pieces of one slope, which AIC would drop."""
        line = self.curves.line
        if not self.is_straight or any(derivative for _, derivative in line.smoother.jumps):
            return False
        space, found = line.smoother.space, line.restricted.augmented
        row = space.rows(space.breaks[:1], 1) * space.length
        small = (row @ found.coefficients) ** 2 <= 2 * line.scale * found.bread.variances(row)
        return bool(small[0] and line.restricted.df > 2)

    def estimate(self, problem: Problem) -> Estimate:
        """Return the average of linear smoothers, with the average of their covariances."""
        weights = np.array([own.weight for own in self.members])
        fits, shares = [own.fit.estimate for own in self.members], np.sqrt(weights)
        curves = np.column_stack([fit.coefficients for fit in fits])
        roots = np.hstack([share * fit.root for share, fit in zip(shares, fits, strict=True)])
        mean, edf = curves @ weights, float(weights @ [fit.edf for fit in fits])
        bread, apart = RootCovariance(triangle(roots.T).T), shares * (curves - mean[:, None])
        found = Estimate(fits[0].design, mean, bread, 0, edf, problem.totals, disagreement=apart)
        found = _calmed(found, self.curves, float(np.ptp(problem.sample.endog)))
        found = _levelled(found, self.curves.line.scale) if self.is_level else found
        if self.is_straight:
            doubt = np.sqrt(_unseen_bends(self.curves) * self.curves.line.scale) * bread.root
            found = replace(found, disagreement=np.hstack([np.asarray(found.disagreement), doubt]))
        deviance = sum(np.sum(block.residuals**2) for block in problem.linearised(found))
        return replace(found, deviance=float(deviance))


def _calmed(fit: Estimate, curves: Curves, extent: float) -> Estimate:
    """Return the fit given that, across a wide gap, it stays about as near the chord as y varies.

    A roughness penalty alone would carry a slope on for any distance. This is Kalman's update for
    that further knowledge, but the band allows for a bow as large as the range of y.
    """
    nodes, space = curves.cells.nodes, fit.design.margins[0].space
    gaps = np.setdiff1d(nodes.gaps(SETTINGS.calmed_gap), [int(own.rank) for own in curves.features])
    if not gaps.size:
        return fit
    starts, shares = nodes.across(gaps)
    left, within, right = (
        space.rows(nodes.place(starts + own)).toarray() for own in (0, shares, 1)
    )
    bows = within - left - shares[:, None] * (right - left)
    unit = np.sqrt(curves.curve.scale) / (extent or 1.0)
    left, strengths, right = np.linalg.svd(unit * bows @ fit.root, full_matrices=False)
    gains = strengths / (SETTINGS.gap_sd**2 + strengths**2) * (bows @ fit.coefficients @ left)
    directions = fit.root @ right.T
    root = fit.root - directions * (1 - (1 + strengths**2) ** -0.5) @ right
    mean = fit.coefficients - unit * directions @ gains
    return replace(fit, coefficients=mean, bread=RootCovariance(root))


def _unseen_bends(curves: Curves) -> float:
    """Return what the bends that the rows cannot rule out add to a line's variance, as a share.

    A priori the truth is as likely straight as bent, with any of a few more degrees of freedom.
    A bent curve adds those, and its squared distance from the line in variances.
    """
    line, plain = curves.line, curves.plain
    levels = plain.smoother.straight - np.arange(4, 20, 2)
    fits = [plain.smoother.fit(plain.corners, np.array([level])) for level in levels]
    extra, gains, scores = np.transpose(
        [
            # The fall of the deviance is that squared distance plus twice the penalty.
            (
                own.edf - line.edf,
                (line.estimate.deviance - own.estimate.deviance) / line.scale
                - 2 * own.restricted.strain.sum(),
                own.score - line.score,
            )
            for own in fits
        ]
    )
    odds = np.gradient(np.minimum(extra / SETTINGS.unseen_edf, 1)) * np.exp(-scores / 2)
    return max(float(odds @ (extra + gains) / (1 + odds.sum()) / line.edf), 0.0)


def _levelled(line: Estimate, scale: float) -> Estimate:
    """Return straight pieces with their slope set to zero. The band still allows for one."""
    space = line.design.margins[0].space
    (row,) = space.rows(space.breaks[:1], 1).toarray()
    slope, along = row @ line.coefficients, row @ line.root
    tilt = line.root @ along / (along @ along)
    doubt = max(abs(slope), np.sqrt(scale * (along @ along)))
    return replace(
        line,
        coefficients=line.coefficients - slope * tilt,
        bread=RootCovariance(line.root - np.outer(tilt, along)),
        edf=line.edf - 1,
        disagreement=doubt * tilt[:, None],
    )


def _third_order(curves: Curves) -> list[tuple[Smooth, Smooth]]:
    """Return the curves with the third derivative penalised, unless they swing between the rows."""
    second, own = curves.adaptive, curves.adaptive.smoother
    x, log_weight = own.cells.nodes.x, np.log(own.cells.totals.weight)
    if x.size < 5:
        return []
    smoother = Smoother(own.cells, own.knots, 3, own.jumps)
    # A penalty on derivative m smooths over a width h where lam is the weight times h^(2m).
    pair = smoother.plain(), smoother.optimise(second.corners, 1.5 * second.theta - log_weight / 2)
    gap = (
        min(pair, key=lambda fit: fit.score).estimate.coefficients
        - curves.curve.estimate.coefficients
    )
    at, between = (np.abs(own.space.rows(u) @ gap).max() for u in (x, (x[1:] + x[:-1]) / 2))
    return [pair] if between <= SETTINGS.swing * at else []


def _with_room(fit: Smooth) -> Smooth:
    """Return the fit, made stiffer if it would leave next to nothing to the residuals."""
    most = max(
        fit.smoother.cells.totals.nobs - SETTINGS.least_df,
        fit.edf - fit.restricted.freedom.sum() + 0.5,
    )
    if fit.edf <= most:
        return fit

    def stiffer(step: float) -> Smooth:
        return fit.smoother.fit(fit.corners, fit.theta + step)

    return stiffer(falling_root(lambda step: stiffer(step).edf - most, 0.0))
