"""CML and SCML for probit, linear and Poisson models, in the settings of Chatterjee et al. (2016).

Figures are in thousandths and coverage is in percent, each with its Monte Carlo error.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from chatterjee import INTERACTION, Fits, Population, beside, trial
from common import options, show

import surveyint as si
from surveyint.simulation import simulate

MODELS = [
    ("binomial", "probit", False),
    ("binomial", "probit", True),
    ("gaussian", "identity", False),
    ("poisson", "log", False),
]


def one_method(
    inside: Population,
    outside: Population,
    source: si.Summary,
    case_control: bool,
    random: np.random.Generator,
) -> Fits:
    """The method whose assumptions hold."""
    name = "CML" if inside == outside else "SCML"
    return {name: trial(inside, outside, source, case_control, random)[name]}


def main() -> None:
    chosen = options(__doc__, runs=500)
    for family, link, case_control in MODELS:
        usual = Population(INTERACTION, 0.3, family, link)
        surrogate = replace(usual, truth={"Intercept": -1.6, "z": 0.4})
        settings = [
            ("an under-specified source", usual, usual, "y ~ x + z"),
            ("a missing covariate", usual, usual, "y ~ x"),
            ("measurement error", surrogate, surrogate, "y ~ x"),
            ("another population", usual, replace(usual, correlation=0.1), "y ~ x"),
        ]
        for title, inside, outside, reduced in settings:
            run = partial(one_method, inside, outside, outside.census(reduced), case_control)
            study = simulate(
                run, inside.truth, runs=chosen.runs, seed=chosen.seed, workers=chosen.workers
            )
            sampling = "case-control" if case_control else "simple random"
            show(f"{family}, {link}, {sampling}: {title}; {chosen.runs} runs", beside(study, {}))


if __name__ == "__main__":
    main()
