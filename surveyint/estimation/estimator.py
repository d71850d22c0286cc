"""What an estimator is, and the one path from any estimator to its `Estimates`."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from surveyint.design.influence import Domain, Influence
from surveyint.design.leverage import Fit, highest_leverage
from surveyint.design.weighting import Weighting
from surveyint.errors import SurveyintError, listing
from surveyint.estimation.estimates import Estimates
from surveyint.estimation.prediction import FittedModel
from surveyint.estimation.scope import Selection
from surveyint.numerics.arrays import Matrix, Vector
from surveyint.numerics.blocks import subsample
from surveyint.numerics.linalg import inverse
from surveyint.numerics.rows import Rows

_HIGH_LEVERAGE = 0.2


class Estimator(ABC):
    """A function of the weights. A subclass solves for it and differentiates it, and no more.

    Attributes:
        method: What the result is called.
        terms: The names of one group's estimates.
        selection: The rows used, and their groups.
        model: The regression whose coefficients these are, if they are.
        notes: Assumptions to state beside the result.
        doubts: Warnings to raise with it.
        is_total: Whether the estimate grows with the weights, and so varies even within one PSU.
    """

    method: str
    terms: tuple[str, ...]
    selection: Selection
    model: FittedModel | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    is_total: bool = False

    @abstractmethod
    def solve(self, weights: Vector, start: Vector | None = None) -> Vector:
        """The estimates under some weights. `start` is the solution under similar weights."""

    @abstractmethod
    def influence(self, weights: Vector, params: Vector) -> Influence:
        """The derivative of `solve`, at its solution."""

    def fits(self, weights: Vector, params: Vector) -> list[Fit]:
        """The fits whose leverage a small-sample correction makes up for."""
        return []


class Equations(Estimator):
    """An estimator that solves Σ w scores(θ) = targets(θ). A survey can be calibrated to it."""

    @abstractmethod
    def scores(self, params: Vector) -> Rows:
        """The estimating function, which is zero in the rows that are not used."""

    @abstractmethod
    def jacobian(self, weights: Vector, params: Vector) -> Matrix:
        """The derivative of targets − Σ w scores."""

    def targets(self, params: Vector) -> Vector:
        return np.zeros(len(params))

    def influence(self, weights: Vector, params: Vector) -> Influence:
        return Influence(self.scores(params) @ inverse(self.jacobian(weights, params)).T)


def analyse(estimator: Estimator, weighting: Weighting, params: Vector | None = None) -> Estimates:
    """Solve, unless `params` is the solution; then attach the covariance and degrees of freedom."""
    selection, weights = estimator.selection, weighting.weights
    domain, width = selection.domain, len(estimator.terms)
    solution = estimator.solve(weights) if params is None else params
    influence = estimator.influence(weights, solution)
    deviations, doubts = _replicate(estimator, weighting, solution)
    covariance = weighting.covariance(
        influence, domain, fits=lambda: estimator.fits(weights, solution), deviations=deviations
    )
    _blank(covariance, covariance.diagonal() < _rounding_level(influence, weights, solution), 0.0)

    df, units = weighting.count(domain)
    spent = width - 1 if estimator.model else 0
    alone = (units <= 1) & (not estimator.is_total) & (len(weighting.design.stages) == 1)
    _blank(covariance, np.repeat(alone, width), np.nan)
    for group in np.flatnonzero(df - spent <= 0)[:5]:
        doubts.append(_no_intervals(selection.describe(group), alone[group], df[group], spent))
    if (more := np.count_nonzero(df - spent <= 0) - 5) > 0:
        doubts.append(f"{more:,} more groups have no degrees of freedom left, and no intervals.")

    return Estimates(
        method=estimator.method,
        nobs=int(domain.sizes().sum()),
        df=(weighting.degrees_of_freedom(domain) if selection.by else float(df[0])) - spent,
        notes=estimator.notes + _leverage_note(estimator, weighting, solution),
        warnings=(*selection.doubts, *estimator.doubts, *doubts),
        _index=selection.index(estimator.terms),
        _params=solution,
        _covariance=covariance,
        _dfs=np.repeat(df - spent, width),
        _simple_variances=None if estimator.model else _simple(influence.rows, weights, domain),
        _excluded=selection.excluded,
        _model=estimator.model,
    )


def _replicate(
    estimator: Estimator, weighting: Weighting, params: Vector
) -> tuple[Matrix | None, list[str]]:
    """Each replicate's estimates less the full sample's; NaN where it has none, with the reason."""
    replicates = weighting.replicates
    if replicates is None:
        return None, []
    deviations = np.full((len(replicates.names), len(params)), np.nan)
    reasons = []
    for position, weights in enumerate(replicates.weights.T):
        try:
            deviations[position] = estimator.solve(weights, params) - params
        except SurveyintError as error:
            reasons.append(str(error))
    failed = np.flatnonzero(np.isnan(deviations).any(axis=1))
    if not len(failed):
        return deviations, []
    reason = reasons[0] if reasons else "a domain has no weight in them."
    return deviations, [
        f"Standard errors are missing, because the replicates "
        f"{listing(replicates.names[i] for i in failed)} give no estimate: {reason}"
    ]


def _rounding_level(influence: Influence, weights: Vector, params: Vector) -> Vector:
    """A variance below this is all that rounding leaves of zero."""
    rows, some = influence.rows, subsample(len(weights))
    squares = rows.gram(weights**2) if some is None else rows[some].gram(weights[some] ** 2)
    return np.maximum(1e-15 * squares.diagonal(), (1e-14 * params) ** 2)


def _simple(rows: Rows, weights: Vector, domain: Domain) -> Vector:
    """The variances under simple random sampling of as many rows."""
    width = rows.width // domain.groups
    counts = np.repeat(domain.sizes(), width)
    sizes = np.repeat(domain.spread(Rows.ones(rows.count)).total(weights * domain.rows), width)
    with np.errstate(all="ignore"):
        correction = np.where(sizes > counts * (1 + 1e-9), 1 - counts / sizes, 1.0)
        spread = sizes * rows.gram(weights).diagonal() - rows.total(weights) ** 2
        return np.asarray(correction * spread / (counts - 1))


def _leverage_note(estimator: Estimator, weighting: Weighting, params: Vector) -> tuple[str, ...]:
    """Only a sample with few rows to each coefficient is worth the extra pass."""
    few = estimator.selection.domain.sizes().sum() < 100 * len(params)
    if not (few and estimator.model) or weighting.small_sample or weighting.replicates:
        return ()
    fits = estimator.fits(weighting.weights, params)
    highest = max((highest_leverage(fit.matrix, fit.weights) for fit in fits), default=0.0)
    if highest < _HIGH_LEVERAGE:
        return ()
    return (
        f"A row has a leverage of {highest:.2f}. Intervals cover better with small_sample=True.",
    )


def _blank(covariance: Matrix, which: np.ndarray, value: float) -> None:
    covariance[which, :] = value
    covariance[:, which] = value


def _no_intervals(place: str, alone: bool, df: float, spent: int) -> str:
    if alone:
        return f"The rows{place} lie in one PSU, so there are no standard errors or intervals."
    cause = f"the design gives {df:g} (PSUs less strata)"
    cause += f" and the model's other coefficients take {spent}" if spent else ""
    return f"No degrees of freedom are left{place}, so there are no intervals: {cause}."
