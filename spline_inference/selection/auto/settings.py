"""The constants of AutoSpline. Those of its smoothers and its noise stand with them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AutoSettings:
    # Evidence is in twice the log of a Bayes factor.
    line_margin: float = 2  # What a curve must gain on the line, so that 9 lines in 10 stay lines.
    margin_df: float = 12  # With fewer, even a plain curve gains little, and the margin shrinks.
    unseen_edf: float = 4  # The most that a bend has, if it could pass for a line.
    curve_price: float = 4  # Occam's factor for a curve's stiffness, against straight pieces.
    feature_price: float = 3  # Prior odds against a feature. Noise overcomes them in 2% of samples.
    log_sizes: float = 5  # A feature's size has a prior that is even over a range of e^5.
    beside: float = 3  # Distinct x on each side of a feature: with fewer, it could be an outlier.
    shortlist: int = 96  # Stretches of x that each propose a place.
    patience: int = 4  # Proposals in a row that may fail before the search ends.
    most_features: int = 60  # This and the next bound the time.
    most_in_a_line: int = 3
    # What features could still gain for a fit that is behind: for each of its edf, and anyway. It
    # is more if the leader has long tails, since those can stand in for large jumps.
    hope: tuple[float, float] = (1, 10)
    least_hope: float = 20
    rounds: int = 3  # Of the noise and the curve in turn. The second seldom changes anything.
    least_df: float = 1  # Left to the residuals, so that a few rows still give a band.
    adaptive_odds: float = 3  # The evidence is too hard on a walk that is mostly not needed.
    edf_price: float = 3  # Mallows' 2, and 1 for having chosen the stiffness.
    temperature: float = 8  # In variances. Exponential weights are safe from 4 on.
    least_weight: float = 0.02  # Lighter members add nothing but bulk.
    lineless_gap: float = 0.25  # Of the range of x. Thirty rows at random hardly ever leave one.
    calmed_gap: float = 0.01  # Of the range of x. Narrower gaps leave no room to swing.
    gap_sd: float = 0.1  # Of the range of y: how far, a priori, the curve bows across a wide gap.
    swing: float = 2  # How much further than at the rows a member may stray between them.


SETTINGS = AutoSettings()
