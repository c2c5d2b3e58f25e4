"""The linear relations among the columns of X, which a new row may break."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from ..core.types import Array


@dataclass(frozen=True, eq=False)
class Span:
    """The plane in which the numeric columns lie. `normals` are in standardised units."""

    mean: pd.Series
    sd: pd.Series
    normals: Array

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Span":
        numbers = table.select_dtypes(["number", "bool"], exclude="timedelta").astype(float)
        numbers = numbers.loc[:, numbers.std() > 0]
        mean, sd = numbers.mean(), numbers.std()
        if numbers.empty:
            return cls(mean, sd, np.zeros((0, 0)))
        triangle = np.linalg.qr(((numbers - mean) / sd).fillna(0), mode="r")
        return cls(mean, sd, linalg.null_space(triangle, np.finfo(float).eps * max(numbers.shape)))

    def nearest(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows projected on the plane. An empty one-hot code becomes a mix of levels."""
        standardised = (table[self.mean.index].astype(float) - self.mean) / self.sd
        shifts = standardised.fillna(0).to_numpy() @ self.normals @ self.normals.T
        # The other columns must stay exactly as they are, since they may be levels.
        related = ~np.isclose(np.linalg.norm(self.normals, axis=1), 0)
        moved = ((standardised - shifts) * self.sd + self.mean).loc[:, related]
        return pd.concat([table.drop(columns=moved.columns), moved], axis=1)
