"""Many weighted cross-products of the same few columns, which is most of the work of a pass."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from surveyint.numerics.arrays import Codes, Matrix, Vector
from surveyint.numerics.blocks import blocks, row_products
from surveyint.numerics.rows import Rows

# Up to this width, the products of all pairs of columns are few enough to write out.
MOST_PAIRED = 16
_PAIRED_ROWS = 1 << 14


def pair_products(columns: Matrix) -> Matrix:
    """From (k, rows), the product of each pair, in the order of `numpy.triu_indices`."""
    width = len(columns)
    products, start = np.empty((width * (width + 1) // 2, columns.shape[1])), 0
    for first in range(width):
        stop = start + width - first
        np.multiply(columns[first:], columns[first], out=products[start:stop])
        start = stop
    return products


def cross_products(
    terms: Rows, outcome: Rows | Codes | None, wanted: Mapping[str, tuple[str, Vector]]
) -> dict[str, Any]:
    """Weighted sums, each asked for by its factors: "xt" is Σ w x t', and "t" is Σ w t.

    Args:
        terms: t, whose first column is the constant.
        outcome: x; or its positions among the terms, and then one multiplication gives every sum.
        wanted: By name, the factors and the weights.
    """
    if not isinstance(outcome, np.ndarray):
        matrices: dict[str, Any] = {"t": terms, "x": outcome}
        return {name: _product(matrices, *request) for name, request in wanted.items()}
    weights = np.array([weights for _, weights in wanted.values()])
    columns = terms.dense().T
    short = blocks(terms.count, _PAIRED_ROWS)
    packed = np.sum([row_products(weights[:, s], pair_products(columns[:, s])) for s in short], 0)
    every = np.arange(terms.width)
    low, high = np.minimum.outer(every, every), np.maximum.outer(every, every)
    places = low * terms.width - low * (low + 1) // 2 + high
    positions = {"t": every, "x": outcome, "": 0}
    return {
        name: sums[places[positions[factors[0]]][:, positions[factors[1:]]]]
        for (name, (factors, _)), sums in zip(wanted.items(), packed, strict=True)
    }


def _product(matrices: Mapping[str, Rows], factors: str, weights: Vector) -> Matrix:
    left = matrices[factors[0]]
    if len(factors) == 1:
        return left.total(weights)
    if factors[0] == factors[1]:
        return left.gram(weights)
    return left.cross(matrices[factors[1]], weights)
