"""A well-conditioned basis for the columns of a tall matrix, and the columns that add nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyint.numerics.arrays import Codes, Matrix, Vector
from surveyint.numerics.blocks import subsample
from surveyint.numerics.linalg import independent_columns, inverse
from surveyint.numerics.rows import Rows

# Cross-products lose half the digits, so they only raise the suspicion; residuals settle it.
_SUSPECT = 1e-5
_DEPENDENT = 1e-9


@dataclass(frozen=True)
class Basis:
    """`rows` = the original matrix times `transform`, with the same span and full rank."""

    rows: Rows
    transform: Matrix
    gram: Matrix
    kept: Codes
    # For each redundant column, the combination of columns (itself times 1) that is zero.
    relations: dict[int, Vector]


def rough_basis(matrix: Rows, weights: Vector) -> Basis:
    """As `find_basis`, but if a subsample shows that the columns are sound, `gram` is its own."""
    if (rows := subsample(matrix.count)) is not None:
        gram = matrix[rows].gram(weights[rows]) * (matrix.count / len(rows))
        if independent_columns(gram, 100 * _SUSPECT).all():
            return Basis(matrix, np.eye(matrix.width), gram, np.arange(matrix.width), {})
    return find_basis(matrix, weights)


def find_basis(matrix: Rows, weights: Vector) -> Basis:
    """Drop each column that earlier ones determine, and replace a nearly such one by its residual.

    The second step lets a year and its square share a model without loss of accuracy.
    """
    rows = matrix.settled()
    gram = rows.gram(weights)
    norms = np.sqrt(np.abs(gram.diagonal()))
    transform, kept = np.eye(matrix.width), np.arange(matrix.width)
    relations: dict[int, Vector] = {}
    while len(kept) and not (sound := independent_columns(gram, _SUSPECT)).all():
        combinations = np.eye(len(kept))[:, ~sound]
        if sound.any():
            combinations[sound] = -inverse(gram[np.ix_(sound, sound)]) @ gram[np.ix_(sound, ~sound)]
        residuals = (rows @ combinations).dense()
        originals = transform @ combinations
        sizes = np.sqrt(np.abs(weights) @ residuals**2)
        real = sizes > _DEPENDENT * (norms @ np.abs(originals))
        for column, relation in zip(kept[~sound][~real], originals.T[~real], strict=True):
            shares = np.abs(relation) * norms
            relations[int(column)] = np.where(shares >= 1e-7 * shares.max(), relation, 0.0)

        rows, gram = rows.columns(np.flatnonzero(sound)), gram[np.ix_(sound, sound)]
        transform = np.hstack([transform[:, sound], originals[:, real]])
        kept = np.concatenate([kept[sound], kept[~sound][real]])
        if real.any():
            rows = Rows.beside([rows, Rows.of(residuals[:, real])])
            gram = rows.gram(weights)
    return Basis(rows.settled(), transform, gram, kept, relations)
