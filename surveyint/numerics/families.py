"""Families and links of generalised linear models.

Every score is (y − μ) h(η) x, where h = μ'(η) / variance(μ), so a family is its mean, its h and
its loss: minus the log-likelihood at unit dispersion, up to a constant.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from surveyint.errors import InputError, check_choice, listing
from surveyint.numerics.arrays import Mask, Vector

_Function: TypeAlias = Callable[[Vector], Vector]


@dataclass(frozen=True)
class _Link:
    predictor: _Function
    mean: _Function
    slope: _Function
    bend: _Function


def _density(eta: Vector) -> Vector:
    return np.exp(-(eta**2) / 2) * 0.3989422804014327


def _logistic_slope(eta: Vector) -> Vector:
    tail: Vector = np.exp(-np.abs(eta))
    return tail / (1 + tail) ** 2


_LINKS = {
    "identity": _Link(np.positive, np.positive, np.ones_like, np.zeros_like),
    "log": _Link(np.log, np.exp, np.exp, np.exp),
    "inverse": _Link(np.reciprocal, np.reciprocal, lambda e: -1 / e**2, lambda e: 2 / e**3),
    "sqrt": _Link(np.sqrt, np.square, lambda e: 2 * e, lambda e: np.full_like(e, 2.0)),
    "logit": _Link(
        special.logit,
        special.expit,
        _logistic_slope,
        lambda e: -np.tanh(e / 2) * _logistic_slope(e),
    ),
    "probit": _Link(special.ndtri, special.ndtr, _density, lambda e: -e * _density(e)),
    "cloglog": _Link(
        lambda mean: np.log(-np.log1p(-mean)),
        lambda e: -np.expm1(-np.exp(e)),
        lambda e: np.exp(e - np.exp(e)),
        lambda e: -np.expm1(e) * np.exp(e - np.exp(e)),
    ),
}

# The first link of each family is its default, as in R.
_FAMILIES = {
    "gaussian": ("identity", "log"),
    "binomial": ("logit", "probit", "cloglog"),
    "poisson": ("log", "identity", "sqrt"),
    "gamma": ("inverse", "log", "identity"),
}
_VARIANCE_POWER = {"gaussian": 0, "poisson": 1, "gamma": 2}
# A little more, and the odds would overflow.
_HIGHEST_LOG_ODDS = 700.0
_SUPPORT = {"binomial": "from 0 to 1", "poisson": "zero or more", "gamma": "positive"}


@dataclass(frozen=True)
class Family:
    """A response distribution with its link."""

    name: str
    link: str

    @staticmethod
    def named(name: str, link: str | None = None) -> Family:
        check_choice("family", name, _FAMILIES)
        if link is not None and link not in _FAMILIES[name]:
            raise InputError(
                f"the {name} family has no link {link!r}. Choose from {listing(_FAMILIES[name])}."
            )
        return Family(name, link or _FAMILIES[name][0])

    @property
    def is_canonical(self) -> bool:
        return self.link == _FAMILIES[self.name][0]

    @property
    def keeps_means_possible(self) -> bool:
        """Whether the link itself holds the mean in its range, whatever η is."""
        return self.link in ("logit", "probit", "cloglog", "log")

    @property
    def support(self) -> str:
        """The values that a response may take, in words."""
        return _SUPPORT.get(self.name, "finite")

    def supports(self, y: Vector) -> Mask:
        if self.name == "binomial":
            return (y >= 0) & (y <= 1)
        if self.name == "gaussian":
            return np.isfinite(y)
        return y >= 0 if self.name == "poisson" else y > 0

    def predictor(self, mean: Vector) -> Vector:
        """The link function."""
        return _LINKS[self.link].predictor(mean)

    def mean(self, eta: Vector) -> Vector:
        return _LINKS[self.link].mean(eta)

    def slope(self, eta: Vector) -> Vector:
        """The mean's first derivative in η."""
        return _LINKS[self.link].slope(eta)

    def bend(self, eta: Vector) -> Vector:
        """The mean's second derivative in η."""
        return _LINKS[self.link].bend(eta)

    def gain(self, eta: Vector) -> tuple[Vector | float, Vector | float]:
        """h, which turns a residual into a score, and its derivative in η."""
        if self.is_canonical:
            return (-1.0 if self.name == "gamma" else 1.0), 0.0
        if self.link == "probit":
            log_density = -(eta**2) / 2 - np.log(2 * np.pi) / 2
            gain = np.exp(log_density - special.log_ndtr(eta) - special.log_ndtr(-eta))
            return gain, gain * (gain * (2 * special.ndtr(eta) - 1) - eta)
        if self.link == "cloglog":
            gain = 1 / special.exprel(-np.exp(eta))
            return gain, gain * (1 - gain * np.exp(-np.exp(eta)))
        power = _VARIANCE_POWER[self.name]
        mean, slope = self.mean(eta), self.slope(eta)
        return slope / mean**power, (self.bend(eta) - power * slope**2 / mean) / mean**power

    def score(self, y: Vector, eta: Vector) -> Vector:
        """The log-likelihood's derivative in η."""
        if self.link == "logit":
            return self.derivatives(y, eta)[0]
        return (y - self.mean(eta)) * self.gain(eta)[0]

    def information(self, eta: Vector) -> Vector:
        """The expected curvature of the loss in η."""
        return self.slope(eta) * self.gain(eta)[0]

    def derivatives(self, y: Vector, eta: Vector) -> tuple[Vector, Vector]:
        """The score, and the curvature of the loss."""
        if self.link == "logit":
            return _logit_derivatives(y, _odds(eta))
        if self.name == "gaussian" and self.is_canonical:
            return y - eta, np.ones_like(eta)
        return self._derivatives(y, eta, self.mean(eta))

    def expand(self, y: Vector, eta: Vector) -> tuple[Vector, Vector, Vector]:
        """The loss, which is NaN or infinite where η is impossible; then the `derivatives`."""
        if self.link == "logit":
            odds = _odds(eta)
            return _logit_loss(y, eta, odds), *_logit_derivatives(y, odds)
        if self.name == "gaussian" and self.is_canonical:
            return self._loss(y, eta, eta), *self.derivatives(y, eta)
        mean = self.mean(eta)
        return self._loss(y, eta, mean), *self._derivatives(y, eta, mean)

    def _derivatives(self, y: Vector, eta: Vector, mean: Vector) -> tuple[Vector, Vector]:
        gain, gain_slope = self.gain(eta)
        residual = y - mean
        return residual * gain, self.slope(eta) * gain - residual * gain_slope

    def _loss(self, y: Vector, eta: Vector, mean: Vector) -> Vector:
        if self.name == "gaussian":
            return (y - mean) ** 2 / 2
        if self.name == "gamma":
            return y / mean + np.log(mean)
        if self.link == "probit":
            return -y * special.log_ndtr(eta) - (1 - y) * special.log_ndtr(-eta)
        if self.link == "cloglog":
            return (1 - y) * np.exp(eta) - y * (eta + np.log(special.exprel(-np.exp(eta))))
        if self.link == "log":
            return mean - y * eta
        return mean - y * np.log(eta) * (2 if self.link == "sqrt" else 1)


# The commonest model takes one exponential and one logarithm per row, and works in place.


def _odds(eta: Vector) -> Vector:
    is_safe = eta.max(initial=0.0) < _HIGHEST_LOG_ODDS
    return np.exp(eta if is_safe else np.minimum(eta, _HIGHEST_LOG_ODDS))


def _logit_loss(y: Vector, eta: Vector, odds: Vector) -> Vector:
    loss = odds + 1
    np.log(loss, out=loss)
    # Only where the odds were capped is η the larger.
    np.maximum(loss, eta, out=loss)
    loss -= y * eta
    return loss


def _logit_derivatives(y: Vector, odds: Vector) -> tuple[Vector, Vector]:
    """It overwrites `odds`."""
    whole = odds + 1
    mean = np.divide(odds, whole, out=odds)
    return y - mean, np.divide(mean, whole, out=whole)
