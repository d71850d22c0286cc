"""What one pass adds up: the weights' equations, the outcome's, and the variance of both.

With selection terms t, weights ω = 1 + exp(φ't) and the outcome's estimating function U, these are
the sums behind (7.2) of Wang, Kim and Kim (2023).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from surveyint.bigdata.batches import Batch, Reader, zero_rows
from surveyint.bigdata.census import Range
from surveyint.numerics.arrays import Matrix, Vector
from surveyint.numerics.blocks import sum_blocks
from surveyint.numerics.glm import GlmProblem
from surveyint.numerics.rows import Rows
from surveyint.tables.table import Table

# Narrow blocks of this many rows stay in the processor's cache through all of their sums.
_BLOCK_ROWS = 1 << 13


class Sums(NamedTuple):
    """A sum that was not asked for stays zero.

    Attributes:
        used: The rows that have a weight.
        mass: The weight of those in the regression.
        loss, score, hessian: The regression's weighted loss, Σ ω U, and H, minus its derivative.
        excess, gram, cross: Σ (ω − 1) t, its derivative G in φ, and C, the derivative of Σ ω U.
        squares: Σ ω (ω − 1) z z', for z = (U, t).
        balanced: Σ ω t, as the formula gives t.
        size, size_squares, weights: Σ ω, Σ ω² and the range of ω.
    """

    used: int = 0
    mass: float = 0.0
    loss: float = 0.0
    score: Any = 0.0
    hessian: Any = 0.0
    excess: Any = 0.0
    gram: Any = 0.0
    cross: Any = 0.0
    squares: Any = 0.0
    balanced: Any = 0.0
    size: float = 0.0
    size_squares: float = 0.0
    weights: Range = Range()


@dataclass(frozen=True)
class Summand:
    """The function that every engine runs on a table.

    Attributes:
        multipliers: φ, or None if the weights are known.
        params: The regression's coefficients, if the outcome is one.
        method: How φ was found.
        coverage: The f of a row's variance ω (ω − f); one, if 1/ω is its chance of selection.
        moves_weights: Whether to add up the derivatives in φ.
        is_last: Whether to add up the variance and the diagnostics too.
    """

    reader: Reader
    multipliers: Vector | None
    params: Vector | None = None
    method: str = "entropy"
    coverage: float = 1.0
    moves_weights: bool = False
    is_last: bool = False

    def __call__(self, table: Table) -> Sums:
        batch = self.reader.batch(table)
        if not (used := int(np.count_nonzero(batch.selection.used))):
            return Sums()
        outcome = batch.outcome.matrix if isinstance(batch.outcome, GlmProblem) else batch.outcome
        width = batch.terms.width + (0 if outcome is None else outcome.width)
        size = max(_BLOCK_ROWS, width**2)
        sums = Sums(*sum_blocks(lambda index: self._of_block(batch, index), len(batch.base), size))
        return sums._replace(used=used)

    def _of_block(self, batch: Batch, index: slice) -> Sums:
        with np.errstate(all="ignore"):
            base, terms = batch.base[index], batch.terms.block(index)
            weights, excess = base, None
            if self.multipliers is not None:
                excess = base * np.exp(terms.dot(self.multipliers))
                weights = base + excess
            sums, scores = self._outcome(batch, index, weights)

            if excess is not None and (self.moves_weights or self.is_last):
                cross = 0.0 if scores is None else scores.cross(terms, excess)
                sums |= {"excess": terms.total(excess), "gram": terms.gram(excess), "cross": cross}
            if self.is_last and scores is not None:
                sums["squares"] = self._squares(scores, terms, weights)
            if self.is_last:
                sums |= {
                    "balanced": batch.raw[index].total(weights),
                    "size": weights.sum(),
                    "size_squares": weights @ weights,
                    "weights": Range.of(weights[base > 0]),
                }
        return Sums(**sums)

    def _outcome(
        self, batch: Batch, index: slice, weights: Vector
    ) -> tuple[dict[str, Any], Rows | None]:
        """The outcome's sums, and U."""
        if not isinstance(batch.outcome, GlmProblem):
            scores = None if batch.outcome is None else batch.outcome.block(index)
            return ({} if scores is None else {"score": scores.total(weights)}), scores
        assert self.params is not None
        problem, inside = batch.outcome, batch.inside[index]
        if not inside.any():
            return {}, zero_rows(len(weights), len(self.params))
        matrix = problem.matrix.block(index)
        eta = matrix.dot(self.params)
        if problem.offset is not None:
            eta = eta + problem.offset[index]
        loss, score, curvature = problem.family.expand(problem.response[index], eta)
        if not inside.all():
            weights, score = weights * inside, score * inside
        scores = matrix.scaled(score)
        return {
            "mass": weights.sum(),
            "loss": weights @ loss,
            "score": scores.total(weights),
            "hessian": matrix.gram(weights * curvature),
        }, scores

    def _squares(self, scores: Rows, terms: Rows, weights: Vector) -> Matrix:
        if self.method == "logit":
            # Its equations count each row of the big file once, and not ω times.
            terms = terms.scaled(1 / np.maximum(weights, 1))
        stacked = scores if self.multipliers is None else Rows.beside([scores, terms])
        return stacked.gram(weights * (weights - self.coverage))
