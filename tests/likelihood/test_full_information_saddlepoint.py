"""The saddlepoint approximations, against the exact Poisson-binomial distribution."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.special import expit, ndtri

import surveyint as si
from surveyint.likelihood.full_information.saddlepoint import Point, conditional_variance

BETA = np.array([-1.0, 1.0])


def covariates(size):
    return np.column_stack([np.ones(size), ndtri((np.arange(size) + 0.5) / size)])


def count_distribution(p):
    distribution = np.ones(1)
    for each in p:
        distribution = np.convolve(distribution, [1 - each, each])
    return distribution


def exact_probabilities(p, count):
    others = [count_distribution(np.delete(p, i))[count - 1] for i in range(len(p))]
    return p * others / count_distribution(p)[count]


def exact_variance(p, x, count):
    """Var(Σ x y | Σ y), from the moments of Σ x y on each count, a unit at a time."""
    moments = np.zeros((3, len(p) + 1))
    moments[0, 0] = 1.0
    for chance, value in zip(p, x, strict=True):
        added = np.array([[1, 0, 0], [value, 1, 0], [value**2, 2 * value, 1]]) @ moments
        moments = (1 - chance) * moments + chance * np.roll(added, 1, axis=1)
    mass, first, second = moments[:, count]
    return second / mass - (first / mass) ** 2


def saddlepoint(size):
    """With a count about one standard deviation above its mean."""
    z = covariates(size)
    p = expit(z @ BETA)
    variance = p @ (1 - p)
    count = round(p.sum() + np.sqrt(variance))
    return z, p, count, Point(BETA, (p.sum() - count) / variance, 0.0, np.eye(2)[0])


def test_conditional_probabilities_have_an_error_of_order_one_over_the_size():
    sizes, errors = np.array([20, 80, 320]), []
    for size in sizes:
        z, p, count, point = saddlepoint(size)
        exact = exact_probabilities(p, count)
        errors.append(abs(point.probabilities(z, 0.0)[2] - exact).max())
        assert errors[-1] < abs(p - exact).max() / 3
    assert (np.diff(errors) < 0).all()
    assert (sizes * errors < 0.6).all()


def test_the_conditional_variance_has_a_relative_error_of_order_one_over_the_size():
    sizes, errors = np.array([20, 80, 320, 1280]), []
    for size in sizes:
        z, p, count, point = saddlepoint(size)
        found = conditional_variance(point.sums(z, 0.0))
        errors.append(abs(found[1, 1] / exact_variance(p, z[:, 1], count) - 1))
        assert_allclose(found[0], 0, atol=1e-10)
    assert (np.diff(errors) < 0).all()
    assert (sizes * errors < 2).all()


def test_the_paper_s_double_sum_does_not_approach_the_conditional_variance():
    """Which is why the package takes the variance's leading term instead."""
    for size in (80, 1280):
        z, p, count, point = saddlepoint(size)
        x, b = z[:, 1], np.exp(point.log_b + 1 / (p @ (1 - p)))
        q = point.probabilities(z, 0.0)[2]
        both, neither = np.outer(p, p), np.outer(1 - p, 1 - p)
        pairs = both / (both + (1 - both - neither) * b + neither * b**2) - np.outer(q, q)
        np.fill_diagonal(pairs, q * (1 - q))
        assert x @ pairs @ x < 0.7 * exact_variance(p, x, count)


def test_the_information_is_the_population_s_less_the_exact_conditional_variance():
    random, z = np.random.default_rng(0), covariates(600)
    units = pd.DataFrame({"x": z[:, 1], "y": 1 * (random.random(600) < expit(z @ BETA))})
    sampled = np.arange(600) % 3 == 1
    result = si.full_information_logit(
        units[sampled], "y ~ x", total=units["y"].sum(), register=units
    )
    p = expit(z @ result.params.to_numpy())
    census, checks = (z.T * p * (1 - p)) @ z, result.diagnostics
    lost = exact_variance(p[~sampled], z[~sampled, 1], units["y"][~sampled].sum())
    assert_allclose(checks.population_information, census, rtol=1e-6)
    assert_allclose(checks.sample_information, (z.T * p * (1 - p) * sampled) @ z, rtol=1e-6)
    assert_allclose(census - checks.information, [[0, 0], [0, lost]], rtol=2 / 400, atol=1e-4)
