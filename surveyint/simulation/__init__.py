"""Repeated sampling from a frame, to see how an estimator behaves."""

from surveyint.simulation.samplers import PPS, Clusters, Poisson, SimpleRandom, Stratified
from surveyint.simulation.study import Study, Trial, simulate

__all__ = [
    "PPS",
    "Clusters",
    "Poisson",
    "SimpleRandom",
    "Stratified",
    "Study",
    "Trial",
    "simulate",
]
