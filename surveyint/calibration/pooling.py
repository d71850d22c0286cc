"""The benchmark α* = α̂1 + W δ, and the rules that choose W.

This generalises (3.9) of Wang, Kim and Kim (2023) to several sources, to exact and partly
published ones, and to those that depend on the survey.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveyint.calibration.comparison import Comparison
from surveyint.design.influence import Influence
from surveyint.design.weighting import Shifts
from surveyint.errors import InputError
from surveyint.estimation.small_df import DF_PER_DIMENSION
from surveyint.numerics.arrays import Codes, Matrix, Vector
from surveyint.numerics.linalg import block_diagonal, split_directions, spreads
from surveyint.sources.evidence import Evidence

POOLINGS = ("auto", "gls", "stable", "size", "external", "mixture")


@dataclass(frozen=True)
class Benchmark:
    """The values to which the reduced models are calibrated. `share` is W."""

    comparison: Comparison
    share: Matrix

    @cached_property
    def retained(self) -> Matrix:
        """I − W S: what stays of the survey's own estimates."""
        identity = np.eye(len(self.share))
        return np.asarray(identity - self.share @ identity[self.comparison.picks])

    @cached_property
    def values(self) -> Vector:
        return self.retained @ self.comparison.estimates + self.share @ self.comparison.values

    @property
    def is_constant(self) -> bool:
        return not self.retained.any() and not self.share[:, ~self.comparison.exact].any()

    @property
    def influence(self) -> Influence:
        return self.comparison.joint.mapped(np.hstack([self.retained, self.share]))

    def under(self, weights: Vector, shifts: Shifts) -> Vector:
        """The benchmark of a replicate, with W held fixed."""
        comparison = self.comparison
        estimates = comparison.fit(
            weights, comparison.estimates, only=abs(self.retained).sum(0) > 0
        )
        return self.retained @ estimates + self.share @ comparison.values_under(weights, shifts)


def choose_rule(comparison: Comparison, pooling: str) -> str:
    """What `auto` stands for: `gls` only where every covariance has ample degrees of freedom."""
    if pooling != "auto":
        return pooling
    stated = [each.df for each in comparison.evidence if each.df is not None]
    fewest = min([comparison.weighting.degrees_of_freedom(), *stated])
    return "gls" if fewest >= DF_PER_DIMENSION * len(comparison.estimates) else "stable"


def pool(comparison: Comparison, rule: str) -> Benchmark:
    """Under every rule, a parameter that has an exact value takes it."""
    pinned = np.ones(len(comparison.values), dtype=bool) if rule == "external" else comparison.exact
    if len(set(comparison.picks[pinned])) == len(comparison.estimates):
        share = np.zeros((len(comparison.estimates), len(comparison.values)))
    elif rule == "gls":
        share = _generalised_least_squares(comparison)
    else:
        share = _proportional(comparison, rule)
    identity = np.eye(len(comparison.values))
    # The exact values come last, so that they prevail.
    for value in sorted(np.flatnonzero(pinned), key=lambda value: bool(comparison.exact[value])):
        share[comparison.picks[value]] = identity[value]
    if rule == "external" and not comparison.exact.all():
        share = share @ _reconciliation(comparison)
    return Benchmark(comparison, share)


def sample_size(evidence: Evidence, rule: str) -> float:
    if evidence.n is None:
        raise InputError(
            f'pooling="{rule}" goes by sample sizes, but source "{evidence.name}" states no n. '
            f"Give it n=, or choose another pooling."
        )
    return evidence.n


def _share(cross: Matrix, variance: Matrix, scale: Vector) -> Matrix:
    """A direction in which the gap cannot vary says nothing, and so moves nothing."""
    whitening = split_directions(variance, scale)[0]
    return cross @ whitening @ whitening.T


def _generalised_least_squares(comparison: Comparison) -> Matrix:
    cross, variance = comparison.with_gap(comparison.design_covariance)
    df, exact = comparison.weighting.degrees_of_freedom(), np.count_nonzero(comparison.exact)
    if np.isnan(variance).any() or df <= exact or df < 1:
        raise InputError(
            f'pooling="gls" must estimate a covariance of {len(variance)} values, which the '
            f'survey\'s {df:g} degrees of freedom cannot do. Use pooling="stable".'
        )
    kept = block_diagonal(comparison.informative(variance, comparison.design_covariance))
    scale = np.sqrt(comparison.scale**2 @ kept**2)
    return _share(cross @ kept, kept.T @ variance @ kept, scale) @ kept.T


def _proportional(comparison: Comparison, rule: str) -> Matrix:
    """GLS under a working model in which each source's covariance is a multiple c of V0.

    `stable` estimates c, `size` takes the ratio of sample sizes, and `external` takes zero.
    """
    if rule == "stable":
        joint = comparison.working_covariance
    else:
        joint = np.pad(comparison.independent, (0, len(comparison.values)))
    cross, variance = comparison.with_gap(joint)
    added = np.zeros_like(variance)
    for each, place in zip(comparison.evidence, comparison.places, strict=True):
        values = place.start + np.flatnonzero(~each.exact)
        picks = comparison.picks[values]
        if not len(values) or rule == "external":
            continue
        if rule == "stable":
            multiple: Matrix | float = _relative_variance(comparison, values)
        else:
            rows = comparison.rows[picks]
            multiple = np.sqrt(np.outer(rows, rows)) / sample_size(each, rule)
        added[np.ix_(values, values)] = multiple * comparison.independent[np.ix_(picks, picks)]
    scale = spreads(comparison.squares[np.ix_(comparison.picks, comparison.picks)] + added)
    return _share(cross, variance + added, scale)


def _relative_variance(comparison: Comparison, values: Codes) -> float:
    """c = tr(V0⁻¹ V) / tr(V0⁻¹ V1). Traces are steady where the matrices themselves are not."""
    own = np.ix_(comparison.picks[values], comparison.picks[values])
    whitening = split_directions(comparison.independent[own], spreads(comparison.squares[own]))[0]
    source = np.trace(whitening.T @ comparison.covariance[np.ix_(values, values)] @ whitening)
    survey = np.trace(whitening.T @ comparison.design_covariance[own] @ whitening)
    return float(max(source, 0.0) / (survey if survey > 1e-12 else 1e-12))


def _reconciliation(comparison: Comparison) -> Matrix:
    """Pool the sources with each other, where their values overlap; else the identity."""
    picks, count = comparison.picks, len(comparison.estimates)
    squares = comparison.squares[np.ix_(picks, picks)]
    ties = split_directions(squares)[1]
    # Rounding error must not seem to bring an uncertain value into a tie between exact ones.
    ties[np.abs(ties) * spreads(squares)[:, None] < 1e-6] = 0.0
    identity = np.eye(len(picks))
    if not ties.size:
        return identity
    covariance = comparison.design_covariance[count:, count:]
    scale = spreads(ties.T @ np.diag(covariance.diagonal()) @ ties)
    return identity - _share(covariance @ ties, ties.T @ covariance @ ties, scale) @ ties.T
