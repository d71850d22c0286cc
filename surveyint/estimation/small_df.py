"""What follows from a covariance that rests on few degrees of freedom."""

from __future__ import annotations

import numpy as np
from scipy import special

# A design covariance is steady enough to invert with this many degrees of freedom per dimension.
DF_PER_DIMENSION = 30

# A test of a source, or of a set of equations, warns below this p-value.
WARNING_LEVEL = 0.01


def hotelling_pvalue(statistic: float, dimensions: int, df: float) -> float:
    """Of a Wald statistic whose covariance was estimated on `df` degrees of freedom."""
    df = min(df, 1e12)
    if not 0 < dimensions <= df:
        return np.nan
    left = df - dimensions + 1
    return float(special.fdtrc(dimensions, left, statistic * left / (df * dimensions)))
