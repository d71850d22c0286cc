"""The constraints g = (U2(α*), x for each total, 1), without those that others imply."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from surveyint.calibration.comparison import Comparison
from surveyint.errors import InfeasibleError, listing
from surveyint.numerics.arrays import Vector
from surveyint.numerics.basis import Basis, find_basis
from surveyint.numerics.rows import Rows


@dataclass(frozen=True)
class Constraints:
    """Σ w `matrix` = `targets`. The last column is the constant, and its target is the size.

    Attributes:
        size_is_known: Whether the sources imply the size; if not, it is the sum of the old weights.
    """

    comparison: Comparison
    benchmark: Vector
    matrix: Rows
    targets: Vector
    basis: Basis
    size_is_known: bool

    @staticmethod
    def of(comparison: Comparison, benchmark: Vector, weights: Vector) -> Constraints:
        """Raises `InfeasibleError` if exact values contradict each other."""
        matrix, targets = _stack(comparison, benchmark, weights)
        basis = find_basis(matrix, np.abs(weights))
        size_is_known = len(benchmark) in basis.relations
        found = Constraints(comparison, benchmark, matrix, targets, basis, size_is_known)
        found = found._with_size(targets)
        found._check_relations(weights)
        return found

    @property
    def size(self) -> float:
        return float(self.targets[-1])

    def moved(self, benchmark: Vector | None, weights: Vector) -> Constraints:
        """On the same basis, for a replicate's weights and perhaps its own benchmark."""
        if benchmark is None:
            return self._with_size(np.append(self.targets[:-1], weights.sum()))
        matrix, targets = _stack(self.comparison, benchmark, weights)
        basis = replace(self.basis, rows=(matrix @ self.basis.transform).settled())
        return replace(self, benchmark=benchmark, matrix=matrix, basis=basis)._with_size(targets)

    def dropped(self) -> list[str]:
        """The redundant constraints, by name."""
        columns = sorted(column for column in self.basis.relations if column < len(self.benchmark))
        return [self.comparison.label(column) for column in columns]

    def label(self, column: int) -> str:
        is_constant = column == len(self.benchmark)
        return "the sum of the weights" if is_constant else self.comparison.label(column)

    def _with_size(self, targets: Vector) -> Constraints:
        if self.size_is_known:
            relation = self.basis.relations[len(self.benchmark)]
            targets = np.append(targets[:-1], -relation[:-1] @ targets[:-1])
        return replace(self, targets=targets)

    def _check_relations(self, weights: Vector) -> None:
        """Pooled values agree with each other to first order, so only exact ones are checked."""
        simplest_first = sorted(self.basis.relations.items(), key=lambda r: np.count_nonzero(r[1]))
        for column, relation in simplest_first:
            others = [self.label(int(i)) for i in np.flatnonzero(relation) if i != column]
            if column == len(self.benchmark):
                if self.size <= 1e-9 * np.abs(relation[:-1]) @ np.abs(self.targets[:-1]):
                    raise InfeasibleError(
                        f"no positive weights meet {'; '.join(others[:4])}: they imply a "
                        f"population of size {self.size + 0.0:,.6g}. Check the units."
                    )
            elif self.comparison.fixed[column]:
                self._check_exact(column, relation, others, weights)

    def _check_exact(
        self, column: int, relation: Vector, others: list[str], weights: Vector
    ) -> None:
        clash = relation @ self.targets
        if abs(clash) <= 1e-8 * np.abs(relation) @ np.abs(self.targets):
            return
        own = self.matrix.columns(np.array([column])).dense()[:, 0]
        if abs(clash) <= 1e-8 * np.abs(weights) @ np.abs(own):
            return
        stated, cause = self.targets[column], "it is zero in every row of the survey."
        if others:
            cause = f"in the survey it follows from {listing(others, 4, quote=False)}."
        if others and self.comparison.model_of(column)[0].is_total:
            cause += f" They imply {stated - clash:,.10g}, but it is given as {stated:,.10g}."
        raise InfeasibleError(
            f"{self.label(column)} contradicts the rest: {cause} Correct it, or leave it out."
        )


def _stack(comparison: Comparison, benchmark: Vector, weights: Vector) -> tuple[Rows, Vector]:
    models = list(comparison.split(benchmark))
    matrix = Rows.beside([*(model.scores(own) for model, own in models), Rows.ones(len(weights))])
    return matrix, np.concatenate([*(m.targets(own) for m, own in models), [weights.sum()]])
