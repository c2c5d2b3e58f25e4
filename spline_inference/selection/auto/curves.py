"""The search for kinks and jumps. Each must beat the best curve that does without it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...solve.breaks import Breaks
from ...solve.cells import Cells
from ...solve.smoother import Smooth, Smoother
from .places import Feature, Places, open_jumps
from .settings import SETTINGS

Features = tuple[Feature, ...]


@dataclass(frozen=True, eq=False)
class Curves:
    """The line, the evenly smooth curve and the adaptive one, which all have the same features."""

    features: Features
    line: Smooth
    plain: Smooth
    adaptive: Smooth

    @classmethod
    def of(cls, cells: Cells, plain: Smooth) -> "Curves":
        """Grow the curves from a first plain fit, which may have been to other working rows."""
        plain = plain.on(Smoother(cells, plain.smoother.knots, 2))
        return cls._beside(plain.grown(), plain, ())

    @classmethod
    def _beside(cls, adaptive: Smooth, plain: Smooth, features: Features) -> "Curves":
        own = adaptive.smoother
        line, plain = Smoother(own.cells, None, 2, own.jumps).plain(), plain.on(own)
        if plain.objective < adaptive.objective:  # It was caught in a poor local optimum.
            adaptive = own.optimise(adaptive.corners, plain.log_lam(adaptive.corners))
        return cls(features, line, plain, adaptive)

    def with_features(self, features: Iterable[Feature]) -> "Curves":
        features = tuple(sorted(features))
        return self._beside(self.adaptive.on(_with(self.adaptive, features)), self.plain, features)

    def on(self, cells: Cells) -> "Curves":
        """Return the curves on other rows, with the features that hold there too."""
        own = self.adaptive.smoother
        adaptive = self.adaptive.on(Smoother(cells, own.knots, 2, own.jumps))
        return _polished(self._beside(adaptive, self.plain, self.features))

    def grown(self) -> "Curves":
        return self._beside(self.adaptive.grown(), self.plain, self.features)

    @property
    def cells(self) -> Cells:
        return self.line.smoother.cells

    @property
    def curve(self) -> Smooth:
        return min(self.plain, self.adaptive, key=lambda own: own.score)

    @property
    def leader(self) -> Smooth:
        share = min(self.line.restricted.df / SETTINGS.margin_df, 1)
        margin = SETTINGS.curve_price if self.features else SETTINGS.line_margin * share
        return self.line if self.line.score < self.curve.score + margin else self.curve

    @cached_property
    def score(self) -> float:
        best = min(self.line.score - SETTINGS.curve_price, self.curve.score)
        return best + price(self.leader, self.features)


def sizes(fit: Smooth, features: Features) -> tuple[np.ndarray, np.ndarray]:
    """Return each open jump, and its standard error."""
    space, found = fit.smoother.space, fit.restricted.augmented
    places, derivatives = np.reshape(open_jumps(fit.smoother.cells.nodes, features), (-1, 2)).T
    rows = space.jumps(np.asarray(space.knots.searchsorted(places)), derivatives.astype(int))
    rows = rows.multiply(space.length ** derivatives[:, None]).tocsr()
    return rows @ found.coefficients, np.sqrt(fit.scale * found.bread.variances(rows))


def price(fit: Smooth, features: Features) -> float:
    """Return -2 log of the features' prior, for which the smoother's score took a flat one."""
    if not features:
        return 0.0
    size, se = sizes(fit, features)
    prices = 2 * np.log(2 * SETTINGS.log_sizes * np.maximum(np.abs(size), se))
    return float(prices.sum() + sum(own.rarity + SETTINGS.feature_price for own in features))


def _with(fit: Smooth, features: Iterable[Feature]) -> Smoother:
    return fit.smoother.with_jumps(open_jumps(fit.smoother.cells.nodes, features))


def _places(fit: Smooth, features: Features) -> Places:
    return Places(Breaks.of(_with(fit, features).fit(fit.corners, fit.theta)), features)


def polished(fit: Smooth, features: Features) -> Features:
    """Move, reshape or drop each feature in turn, at a fit's stiffness."""
    done: Features = ()
    for number, own in enumerate(features):
        found = _places(fit, done + features[number + 1 :]).near(own.rank)
        done += (found,) if found and found.evidence > 0 else ()
    return done


def _polished(curves: Curves) -> Curves:
    for _ in range(SETTINGS.patience if curves.features else 0):
        before, curves = curves, curves.with_features(polished(curves.leader, curves.features))
        if curves.score > before.score - SETTINGS.feature_price:
            break
    return curves


def _broken_line(curves: Curves) -> Curves:
    """Try features on the line alone, where a pair may win although neither would by itself."""
    line, features = curves.line, curves.features
    # A smooth curve spends about three degrees of freedom on a corner.
    for _ in range(SETTINGS.most_in_a_line if curves.leader.edf < line.edf + 20 else 0):
        found = Places(Breaks.of(line), features).best()
        if found is None or found.evidence <= 0:
            break
        features = tuple(sorted((*features, found)))
        features = (
            polished(line, features)
            if 1 < len(features) <= 2 * SETTINGS.most_in_a_line
            else features
        )
        line = _with(line, features).plain()
    if (
        line is curves.line
        or line.score + price(line, features) > curves.score + 2 * SETTINGS.curve_price
    ):
        return curves
    trial = _polished(curves.with_features(features))
    # They came in together, so each must now show that the others could not do without it.
    for number in range(len(trial.features))[::-1][: 2 * SETTINGS.most_in_a_line]:
        others = trial.features[:number] + trial.features[number + 1 :]
        fewer = trial.with_features(polished(trial.leader, others)).grown()
        trial = min(trial, fewer, key=lambda own: own.score)
    return min(curves, trial, key=lambda curves: curves.score)


def _one_by_one(curves: Curves) -> Curves:
    """Try what the curves propose. The plain one sees what the adaptive one has bent round."""
    barred: list[tuple[float, float]] = []
    failures, x = 0, curves.cells.nodes.x
    while failures < SETTINGS.patience and len(curves.features) < SETTINGS.most_features:
        for fit in (curves.plain, curves.adaptive):
            if found := Places(Breaks.of(fit), curves.features).best(barred):
                break
        else:
            break
        trial = curves.with_features((*curves.features, found))
        if trial.score < curves.score:
            curves, failures = trial, 0
        else:
            # Within a degree of freedom of it, the same misfit would be proposed again.
            spent = fit.edf_until(x)
            near = np.flatnonzero(np.abs(spent - spent[round(found.rank)]) <= 1)
            barred.append((min(near[0], found.rank - 1), max(near[-1], found.rank + 1)))
            failures += 1
    return curves


def with_features(curves: Curves) -> Curves:
    """Return the curves with the features that the evidence supports."""
    if curves.cells.nodes.x.size < 2 * SETTINGS.beside:
        return curves
    found = _one_by_one(curves)
    found = found if found is curves else _polished(found.grown())
    return _broken_line(found)
