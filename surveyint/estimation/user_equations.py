"""The user's own estimating equations, solved exactly or by the generalised method of moments."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from surveyint.design.influence import Influence
from surveyint.design.weighting import Weighting
from surveyint.errors import ConvergenceError, InputError
from surveyint.estimation.estimates import Estimates
from surveyint.estimation.estimator import Estimator, analyse
from surveyint.estimation.scope import Scope
from surveyint.estimation.small_df import DF_PER_DIMENSION, WARNING_LEVEL, hotelling_pvalue
from surveyint.numerics.arrays import Codes, Matrix, Vector
from surveyint.numerics.differences import central_differences
from surveyint.numerics.linalg import block_diagonal, inverse, split_directions, spreads
from surveyint.numerics.newton import NoMinimumError, find_root
from surveyint.numerics.rows import Rows

EstimatingFunction: TypeAlias = Callable[[Vector, pd.DataFrame], Any]
Start: TypeAlias = "float | Sequence[float] | Mapping[str, float] | Vector | pd.Series[float]"


class _Moments:
    """One group's equations, and the matrix that weighs them against each other."""

    def __init__(self, function: EstimatingFunction, frame: pd.DataFrame, rows: Codes) -> None:
        self._function, self._frame, self.rows = function, frame.iloc[rows], rows
        self.weighing: Matrix | None = None

    def __call__(self, params: Vector) -> Matrix:
        with np.errstate(all="ignore"):
            values = self._function(params.copy(), self._frame)
        if isinstance(values, pd.Series | pd.DataFrame):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        values = np.asarray(values, dtype=float)
        if values.ndim not in (1, 2) or len(values) != len(self.rows):
            raise InputError(
                f"the equations must give an array of shape ({len(self.rows)}, k), a row for each "
                f"row of the frame, but they gave {values.shape}."
            )
        return values.reshape(len(values), -1)

    def derivative(self, weights: Vector, params: Vector) -> Matrix:
        """Of the weighted sums."""
        return central_differences(self, weights, params)

    def solve(self, weights: Vector, start: Vector) -> Vector:
        size, point = weights.sum(), start
        # The scales come from where the search starts, so search again from where it ends.
        for _ in range(2):
            values = self(point)
            own = np.diag(1 / spreads((values.T * np.abs(weights)) @ values) ** 2) / size
            weighing = own if self.weighing is None else self.weighing
            slope = self.derivative(weights, point)
            metric = slope.T @ weighing @ slope
            if not np.isfinite(metric).all() or split_directions(metric)[1].size:
                raise InputError(
                    f"the equations do not determine every parameter near {point}. Check that "
                    f"each parameter appears in them and that they are smooth, or start elsewhere."
                )
            point = find_root(
                lambda at: (weights @ self(at), self.derivative(weights, at)),
                point,
                weighing,
                metric,
                tolerance=1e-9 if self.weighing is None else 1e-7,
            ).point
        return point

    def sensitivity(self, weights: Vector, params: Vector) -> Matrix:
        """The estimates' derivative in the equations' sums."""
        slope = self.derivative(weights, params)
        if self.weighing is None:
            return -inverse(slope)
        return -inverse(slope.T @ self.weighing @ slope) @ slope.T @ self.weighing


class UserEquations(Estimator):
    """Solves Σ w equations(θ) = 0, or comes as near as an over-identified system can."""

    method = "Estimating equations"

    def __init__(self, scope: Scope, function: EstimatingFunction, start: Start) -> None:
        named = pd.Series(start if np.ndim(start) or isinstance(start, Mapping) else [start])  # type: ignore[arg-type]
        self._start: Vector = np.array(named, dtype=float)
        self.terms = tuple(f"theta{i}" if isinstance(i, int) else str(i) for i in named.index)
        frame, rows = scope.table.frame, np.flatnonzero(scope.rows)
        values = _Moments(function, frame, rows)(self._start)
        self._width = values.shape[1]
        if not 0 < len(self.terms) <= self._width:
            raise InputError(f"{self._width} equations cannot fix {len(self.terms)} parameters.")
        undefined = np.zeros(len(frame), dtype=bool)
        undefined[rows] = ~np.isfinite(values).all(axis=1)
        if (broken := undefined & frame.notna().all(axis=1).to_numpy()).any():
            raise InputError(
                f"the equations start undefined in {scope.table.describe_rows(broken)}, "
                f"where no value is missing. Start elsewhere, or leave those rows out with where=."
            )
        self.selection = scope.select(~undefined, len(self.terms))
        self._groups = [_Moments(function, frame, own) for own in self.selection.domain.members()]

    def solve(self, weights: Vector, start: Vector | None = None) -> Vector:
        count = len(self._groups)
        starts = [self._start] * count if start is None else np.split(start, count)
        solutions = []
        for position, (group, own) in enumerate(zip(self._groups, starts, strict=True)):
            try:
                solutions.append(group.solve(weights[group.rows], own))
            except NoMinimumError:
                raise ConvergenceError(
                    f"no solution of the equations{self.selection.describe(position)} was found "
                    f"from the start {own}. Try another start."
                ) from None
        return np.concatenate(solutions)

    def influence(self, weights: Vector, params: Vector) -> Influence:
        pairs = zip(self._groups, np.split(params, len(self._groups)), strict=True)
        breads = [group.sensitivity(weights[group.rows], own).T for group, own in pairs]
        return Influence(self._values(params) @ block_diagonal(breads))

    def run(self, weighting: Weighting) -> Estimates:
        """With spare equations, weigh them by their inverse covariance until that settles."""
        if self._width == len(self.terms):
            return analyse(self, weighting)
        fitted = copy.copy(self)
        fitted._groups = [copy.copy(group) for group in self._groups]
        params = fitted.solve(weighting.weights)
        for _ in range(100):
            fitted._weigh(weighting, params)
            before, params = params, fitted.solve(weighting.weights, params)
            rows = fitted.influence(weighting.weights, params).rows
            scale = spreads(rows.gram(weighting.weights**2))
            if (np.abs(params - before) <= 1e-6 * scale).all():
                result = analyse(fitted, weighting, params)
                return replace(result, warnings=result.warnings + fitted._misfit(weighting, params))
        raise ConvergenceError("the weights of the equations did not settle. Check that all hold.")

    def _values(self, params: Vector) -> Rows:
        values = np.zeros((len(self.selection.domain.rows), self._width))
        for group, own in zip(self._groups, np.split(params, len(self._groups)), strict=True):
            values[group.rows] = group(own)
        return self.selection.domain.spread(Rows.of(values))

    def _weigh(self, weighting: Weighting, params: Vector) -> None:
        values, domain = self._values(params), self.selection.domain
        steady = weighting.count(domain)[0] >= DF_PER_DIMENSION * self._width
        designed = weighting.covariance(Influence(values), domain)
        independent, squares = weighting.independent_covariance(values)
        for position, group in enumerate(self._groups):
            own = slice(position * self._width, (position + 1) * self._width)
            covariance = (designed if steady[position] else independent)[own, own]
            whitening, fixed = split_directions(covariance, spreads(squares[own, own]))
            if fixed.size:
                raise InputError(
                    "some combination of the equations has no sampling error: it repeats another, "
                    "or the survey is calibrated to it. Leave it out."
                )
            group.weighing = whitening @ whitening.T

    def _misfit(self, weighting: Weighting, params: Vector) -> tuple[str, ...]:
        """Hansen's test, on what is left of the equations once the parameters are fitted."""
        weights, values = weighting.weights, self._values(params)
        covariance, sums = weighting.covariance(Influence(values)), values.total(weights)
        spare, doubts = self._width - len(self.terms), []
        df = weighting.count(self.selection.domain)[0]
        for position, theta in enumerate(np.split(params, len(self._groups))):
            group = self._groups[position]
            own = slice(position * self._width, (position + 1) * self._width)
            scale = spreads(covariance[own, own])[:, None]
            slope = group.derivative(weights[group.rows], theta) / scale
            left = np.linalg.qr(slope, mode="complete")[0][:, -spare:] / scale
            whitening = left @ split_directions(left.T @ covariance[own, own] @ left)[0]
            pvalue = hotelling_pvalue(
                float(np.sum((sums[own] @ whitening) ** 2)), spare, df[position]
            )
            if pvalue < WARNING_LEVEL:
                place = self.selection.describe(position)
                doubts.append(f"The equations{place} cannot all hold (p = {pvalue:.2g}).")
        return tuple(doubts)
