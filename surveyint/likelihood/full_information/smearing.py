"""Smearing: the sample, shifted to the known means, stands for the units outside it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from surveyint.errors import ConvergenceError
from surveyint.likelihood.full_information.sample import Sample
from surveyint.numerics.arrays import Matrix, Vector
from surveyint.numerics.linalg import inverse


class ShiftEffects(NamedTuple):
    """The derivatives of the equations, through Δ, in what Δ is made from; a row for each."""

    shares: Matrix
    sizes: Matrix
    means: Matrix


class Smearing:
    """Each class's Δ, which gives the units outside the sample their known mean.

    With λ a class's share of those units and C the covariance of its sample mean,
    Δ = λ C (Σ λ² C)⁻¹ gap. That is the formula before (6a) with matrices for variances, so it
    does not depend on how the terms are coded. With one class, Δ is the gap.

    Attributes:
        shifts: Δ, a row per class. It is zero for the constant.
    """

    def __init__(self, sample: Sample, shares: Vector, sizes: Vector, means: Vector) -> None:
        self._sample, self._sizes, self._means = sample, sizes, means[1:]
        self._counts = sample.members.sum(axis=1)
        self._outside = (sizes - self._counts).sum()
        self._fractions = (sizes - self._counts) / self._outside
        self._centres = (sample.members * shares) @ sample.x[:, 1:]
        self._deviations = sample.x[:, 1:] - self._centres[sample.classes]
        self._gap = sizes @ (self._means - self._centres) / self._outside
        self._allotments = np.eye(len(self._gap))[None]
        if sample.case_control:
            self._allot(shares)
        self.shifts = np.insert(self._allotments @ self._gap, 0, 0.0, axis=1)

    def _allot(self, shares: Vector) -> None:
        masses = self._sample.members * shares / (self._counts - 1)[:, None]
        self._covariances = np.array([(self._deviations.T * m) @ self._deviations for m in masses])
        try:
            precision = inverse(np.tensordot(self._fractions**2, self._covariances, 1))
        except np.linalg.LinAlgError:
            raise ConvergenceError(
                "a term does not vary among the cases or among the controls, so it cannot be "
                "smeared. Merge a rare level, or leave out means=."
            ) from None
        self._allotments = self._fractions[:, None, None] * self._covariances @ precision
        self._multiplier = precision @ self._gap

    def effects(self, in_shifts: list[Matrix]) -> ShiftEffects:
        """The chain rule, from the derivative of the equations in each class's Δ."""
        sample, classes = self._sample, self._sample.classes
        direct = np.array(in_shifts)[:, :, 1:]
        in_gap = (direct @ self._allotments).sum(axis=0)
        per_unit = in_gap.T / self._outside
        shares = -self._sizes[classes, None] * (sample.x[:, 1:] @ per_unit)
        sizes = (self._means - self._centres - self._gap) @ per_unit
        if sample.case_control:
            leverages = self._deviations @ self._multiplier / (self._counts - 1)[classes]
            for own, fraction in enumerate(self._fractions):
                in_covariance = fraction * (direct[own] - fraction * in_gap)
                moved = self._deviations * (leverages * sample.members[own])[:, None]
                shares += moved @ in_covariance.T
                pull = self._covariances[own] @ self._multiplier
                in_fraction = (direct[own] - 2 * fraction * in_gap) @ pull
                sizes += np.outer((np.arange(2) == own) - fraction, in_fraction) / self._outside
        means = np.insert(self._sizes.sum() * per_unit, 0, 0.0, axis=0)
        return ShiftEffects(shares, sizes, means)
