"""The survey's complete rows, in coordinates that suit the solver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyint.errors import InputError
from surveyint.numerics.arrays import Codes, Mask, Matrix, Vector
from surveyint.numerics.basis import find_basis
from surveyint.numerics.rows import Rows
from surveyint.tables.model_matrix import ModelMatrix


@dataclass(frozen=True)
class Sample:
    """The rows used, in the classes within which they were drawn.

    A random sample is one class. A case-control sample is two: the controls, then the cases.

    Attributes:
        used: Which of the survey's rows these are.
        x: The model matrix times `transform`: a column of ones, then standardised covariates that
            are uncorrelated.
        members: For each class, 1 in its rows and 0 in the others.
    """

    used: Mask
    x: Matrix
    y: Vector
    offset: Vector
    classes: Codes
    members: Matrix
    transform: Matrix

    @staticmethod
    def of(data: ModelMatrix, weights: Vector, case_control: bool) -> Sample:
        assert data.response is not None
        rows = np.flatnonzero(data.used)
        matrix, y = data.matrix[rows], data.response[rows]
        transform = _standardising(matrix, weights[rows] / weights[rows].sum())
        x = (matrix @ transform).dense()
        if np.abs(x[:, 0] - 1).max() > 1e-6:
            raise InputError(
                "the count of cases fixes the model's intercept, but this model has none. Keep "
                "the intercept, or a factor with all its levels."
            )
        offset = np.zeros(len(rows)) if data.offset is None else data.offset[rows]
        classes = (y * case_control).astype(np.intp)
        members = np.eye(1 + case_control)[:, classes]
        return Sample(data.used, x, y, offset, classes, members, transform)

    @property
    def case_control(self) -> bool:
        return len(self.members) == 2

    def shares(self, weights: Vector) -> Vector:
        """Each row's share of the weight of its class. `weights` are the whole survey's."""
        own = weights[self.used]
        sums = self.members @ own
        if not (sums > 0).all():
            raise InputError("the model's cases or its controls have no weight.")
        return own / sums[self.classes]

    def through_shares(self, derivative: Matrix, weights: Vector) -> Rows:
        """From a derivative in the `shares` to one in the weights, for every row of the survey."""
        means = (self.members * self.shares(weights)) @ derivative
        sums = self.members @ weights[self.used]
        rows = np.zeros((len(self.used), derivative.shape[1]))
        rows[self.used] = (derivative - means[self.classes]) / sums[self.classes, None]
        return Rows.of(rows)


def _standardising(matrix: Rows, shares: Vector) -> Matrix:
    """To orthonormal columns, of which the first is as near to a constant as the model allows."""
    basis = find_basis(matrix, shares)
    whitening = np.linalg.inv(np.linalg.cholesky(basis.gram)).T
    constant = basis.rows.total(shares) @ whitening
    rotation = np.linalg.qr(constant[:, None], mode="complete")[0]
    rotation[:, 0] = constant
    return np.asarray(basis.transform @ whitening @ rotation)
