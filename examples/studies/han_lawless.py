"""Table 1 of Han and Lawless (2019): EL1, EL2 and GMM when the source's covariates differ.

Figures are in thousandths and coverage is in percent, each with its Monte Carlo error, beside the
paper's. "naive" takes an uncertain source as exact. The paper has no figures for GMM.
"""

from functools import partial

import numpy as np
from chatterjee import Figures, Fits, Population, beside
from common import options, show

import surveyint as si
from surveyint.simulation import simulate

TRUTH = {"Intercept": 0.5, "x": -0.5, "z": -0.5, "x:z": 0.5}
INSIDE, OUTSIDE = Population(TRUTH, 0.5), Population(TRUTH, 0.1)
STUDY_ROWS, REFERENCE_ROWS, SOURCE_ROWS = 300, 100, 500
SCENARIOS = {
    1: "an exact source",
    2: "an uncertain source, independent of the reference sample",
    3: "an uncertain source that includes the reference sample",
}

# By scenario and method: bias, standard deviation, mean standard error and coverage, term by term.
_NONE = (np.nan,) * 4
PAPER = {
    1: {
        "study": [(11, -14, -25, 30), (139, 168, 167, 173), _NONE, _NONE],
        "el1": [
            (-13, -9, -24, 35),
            (66, 86, 159, 163),
            (65, 87, 159, 160),
            (93.7, 95.3, 95.4, 95.5),
        ],
        "el2": [
            (-13, -9, -25, 35),
            (67, 86, 159, 164),
            (65, 87, 159, 160),
            (93.8, 95.5, 95.4, 95.5),
        ],
    },
    2: {
        "study": [(7, -9, -24, 32), (144, 169, 179, 166), _NONE, _NONE],
        "el1": [
            (13, -13, -22, 30),
            (106, 127, 172, 169),
            (105, 124, 162, 164),
            (94.6, 95.1, 94.3, 94.3),
        ],
        "el2": [
            (13, -12, -23, 30),
            (106, 127, 172, 169),
            (105, 124, 162, 164),
            (94.5, 94.7, 94.1, 94.2),
        ],
        "el1, naive": [
            (13, -13, -22, 30),
            (106, 127, 172, 169),
            (65, 86, 158, 159),
            (76.1, 80.3, 94.1, 93.6),
        ],
    },
    3: {
        "study": [(8, -12, -23, 31), (139, 166, 181, 168), _NONE, _NONE],
        "el1": [
            (9, -12, -23, 31),
            (101, 120, 172, 167),
            (101, 118, 161, 163),
            (94.6, 95.7, 93.3, 94.2),
        ],
        "el2": [
            (9, -13, -23, 32),
            (101, 120, 172, 167),
            (101, 118, 161, 163),
            (94.6, 95.6, 93.1, 93.9),
        ],
        "el1, naive": [
            (9, -12, -23, 31),
            (101, 120, 172, 167),
            (65, 86, 159, 159),
            (79.3, 83.1, 92.8, 93.7),
        ],
    },
}


def trial(scenario: int, census: si.Summary, random: np.random.Generator) -> Fits:
    study = si.Survey(INSIDE.draw(random, STUDY_ROWS))
    external = OUTSIDE.draw(random, SOURCE_ROWS + REFERENCE_ROWS)
    reference = external.head(REFERENCE_ROWS) if scenario == 3 else external.tail(REFERENCE_ROWS)
    fit = partial(si.constrained_ml, study, INSIDE.formula, reference=si.Survey(reference))
    source, naive = census, {}
    if scenario > 1:
        reduced = si.Survey(external.head(SOURCE_ROWS)).glm("y ~ x", family="binomial")
        source = si.Summary.from_fit(reduced)
        naive["el1, naive"] = partial(fit, si.Summary.from_fit(reduced, exact=True), method="el1")
    methods = {
        method: partial(fit, source, method=method, reference_in_source=scenario == 3)
        for method in ("el1", "el2", "gmm")
    }
    return {"study": partial(study.glm, INSIDE.formula, family="binomial"), **methods, **naive}


def published(scenario: int) -> Figures:
    return {
        (method, term): (bias, sd, se, coverage)
        for method, rows in PAPER[scenario].items()
        for term, bias, sd, se, coverage in zip(TRUTH, *rows, strict=True)
    }


def main() -> None:
    chosen = options(__doc__, runs=1000)
    for scenario, title in SCENARIOS.items():
        run = partial(trial, scenario, OUTSIDE.census("y ~ x"))
        study = simulate(run, TRUTH, runs=chosen.runs, seed=chosen.seed, workers=chosen.workers)
        table = beside(study, published(scenario)).replace("nan", "")
        show(f"Scenario {scenario}, {title}; {chosen.runs} runs", table)


if __name__ == "__main__":
    main()
