"""What a regression's result remembers of its model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from surveyint.estimation.scope import Where
from surveyint.numerics.arrays import Matrix, Vector
from surveyint.numerics.families import Family
from surveyint.tables.formula import Formula
from surveyint.tables.model_matrix import Coding, ColumnKey, model_matrix
from surveyint.tables.table import Table


@dataclass(frozen=True)
class FittedModel:
    """Enough to predict from a fit, and to pass it on as a source."""

    formula: Formula
    family: Family
    coding: Coding
    keys: tuple[ColumnKey, ...]
    where: Where = None

    def predictors(
        self, table: Table, params: Vector, covariance: Matrix, rows: Any = None
    ) -> tuple[Vector, Vector]:
        """The linear predictor and its standard error; NaN where a variable is missing."""
        data = model_matrix(self.formula.without_response(), table, rows, self.coding)
        matrix = data.matrix.dense()
        eta = matrix @ params + (0.0 if data.offset is None else data.offset)
        se = np.sqrt(np.maximum(((matrix @ covariance) * matrix).sum(axis=1), 0))
        return np.where(data.used, eta, np.nan), np.where(data.used, se, np.nan)
