"""The constants of the smoothing engine. The first group is the prior of docs/prior.md."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EngineSettings:
    # Prior odds for a single smooth: of any effect, of non-linearity given an effect, and of each
    # kink or jump.
    effect_odds: float = 4
    bend_odds: float = 3
    break_odds: float = 0.1
    # Prior odds among non-linear forms: of a parabola against a spline, of a penalty on the third
    # derivative against the second, and of a lam that follows a shape against a constant one.
    parabola_odds: float = 0.12
    third_order_odds: float = 0.5
    shaped_odds: float = 3
    batch_odds: float = 0.05  # The odds that the rows at each tied x share part of their error.
    # Of the first interaction, times the number of candidates; and the factor for each of its pairs
    # that a term of three lacks. With more, over 4% of additive truths would get an interaction.
    interaction_odds: tuple[float, float] = (2, 0.5)
    # The smoothest penalised function is shrunk by half if its prior sd is this many standard
    # errors.
    bend_size: float = 2
    # The beta prior of that shrinkage. The half-Cauchy, (0.5, 0.5), would flatten sharp curves.
    shrinkage_law: tuple[float, float] = (0.15, 0.5)
    few_df: float = 12  # With fewer residual df, the prior leans towards non-linear forms.
    # Under a shape, lam is 1 / (c + |derivative| / its mean)^2, with this c for f' and for f''.
    least_derivatives: tuple[float, float] = (0.2, 2)
    # The size of a slope or a break has a prior that is uniform in its log, over a range of e^5.
    log_size_range: float = 5
    # An adaptive log(lam) is a random walk, with Student's steps of this squared scale and df. The
    # bandwidth then changes by a factor of about 2 between corners, and rarely by much more.
    walk_variance: float = 6
    walk_df: float = 4
    # The prior sd of a curve's distance from its chord across a gap in x, in sds of y.
    gap_sd: float = 0.25
    # A gap of this share of the range rules out a line. Thirty random rows hardly ever leave one.
    lineless_gap: float = 0.25
    # The fewest distinct x on each side of a break. With fewer, it could be an outlier.
    beside_a_break: int = 3

    # How finely a term is resolved. Each is fine enough that a finer one gains next to nothing.
    nodes_alone: int = 8_192  # The nodes to which x is rounded, if the model has one curve.
    nodes_among_many: int = 512
    first_intervals: int = 16  # The knot intervals with which a curve starts.
    most_intervals: int = 2_048
    edf_of_an_interval: float = 0.45  # An interval with more edf is halved.
    # The corners of an adaptive log(lam), which is piecewise linear.
    fewest_corners: int = 8
    corners_for_each_edf: float = 0.5
    most_corners: int = 300
    most_functions: int = 64  # The most basis functions of one variable in a surface.
    most_products: int = 600
    most_levels: int = 100  # The most levels of a category in an interaction.
    most_breaks: int = 60
    negligible: float = 0.005  # The weight of a form, or the edf of a column, that is left out.

    # Thresholds for the R^2 of an ordinary term on the smooths. Below the first, the term's bias is
    # under a tenth of the curve's, and needs no adjustment. Above the second, the term is reported
    # as confounded. Above the third, it counts as a function of the smooths' variables.
    adjusted_share: float = 0.01
    reported_share: float = 0.95
    determined_share: float = 0.99
    screen_probes: int = 128  # Cosines, which tell whether a term follows a smooth at all.
    most_exposures: int = 20
    rows_for_a_column: int = 10

    # When to stop.
    patience: int = 3  # Rounds of a search: proposals that fail, or sweeps over the terms.
    score_tolerance: float = 0.05  # In -2 log of the marginal likelihood.
    # Changes in the fit, in squared standard errors for each edf. The first is too small to alter a
    # search over forms, and the second ends Newton's iteration.
    search_tolerance: float = 1
    final_tolerance: float = 1e-3


SETTINGS = EngineSettings()
