"""Samples for the tests of constrained_ml, and the papers' formulas written out."""

import numpy as np
import pandas as pd
from scipy import optimize, special

import surveyint as si

FULL = "y ~ x + z"
TRUTH = np.array([-0.5, 0.5, 0.7])
MODELS = {
    "logit": ("binomial", special.expit),
    "probit": ("binomial", special.ndtr),
    "identity": ("gaussian", np.positive),
    "log": ("poisson", np.exp),
}


def draw(seed, rows, link="logit", correlation=0.3):
    random = np.random.default_rng(seed)
    x, other = random.standard_normal((2, rows))
    z = correlation * x + np.sqrt(1 - correlation**2) * other
    family, mean = MODELS[link]
    sampler = {"binomial": lambda m: random.binomial(1, m), "gaussian": random.normal}
    y = sampler.get(family, random.poisson)(mean(TRUTH @ [np.ones(rows), x, z]))
    return pd.DataFrame({"x": x, "z": z, "y": y, "w": random.uniform(1, 4, rows)})


def model(link):
    return {"family": MODELS[link][0], "link": link}


def reduced_fit(link="logit", source_link=None, rows=2000, correlation=0.3):
    frame = draw(1, rows, link, correlation)
    return si.Survey(frame).glm("y ~ x", **model(source_link or link))


def case_control_sample(link):
    return draw(2, 2000, link).groupby("y").head(150)


def columns(frame):
    return np.column_stack([np.ones(len(frame)), frame["x"], frame["z"]])


def constraints(frame, beta, alpha, link="logit", source_link=None):
    """(3) of Chatterjee et al., written out."""
    x, source_link = columns(frame), source_link or link
    eta = x[:, :2] @ alpha
    mean = MODELS[source_link][1](eta)
    density = np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)
    gain = density / (mean * (1 - mean)) if source_link == "probit" else 1.0
    return ((MODELS[link][1](x @ beta) - mean) * gain)[:, None] * x[:, :2]


def log_likelihood(frame, beta, link="logit"):
    y, mean = frame["y"].to_numpy(), MODELS[link][1](columns(frame) @ beta)
    if link == "identity":
        return -len(y) / 2 * np.log(np.sum((y - mean) ** 2))
    if link == "log":
        return np.sum(y * np.log(mean) - mean)
    return np.sum(y * np.log(mean) + (1 - y) * np.log(1 - mean))


def scores(frame, beta):
    return (frame["y"].to_numpy() - special.expit(columns(frame) @ beta))[:, None] * columns(frame)


def log_masses(rows):
    """Σ log(n p) for the empirical likelihood masses under which the rows have mean zero."""
    found = optimize.root(
        lambda m: (rows / (1 - rows @ m)[:, None]).sum(0), np.zeros(rows.shape[1])
    )
    return -np.log(1 - rows @ found.x).sum()


def derivative(function, at, step=1e-5):
    moves = step * np.eye(len(at))
    return np.array([(function(at + e) - function(at - e)) / (2 * step) for e in moves]).T


def assert_stationary(function, at):
    assert np.abs(derivative(function, np.asarray(at))).max() < 1e-4
