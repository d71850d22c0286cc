"""From a partition to the arrays that every pass works on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from surveyint.bigdata.terms import Terms
from surveyint.errors import InputError
from surveyint.numerics.arrays import Mask, Matrix, Vector
from surveyint.numerics.glm import GlmProblem
from surveyint.numerics.rows import Rows
from surveyint.tables.model_matrix import ModelFrame
from surveyint.tables.table import Table


class Outcome(Protocol):
    """What is estimated from the big file: a regression, or some totals."""

    @property
    def columns(self) -> list[str]: ...

    def evaluate(self, table: Table, rows: Mask) -> tuple[Mask, GlmProblem | Rows]:
        """Those of `rows` that it uses, and its arrays, which are finite if it uses any."""


@dataclass(frozen=True)
class Batch:
    """One table's arrays. Rows that are left out hold harmless values, and have no weight.

    Attributes:
        base: Each row's weight before the density ratio: one, or its known weight.
        selection: The selection variables.
        raw: t, as the formula gives it.
        terms: t on the survey's basis.
        inside: The rows that the outcome uses.
    """

    base: Vector
    selection: ModelFrame
    raw: Rows
    terms: Rows
    inside: Mask
    outcome: GlmProblem | Rows | None

    @property
    def problem(self) -> GlmProblem:
        assert isinstance(self.outcome, GlmProblem)
        return self.outcome

    def weights(self, multipliers: Vector | None) -> Vector:
        """ω = 1 + exp(φ't); or the base weights, if there is no density ratio."""
        if multipliers is None:
            return self.base
        return self.base * (1 + np.exp(self.terms.dot(multipliers) * (self.base > 0)))


@dataclass(frozen=True)
class Reader:
    """Makes a table's batch. It is all that a worker is told of the analysis.

    Attributes:
        transform: From the selection terms to their basis.
        weights: The column of known weights.
        complete: Whether a row that the outcome cannot use counts as not selected at all.
    """

    selection: Terms
    transform: Matrix
    outcome: Outcome | None = None
    weights: str | None = None
    complete: bool = False

    @property
    def columns(self) -> list[str]:
        others = [*(self.outcome.columns if self.outcome else ()), self.weights]
        return [*self.selection.formula.columns, *(name for name in others if name is not None)]

    def batch(self, table: Table) -> Batch:
        known = None if self.weights is None else _known_weights(table, self.weights)
        frame = self.selection.frame(table, None if known is None else known > 0)
        inside, outcome = frame.used, None
        if self.outcome is not None:
            inside, outcome = self.outcome.evaluate(table, frame.used)
        used = inside if self.complete else frame.used
        raw = frame.matrix().matrix if used.any() else zero_rows(len(table), len(self.transform))
        base = used * (1.0 if known is None else known)
        return Batch(
            base, replace(frame, used=used), raw, mixed(raw, self.transform), inside, outcome
        )


def mixed(matrix: Rows, transform: Matrix | None) -> Rows:
    """A product that costs nothing in the usual case, where the columns need no change."""
    if transform is None or np.array_equal(transform, np.eye(matrix.width)):
        return matrix
    return matrix @ transform


def zero_rows(count: int, width: int) -> Rows:
    """Zeros that take no memory, yet can be multiplied like any other rows."""
    return Rows.of(np.broadcast_to(0.0, (count, width)))


def _known_weights(table: Table, column: str) -> Vector:
    weights = table.numbers(column)
    if (faulty := ~((weights >= 0) & (weights < np.inf))).any():
        raise InputError(
            f'the weight "{column}" is missing, negative or infinite in '
            f"{table.describe_rows(faulty)}. Give such a row the weight 0 to leave it out."
        )
    return weights
