"""The constants of SplineGAM."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AdditiveSettings:
    # Distinct x up to which each is a node, the nodes beyond that, and the fewest for a group.
    nodes: tuple[int, int, int] = (2_048, 512, 128)
    intervals: int = 16  # At first. It is a power of two, so that all curves' knots are nested.
    most_intervals: int = 256
    split_edf: float = 0.4  # An interval that spends more is halved.
    least_growth: float = 1  # In score: a growth that gains less is the last.
    corners: tuple[int, float, int] = (8, 0.5, 60)  # The fewest, more for each edf, the most.
    fine_wave: float = 1e-4  # The p-value at which fast waves in the residuals get more knots.
    # In twice the log of a Bayes factor, what a curve must gain on a line. Real terms are seldom
    # without any effect, so a line need gain nothing on that.
    curve_price: float = 0.2
    # The more terms seem idle, the likelier that each one is. Those that gain less than the first
    # seem so. Beyond the second as a share of the terms, every price rises by the third times it.
    idle: tuple[float, float, float] = (0.5, 0.28, 25)
    # The evidence favours these too soon, unless a curve gains `plain_to_see` on the line.
    adaptive_prices: tuple[float, float] = (6, 3)
    third_prices: tuple[float, float] = (7, -1)  # Of a penalty on derivative 3.
    parabola_prices: tuple[float, float] = (3.5, -1)
    plain_to_see: float = 250
    # Of a jump and of a kink. The first is high, since unequal scatter can pass for a jump.
    break_prices: tuple[float, float] = (4.5, 0)
    # In variances, the most that one row counts in favour of such a shape or an adaptive one.
    most_by_a_row: float = 4
    most_by_a_batch: float = 16  # Likewise for one x, in favour of there being batches.
    batch_chance: float = 0.2  # That independent rows at tied x raise a break's price at all.
    most_features: int = 12  # For a curve. This and the next bound the time.
    edf_of_a_feature: float = 2.8  # The least that a smooth spends on one that is clear.
    # A monotone curve is the stiffer the flatter it is, as if its log slope were smooth: lam goes
    # as slope^-2, but for this share of the mean slope.
    least_slope: float = 0.2
    functions: tuple[int, ...] = (8, 14, 1_000)  # Of a surface, in each variable, as it grows.
    outer_edf: float = 0.3  # A surface grows while its last two functions spend this.
    # A gamma prior on the residual sd costs REML these, and keeps smooths from threading few rows.
    spared_df: int = 2
    steep: float = 5  # On the scale of the link: a term that spans more may separate the outcomes.
    # So do all the terms, if they leave fewer rows in doubt than this, and than this share of the
    # rarer outcome. Then a handful of rows set the whole scale of the fit.
    in_doubt: tuple[float, float] = (5, 0.1)
    events_per_function: float = 10  # The usual rule for survival data.
    loose_edf: float = 0.7  # What the band allows to a part that was dropped, or nearly.
    theta_variance: float = 4  # A priori, about its estimate: 95% within a factor of 50.
    tolerances: tuple[float, float] = (0.05, 1e-10)  # In score: of smooths, and of variances alone.
    rank_tolerance: float = 1e-12  # Of the ordinary columns' cross-products.
    most_searches: int = 3  # Of all the terms in turn. The second seldom changes anything.
    most_refinements: int = 4  # Of the cells round a jump, each by a factor of about ten.
    # In squared standard errors for each edf, the move of a fit whose weights can bear a search,
    ready: float = 30
    same_shape: float = 0.5  # and that of a fit under noise that needs no more of them.
    # In score, over the root of the rows: the noise has fallen, so the terms are searched again.
    search_gain: float = 3
    # Likewise the move of the last pass: with smooths to choose, and without.
    moves: tuple[float, float] = (0.02, 1e-15)
    most_passes: int = 60


SETTINGS = AdditiveSettings()
