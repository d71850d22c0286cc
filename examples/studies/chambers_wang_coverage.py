"""Coverage of the 95% intervals of EXP, SMEAR and FIMLE, under several designs.

Every run draws a new population. The truth is the fit to all of it, or for the target "model" the
coefficients that generated it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import options, show
from scipy.special import expit

import surveyint as si
from surveyint.simulation import Clusters, Poisson, SimpleRandom, Stratified, Trial, simulate

SIZE = 6000
CLUSTER = 10
FORMULA = "y ~ x + group"
MODEL = {"Intercept": -2.0, "x": 0.8, "group": 0.5}
# The size of the independent sample that gives uncertain benchmarks.
SOURCE = 1000


@dataclass(frozen=True)
class Design:
    """One cell of the study."""

    sampler: Callable[[pd.DataFrame], Any]
    target: str = "population"
    case_control: bool = False
    uncertain: bool = False
    clustered: bool = False
    size_known: bool = True


DESIGNS = {
    "simple random": Design(partial(SimpleRandom, n=600)),
    "informative Poisson": Design(partial(Poisson, n=600, size="measure")),
    "clustered, size estimated": Design(
        partial(Clusters, psu="cluster", n=80), clustered=True, size_known=False
    ),
    "case-control": Design(partial(Stratified, strata="y", n=300), case_control=True),
    "uncertain benchmarks": Design(partial(SimpleRandom, n=600), uncertain=True),
    "case-control, model": Design(
        partial(Stratified, strata="y", n=600), target="model", case_control=True
    ),
}


def draw_population(clustered: bool, random: np.random.Generator) -> pd.DataFrame:
    """Clusters vary in size, and share a part of x and an effect that the model leaves out."""
    cluster = random.integers(SIZE // CLUSTER, size=SIZE)
    shared, effect = clustered * 0.6 * random.standard_normal((2, SIZE // CLUSTER))[:, cluster]
    x, group = random.standard_normal(SIZE) + shared, 1.0 * (random.random(SIZE) < 0.4)
    eta = MODEL["Intercept"] + MODEL["x"] * x + MODEL["group"] * group + effect
    y = 1 * (random.random(SIZE) < expit(eta))
    measure = (1 + y * (1 + group)) * np.exp(0.2 * x)
    return pd.DataFrame({"y": y, "x": x, "group": group, "cluster": cluster, "measure": measure})


def trial(design: Design, random: np.random.Generator) -> Trial:
    population = draw_population(design.clustered, random)
    survey = design.sampler(population).draw(random)
    values = population[["y", "x", "group"]]
    means, errors = values.mean(), values.std() / np.sqrt(SOURCE)
    if design.uncertain:
        means += errors * random.standard_normal(3)
    fit = partial(
        si.full_information_logit,
        survey,
        FORMULA,
        total=SIZE * means["y"],
        total_se=SIZE * errors["y"] if design.uncertain else None,
        size=SIZE if design.size_known else None,
        case_control=design.case_control,
        target=design.target,
    )
    expansion = fit()
    methods: dict[str, si.Estimates | Callable[[], si.Estimates]] = {
        "survey alone": expansion.baseline,
        "EXP": expansion,
        "SMEAR": partial(
            fit, means=means.drop("y"), means_se=errors.drop("y") if design.uncertain else None
        ),
        "FIMLE": partial(fit, register=population),
    }
    if design.target == "model":
        return Trial(methods, MODEL)
    return Trial(methods, si.Survey(population).glm(FORMULA, family="binomial").params)


def main() -> None:
    chosen = options(__doc__, runs=2000)
    for number, (name, design) in enumerate(DESIGNS.items()):
        study = simulate(
            partial(trial, design),
            runs=chosen.runs,
            seed=chosen.seed + number,
            workers=chosen.workers,
            label=name,
        )
        columns = ["bias", "sd", "mean_se", "coverage", "coverage_mc", "failures"]
        show(f"{name}: {chosen.runs:,} runs", study.table()[columns], 4)


if __name__ == "__main__":
    main()
