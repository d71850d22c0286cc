"""The information function of Appendix B, and the variance that the model itself adds."""

from __future__ import annotations

import numpy as np

from surveyint.likelihood.full_information.saddlepoint import conditional_variance
from surveyint.likelihood.full_information.score import Evaluation, Score
from surveyint.numerics.arrays import Matrix
from surveyint.numerics.linalg import inverse


def population_information(at: Evaluation) -> Matrix:
    """Σ π (1 − π) x x' over the population: what a census of y would give."""
    return at.sample_information + at.rest.curvature


def available_information(at: Evaluation) -> Matrix:
    """The population's information, less the variance of its score given what is known."""
    return population_information(at) - conditional_variance(at.rest)


def case_control_excess(score: Score, at: Evaluation) -> Matrix:
    """The covariance, under the model, of the estimator's design mean less the census fit.

    Averaged over samples, the equations are Σ (y − π) h(x) = 0 over the population. Under random
    sampling h is a linear map of x, so that is the census fit. Under case-control sampling it is
    not, and no design variance sees the difference.
    """
    sample, spread = score.sample, at.rest.spread
    if score.population.outcome is not None:
        return np.zeros_like(spread)
    p, _, q = at.point.probabilities(sample.x, sample.offset)
    left = 1 - score.counts / score.sizes
    unseen = left[0] * q + left[1] * (1 - q)
    h = sample.x - (sample.x - spread[0] / spread[0, 0]) * unseen[:, None]
    variances = score.weights * p * (1 - p)
    weighted = sample.x.T * variances
    gaps = h @ inverse(weighted @ h) - sample.x @ inverse(weighted @ sample.x)
    return np.asarray((gaps.T * variances) @ gaps)
