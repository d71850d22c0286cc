"""The constrained estimate as a function of the study's weights, and its influence."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from surveyint.design.influence import Domain, Influence, OutsideError
from surveyint.design.leverage import Fit
from surveyint.errors import InputError
from surveyint.estimation.estimator import Estimator
from surveyint.estimation.regression import Regression
from surveyint.likelihood.constrained.assembly import Problem
from surveyint.likelihood.constrained.lagrangian import Terms
from surveyint.likelihood.constrained.saddle import find_saddle
from surveyint.numerics.arrays import Matrix, Vector
from surveyint.numerics.linalg import inverse, spreads
from surveyint.numerics.rows import NARROW, Rows


@dataclass(frozen=True)
class Linearisation:
    """Of some linear functions of the unknowns: a Newton step, and the influence after it."""

    step: Vector
    influence: Influence
    doubts: tuple[str, ...]


class ConstrainedFit(Estimator):
    """The coefficients at Λ's saddle point. The scales of Λ's terms are held fixed.

    Attributes:
        unknowns: The whole solution under the study's own weights.
        rows: Λ's rows there.
    """

    def __init__(
        self, regression: Regression, problem: Problem, weights: Vector, in_source: bool
    ) -> None:
        self.problem, self._regression, self._weights = problem, regression, weights
        lagrangian, published = problem.lagrangian, problem.published
        self._source = _source_of_reference(problem) if in_source else None
        self.unknowns, self.iterations = find_saddle(lagrangian, problem.scales, weights)
        self.rows = lagrangian.terms(self.unknowns, weights, in_sources=True)
        self._report = lagrangian.model.transform @ np.eye(
            lagrangian.model.width, len(self.unknowns)
        )
        self._own = self.linearise(self.rows, self.unknowns, self._report)

        sampling = " on a case-control sample" if lagrangian.model.case_control else ""
        self.method = f"{lagrangian.method.title}{sampling}. {regression.method}"
        self.terms, self.selection = regression.terms, regression.selection
        self.model = regression.model
        dropped = [
            f"The other constraints imply {each}; it is left out." for each in problem.dropped
        ]
        self.notes = (*regression.notes, *published.notes, *dropped)
        self.doubts = (*published.doubts, *lagrangian.support.doubts, *self._own.doubts)

    def solve(self, weights: Vector, start: Vector | None = None) -> Vector:
        return self._report @ self._unknowns_under(weights)

    def influence(self, weights: Vector, params: Vector) -> Influence:
        if weights is self._weights:
            return self._own.influence
        unknowns = self._unknowns_under(weights)
        rows = self.problem.lagrangian.terms(unknowns, weights, in_sources=True)
        return self.linearise(rows, unknowns, self._report).influence

    def fits(self, weights: Vector, params: Vector) -> list[Fit]:
        return self._regression.fits(weights, params)

    def linearise(self, terms: Terms, unknowns: Vector, outputs: Matrix) -> Linearisation:
        """Differentiate the stacked equations, Λ's gradient, in the rows and in the sources."""
        lagrangian, published = self.problem.lagrangian, self.problem.published
        support = lagrangian.support
        in_point, parts = terms.expand_point(unknowns, lagrangian.method.distance)
        _, gradient, hessian = terms.in_unknowns(unknowns, in_point)
        try:
            bread = -outputs @ inverse(hessian)
        except np.linalg.LinAlgError:
            raise InputError(
                "the study and the constraints do not identify the coefficients. Give every "
                "coefficient of each source, or leave out a term."
            ) from None
        response = bread @ lagrangian.embedding.T

        def rows_of(on_study: bool, factors: Vector) -> Rows:
            own = [p.rows @ response[:, p.positions].T for p in parts if p.on_study == on_study]
            rows = reduce(Rows.__add__, own).scaled(factors)
            return Rows.of(rows.dense()) if rows.width <= NARROW else rows

        on_values = response @ in_point.hessian[:, lagrangian.coefficients]
        on_values = on_values @ inverse(support.transform)
        loadings = {error: on_values @ share for error, share in published.errors.items()}
        doubts: tuple[str, ...] = ()
        if not support.is_study:
            rows = rows_of(False, lagrangian.support_scale * support.rows)
            covariance = support.weighting.covariance(Influence(rows), Domain(support.rows))
            if self._source is not None:
                covariance, doubts = self._with_overlap(covariance, rows, loadings, unknowns)
            loadings[OutsideError(object(), "reference sample", covariance)] = np.eye(len(outputs))
        influence = Influence(rows_of(True, lagrangian.scale * lagrangian.model.rows), loadings)
        return Linearisation(bread @ gradient, influence, doubts)

    def _unknowns_under(self, weights: Vector) -> Vector:
        if weights is self._weights:
            return self.unknowns
        return find_saddle(self.problem.lagrangian, self.problem.scales, weights, self.unknowns)[0]

    def _with_overlap(
        self, covariance: Matrix, rows: Rows, loadings: dict[OutsideError, Matrix], unknowns: Vector
    ) -> tuple[Matrix, tuple[str, ...]]:
        """Add twice the covariance with the source's error: (3.13) of Han and Lawless (2019)."""
        assert self._source is not None
        error, picks, size = self._source
        lagrangian, loading = self.problem.lagrangian, loadings[error]
        support, point = lagrangian.support, lagrangian.point(unknowns)
        mean, masses = support.mean(lagrangian.model, point).value, support.weights
        scores, _, sizes = support.source_scores(mean, point[lagrangian.coefficients], masses)
        cross = (rows.cross(scores, masses) * sizes / size)[:, picks] @ loading.T
        apart = covariance + loading @ error.covariance @ loading.T
        scale = np.outer(spreads(apart), spreads(apart))
        if np.linalg.eigvalsh((apart + cross + cross.T) / scale)[0] > -1e-3:
            return covariance + cross + cross.T, ()
        return covariance, (
            f'The errors of source "{error.name}" are too small for {size:,.0f} rows that include '
            f"the reference sample, so the two are taken as independent. Check its n.",
        )


def _source_of_reference(problem: Problem) -> tuple[OutsideError, np.ndarray, float] | None:
    """The error, the coefficients and the size of the source that holds the reference sample."""
    published, support = problem.published, problem.lagrangian.support
    if not published.errors:
        return None
    if len(published.errors) > 1:
        raise InputError(
            "reference_in_source needs one uncertain source: if the reference sample were part of "
            "several, they would not be independent. Leave it out, which is the cautious choice."
        )
    (error,) = published.errors
    names = np.array([each.name for each in published.evidence for _ in each.values])
    evidence = next(each for each in published.evidence if each.name == error.name)
    picks = published.picks[names == error.name]
    if evidence.n is None:
        raise InputError(f'reference_in_source needs the size of source "{error.name}". Give n=.')
    counts = np.array([np.count_nonzero(m.rows) for m in support.reduced for _ in m.positions])
    if (count := counts[picks].max()) > evidence.n:
        raise InputError(
            f'the reference sample\'s {count:,} rows cannot be part of source "{error.name}", '
            f"whose n is {evidence.n:,.0f}."
        )
    return error, picks, evidence.n
