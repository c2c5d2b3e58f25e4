"""The constants of SplineQuantReg."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CentileSettings:
    # In mean absolute residuals. The first is about Huber's 1.345 standard deviations.
    huber: float = 1.7
    most_spread: float = 4  # Beyond this a residual tells no more of the spread.
    least_spread: float = 0.01  # As a share of the median spread. It bounds tied rows' weights.
    # The rows near a level, on each side, as a share of those beyond it; and how far their density
    # may depart from the usual.
    crowd: float = 0.6
    crowding: tuple[float, float] = (0.1, 10)
    # Starting values draw in a row that is this many times further from the median than the one
    # before it, or than the bulk. The second leaves ten digits for the other rows.
    gap: float = 10
    widest: float = 1e6
    # The check loss is rounded over about this share of the rows beyond a level.
    rounding: float = 0.1
    odds: float = 0.1  # The prior odds that a level departs from the shared curves.
    # The prior odds of a break in the centre, which skewed errors can imitate.
    break_odds: float = 1e-4
    # The gap that is put between levels that cross, as a share of their median gap.
    margin: float = 1e-3
    most_cuts: int = 30  # Rounds of looking for crossings. Three are usual.


SETTINGS = CentileSettings()
