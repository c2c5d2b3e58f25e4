"""The constants of AutoSpline. "Tuned" means on the signals of the accuracy benchmark."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AutoSettings:
    # Cells
    most_cells: int = 2_048  # Bounds the time. Up to 1.5 times as many x stay unbinned.
    resolution: float = 1e-8  # Of the range: knots any closer would lose half their digits.
    rank_share: float = 0.75  # Cells follow the ranks this much, and else x, for sparse stretches.
    step_gain: float = 25  # In variances: a cell is split at a step of five standard errors.
    # A gap is small below this share of its 9 neighbours' length-weighted mean. Random x have a
    # median share of about 0.35, so a median below `clustered` means repeated runs.
    small_gap: float = 0.2
    clustered: float = 0.15
    fewest_clusters: int = 8  # Fewer could not carry a curve by themselves.
    # Adaptive penalties
    first_knots: int = 48  # Doubled while a fit uses half of them, up to `most_knots`.
    most_knots: int = 192  # Finer detail is left to the knot searches.
    corners: int = 24  # Of log(lam) along x: one for every two of the first knots.
    walk_variance: float = 200  # Of its random-walk prior from end to end; tuned.
    log_lam_range: tuple[int, int] = (-25, 45)  # From no smoothing to a polynomial.
    most_iterations: int = 60  # REML is flat by then, and more costs time.
    penalty_charge: float = 0.25  # Of the edf, charged again for choosing the penalty; tuned.
    # Knot searches. Prices are in variances times log(n), as in BIC.
    place_price: float = 0.9  # For a knot's place; tuned.
    coefficient_price: float = 0.6  # For each coefficient that it brings; tuned.
    least_n: int = 30  # In log(n), so that a handful of rows do not make knots cheap.
    knot_charge: float = 4  # The edf that finding a knot uses up, and half for the search; tuned.
    start_q: int = 6  # GeDS looks this far ahead, since sweeps remove knots better than they add.
    start_sure_factor: float = 3  # GeDS's charge for a knot's place and coefficient.
    most_start_knots: int = 250  # This and the next bound the time.
    most_searched_knots: int = 300
    most_share: float = 0.6  # Of the rows that parameters may use up, leaving some for the noise.
    close_pair: float = 10  # Knots fewer cells apart are also tried as one.
    inertia: float = 0.05  # In variances: what a move must gain, so that sweeps cannot cycle.
    sweeps: int = 12  # Knots have settled by then; a refit starts near the end, and takes two.
    refit_sweeps: int = 2
    lag: tuple[float, float] = (1.2, 16)  # A degree (1.2 knots + 16) log(n) behind cannot catch up.
    # The average
    temperature: float = 10  # In variances. Exponential weights need at least 4; tuned.
    least_weight: float = 0.02  # Of the heaviest: lighter members add knots and nothing else.
    plain_margin: float = 4  # In AIC: a true line then stays a line nine times in ten.
    swing_price: float = 3  # Above 1, as a curve swings most where the noise is above average.
    # A gap is wide beyond 25 median gaps and 15% of the range. Every curve but a staircase is
    # unsure there, so it counts for at most `gap_swing` edf and does not decide the rest.
    wide_gap: tuple[float, float] = (25, 0.15)
    gap_swing: float = 4
    least_room: float = 0.3  # The share of the rows that a member must leave to estimate the noise.
    least_variance: float = 1e-16  # Of that of y: below it the data are exact.
    # Features
    clear: float = 4  # Standard errors that a kink or jump needs, as its place was searched for.
    one_feature: float = 2.5  # Knots fewer cells apart have hardly a row between them.
    crossing: float = 0.1  # Pieces that cross within this share of the shorter one make a kink.
    near: float = 0.25  # Members agree on a corner within this share of that piece.


SETTINGS = AutoSettings()
