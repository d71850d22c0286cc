"""Every way of using outside information, on the same samples from the same population.

The survey is a Poisson sample that favours cases. The model is y ~ x + z, and only the survey and
the register have z. In the second scenario the model lacks a term in x² that the sources have; in
the third, the source and the big file are from another population, whose z is higher. The truth is
the census fit of the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from chatterjee import Fits
from common import options, show
from scipy.special import expit

import surveyint as si
from surveyint.simulation import Poisson, simulate

FULL = "y ~ x + z"
SIZE, SURVEY, SOURCE, REFERENCE = 20_000, 500, 5_000, 500
# The coefficient of the term that the model lacks, and the other population's shift in z.
SCENARIOS = {"all is well": (0.0, 0.0), "wrong model": (0.5, 0.0), "other population": (0.0, 0.4)}


def population(
    beta: Sequence[float], bend: float, shift: float, random: np.random.Generator
) -> pd.DataFrame:
    x = random.standard_normal(SIZE)
    z = random.normal(0.3 * x + shift)
    y = random.binomial(1, expit(beta[0] + beta[1] * x + beta[2] * z + bend * (x**2 - 1)))
    return pd.DataFrame({"x": x, "z": z, "y": y, "size": 1.0 + y})


def calibrated(survey: si.Survey, source: si.Summary | si.BigData | si.Totals) -> si.Estimates:
    return si.calibrate(survey, source).glm(FULL, family="binomial")


@dataclass(frozen=True)
class Trial:
    """The count of cases and the register are always those of `inside`, the survey's population."""

    design: Poisson
    inside: pd.DataFrame
    truth: pd.Series
    reduced: str
    shift: float

    def __call__(self, random: np.random.Generator) -> Fits:
        survey, outside = self.design.draw(random), self.inside
        if self.shift:
            outside = population(self.truth.tolist(), 0.0, self.shift, random)
        external, reference = (outside.take(random.choice(SIZE, n)) for n in (SOURCE, REFERENCE))
        source = si.Summary.from_fit(si.Survey(external).glm(self.reduced, family="binomial"))
        selected = random.random(SIZE) < expit(-1.5 + 0.5 * outside["x"] + 0.5 * outside["y"])
        big = si.BigData(outside.loc[selected, ["x", "y"]], self.reduced, family="binomial")
        total, covariates = self.inside["y"].sum(), self.inside[["x", "z"]]
        counted = partial(si.full_information_logit, survey, FULL, total=total, size=SIZE)
        constrained = partial(si.constrained_ml, survey, FULL, source)
        return {
            "survey alone": partial(survey.glm, FULL, family="binomial"),
            "calibrate, Totals": partial(calibrated, survey, si.Totals({"y": total}, size=SIZE)),
            "EXP": counted,
            "SMEAR": partial(counted, means=covariates.mean()),
            "FIMLE": partial(counted, register=covariates),
            "calibrate, BigData": partial(calibrated, survey, big),
            "calibrate, Summary": partial(calibrated, survey, source),
            "GR": partial(si.regression_estimator, survey, FULL, source, family="binomial"),
            "cml": constrained,
            **{
                method: partial(constrained, method=method, reference=si.Survey(reference))
                for method in ("scml", "el1", "el2", "gmm")
            },
        }


def main() -> None:
    chosen = options(__doc__, runs=400)
    for title, (bend, shift) in SCENARIOS.items():
        inside = population((-1, 0.5, 0.7), bend, 0.0, np.random.default_rng([chosen.seed, 0, 1]))
        truth = si.Survey(inside).glm(FULL, family="binomial").params
        reduced = "y ~ x + I(x**2)" if bend else "y ~ x"
        study = simulate(
            Trial(Poisson(inside, SURVEY, size="size"), inside, truth, reduced, shift),
            truth,
            runs=2 if chosen.quick else chosen.runs,
            seed=chosen.seed,
            workers=chosen.workers,
        )
        table = study.table()
        rmse, coverage = (table[name].unstack(sort=False) for name in ("rmse", "coverage"))
        columns = {
            "RMSE over the survey's": rmse / rmse.loc["survey alone"],
            "coverage": coverage,
            "failures": study.failures["method"].value_counts().to_frame(""),
        }
        both = pd.concat(columns, axis=1).fillna({("failures", ""): 0})
        show(f"{title.capitalize()}; {study.runs} runs", both.astype({("failures", ""): int}), 2)


if __name__ == "__main__":
    main()
