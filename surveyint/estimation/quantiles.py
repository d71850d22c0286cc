"""Quantiles, with Woodruff's intervals or the spread of their replicates."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from surveyint.design.influence import Influence
from surveyint.design.weighting import Weighting
from surveyint.errors import InputError
from surveyint.estimation.estimates import Estimates, t_quantile
from surveyint.estimation.estimator import Estimator, analyse
from surveyint.estimation.ratios import Ratios, counts, read_variables
from surveyint.estimation.scope import Scope
from surveyint.numerics.arrays import Matrix, Vector
from surveyint.numerics.rows import Rows


class Quantiles(Estimator):
    """The smallest values at which the weighted distribution function reaches each share."""

    method = "Quantiles"

    def __init__(self, scope: Scope, column: Hashable, q: object) -> None:
        self._values = scope.table.numbers(column)
        (name,), used = read_variables(scope, [column])
        self._shares = _shares(q)
        self.terms = tuple(f"{name}[q={share:g}]" for share in self._shares)
        self.selection = scope.select(used, len(self.terms))
        members = self.selection.domain.members()
        self._orders = [rows[np.argsort(self._values[rows], kind="stable")] for rows in members]

    def solve(self, weights: Vector, start: Vector | None = None) -> Vector:
        return np.concatenate([curve.invert(self._shares) for curve in self._curves(weights)])

    def influence(self, weights: Vector, params: Vector) -> Influence:
        """A step function has none; `woodruff` and the replicates stand in for it."""
        return Influence(Rows.zeros(len(weights), len(params)))

    def woodruff(self, weighting: Weighting) -> Estimates:
        """Invert the interval for the share below each quantile, as R's `svyquantile` does.

        The standard error is the width of the 95% interval over twice its multiplier.
        """
        domain, params = self.selection.domain, self.solve(weighting.weights)
        by_row = params.reshape(domain.groups, -1)[0 if domain.codes is None else domain.codes]
        below = Rows.of((self._values[:, None] <= by_row) & domain.rows[:, None])
        rows = counts(domain.rows, len(self.terms))
        shares = analyse(Ratios(self.method, self.terms, self.selection, below, rows), weighting)

        intervals = _Woodruff(
            self._curves(weighting.weights), shares._params, shares._se, shares._dfs
        )
        se = np.diff(intervals(0.05))[:, 0] / (2 * t_quantile(shares._dfs, 0.05))
        slopes = se / np.where(shares._se > 0, shares._se, np.nan)
        doubts = shares.warnings
        if (np.isnan(slopes) & (shares._dfs > 0)).any():
            doubts += ("A quantile too near the end of the data has no standard error.",)
        assert shares._simple_variances is not None
        return replace(
            shares,
            warnings=doubts,
            _params=params,
            _covariance=shares._covariance * np.outer(slopes, slopes),
            _simple_variances=shares._simple_variances * slopes**2,
            _intervals=intervals,
        )

    def _curves(self, weights: Vector) -> list[_Curve]:
        orders = [rows[weights[rows] != 0] for rows in self._orders]
        return [_Curve.of(self._values[rows], weights[rows]) for rows in orders]


@dataclass(frozen=True)
class _Curve:
    """A distribution function: distinct values, and the highest share reached by each."""

    values: Vector
    shares: Vector

    @staticmethod
    def of(values: Vector, weights: Vector) -> _Curve:
        last = np.flatnonzero(np.diff(values, append=np.inf))
        return _Curve(values[last], np.maximum.accumulate(weights.cumsum()[last] / weights.sum()))

    def invert(self, shares: Vector) -> Vector:
        # The allowance keeps rounding in the running sum from stepping over an exact hit.
        positions = np.searchsorted(self.shares, shares - 1e-12)
        return np.where(shares >= 0, np.append(self.values, np.nan)[positions], np.nan)


@dataclass(frozen=True)
class _Woodruff:
    curves: list[_Curve]
    shares: Vector
    se: Vector
    df: Vector

    def __call__(self, alpha: float) -> Matrix:
        margin = t_quantile(self.df, alpha) * np.where(self.se > 0, self.se, np.nan)
        limits = np.column_stack([self.shares - margin, self.shares + margin])
        pairs = zip(self.curves, np.split(limits, len(self.curves)), strict=True)
        return np.vstack([curve.invert(own) for curve, own in pairs])


def _shares(q: object) -> Vector:
    try:
        shares = np.atleast_1d(np.array(q, dtype=float))
    except (TypeError, ValueError):
        shares = np.array([np.nan])
    if shares.ndim != 1 or not len(shares) or not ((shares >= 0) & (shares <= 1)).all():
        raise InputError(f"q must be a share from 0 to 1, or a list of them, not {q!r}.")
    return shares
