"""The constants of the smoothing engine. The first group is the prior of docs/prior.md."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EngineSettings:
    # Prior odds for a lone smooth: of any effect, of a bend if it has one, and of each break.
    effect_odds: float = 4
    bend_odds: float = 3
    break_odds: float = 0.1
    # Among bends: of a parabola against a spline, of a penalty on the third derivative against the
    # second, and of a stiffness that follows a shape against an even one.
    parabola_odds: float = 0.12
    third_order_odds: float = 0.5
    shaped_odds: float = 3
    batch_odds: float = 0.05  # That the rows at each tied x share part of their error.
    # Of the first interaction, times the number of candidates; and the factor for each of its pairs
    # that a term of three lacks. With more, over 4% of additive truths would get an interaction.
    interaction_odds: tuple[float, float] = (2, 0.5)
    # In standard errors: the size of a first bend that is shrunk by half.
    bend_size: float = 2
    # The beta law of that shrinkage. The half-Cauchy law, (0.5, 0.5), would flatten sharp curves.
    shrinkage_law: tuple[float, float] = (0.15, 0.5)
    few_df: float = 12  # With fewer residual ones, the prior leans towards bends.
    # Of its mean size, the least that a slope and a curvature count in a shaped stiffness.
    least_derivatives: tuple[float, float] = (0.2, 2)
    # A slope or a break has a size that is even in its logarithm, over a range of e^5.
    log_size_range: float = 5
    # Student's law for the steps of log(lam) between corners: its squared scale and its df. The
    # width of smoothing then changes by a factor of about 2, and now and then by much more.
    stiffness_steps: tuple[float, float] = (6, 4)
    # In standard deviations of y, how far a curve bows from its chord where there are no rows.
    gap_sd: float = 0.25
    lineless_gap: float = 0.25  # Of the range of x. Thirty rows at random hardly ever leave one.
    # Distinct x on each side of a break. With fewer, it could be an outlier.
    beside_a_break: int = 3

    # How finely a term is resolved. Each is fine enough that a finer one gains next to nothing.
    nodes: tuple[int, int] = (8_192, 512)  # Of a lone curve, and of one among many.
    intervals: tuple[int, int] = (16, 2_048)  # Between knots: at first, and at most.
    edf_of_an_interval: float = 0.45  # One that spends more is halved.
    corners: tuple[int, float, int] = (8, 0.5, 300)  # The fewest, more for each edf, the most.
    most_functions: int = 64  # Of one variable in a surface.
    most_products: int = 600
    most_levels: int = 100  # Of a category in an interaction.
    most_breaks: int = 60
    negligible: float = 0.005  # The weight of a form, or the edf of a column, that is left out.

    # Of an ordinary term, the shares that the smooths explain: from which it is protected, is
    # reported, and counts as a function of them. Below the first, a bias is a tenth of the curve's.
    confounded_shares: tuple[float, float, float] = (0.01, 0.95, 0.99)
    screen_probes: int = 128  # Cosines, which tell whether a term follows a smooth at all.
    most_exposures: int = 20
    rows_for_a_column: int = 10

    # When to stop.
    patience: int = 3  # Rounds of a search: proposals that fail, or sweeps over the terms.
    score_tolerance: float = 0.05  # In -2 log of the marginal likelihood.
    # Moves of the fit, in squared standard errors for each edf: one that is too small to change a
    # search, and the last one.
    moves: tuple[float, float] = (1, 1e-3)


SETTINGS = EngineSettings()
