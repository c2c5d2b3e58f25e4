"""The constants of the joint estimate. Those of the variance and the tails stand with them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NoiseSettings:
    # What a kind must gain in -2 log likelihood to be chosen. Clean data pass it once in fifty.
    kind_price: float = 5
    least_df: tuple[int, int] = (4, 12)  # Residual ones, to estimate a kind and to choose one.
    least_df_for_blunders: int = 7  # A gross error shows among fewer rows,
    blunder_price: float = 15  # where it must gain this, as a supple curve fakes long tails.
    # With more of y at one value, as of counts, a variance or a scale could shrink onto that.
    most_alike: float = 0.25
    cycle: tuple[float, float] = (0.3, 4)  # How negative its correlation is, also in se.
    hope: float = 4  # In score for each edf: the most that a search can gain on an even curve.
    least_effective: float = 8  # Independent rows' worth, for correlated errors to show a variance.
    least_room: float = 0.02  # A row of more leverage is fitted, and says nothing of the noise.
    leverage_rows: int = 20_000  # With more rows, their mean leverage serves.
    lone_weight: float = 1e-3  # Small enough to have no say, and yet to keep its row.
    strides: tuple[float, float] = (0.3, 0.02)  # The first and the least, in atanh(rho).


SETTINGS = NoiseSettings()
