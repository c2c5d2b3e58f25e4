"""The constants of the joint estimate. Those of the variance and the tails stand with them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NoiseSettings:
    # The fall in -2 log likelihood for which a kind of noise is chosen. Independent normal errors
    # pass it once in fifty.
    kind_penalty: float = 5
    # The fewest residual df with which a kind is estimated, and with which one is chosen.
    least_df_to_estimate: int = 4
    least_df_to_choose: int = 12
    # Heavy tails can be chosen with fewer df, since a gross error shows even then. The penalty is
    # higher there, as the residuals of a flexible curve can seem heavy-tailed.
    least_df_for_outliers: int = 7
    outlier_penalty: float = 15
    # If a larger share of y has one value, as with counts, a variance could shrink onto that value.
    most_alike: float = 0.25
    # A cycle shows as an autocorrelation below minus this, and below minus this many of its se.
    cycle: tuple[float, float] = (0.3, 4)
    # The most that a search over forms is expected to lower the score, for each edf.
    most_gain_for_each_edf: float = 4
    # The least effective sample size with which correlated errors can show a changing variance.
    least_effective: float = 8
    # A row whose 1 - leverage is smaller is fitted almost exactly, and says nothing of the noise.
    least_residual_share: float = 0.02
    leverage_rows: int = 20_000  # With more rows, the mean leverage stands in for each row's.
    lone_weight: float = 1e-3  # The weight of an outlier that is set aside, but keeps its row.
    # The steps of the line search in atanh(rho).
    first_step: float = 0.3
    least_step: float = 0.02


SETTINGS = NoiseSettings()
