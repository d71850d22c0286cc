"""Coverage when a survey is calibrated to a big file that is selected on the response.

The population has 24,000 units. The survey draws 1,000 and sees x, z and y. About a fifth enter the
big file, with log odds that are linear in x and y, and it lacks z. The methods are:

    survey alone    no use of the big file
    unadjusted      the big file taken as a simple random sample; its bias shows in fewer runs
    paper           reweighted, and then taken as exact (Wang, Kim and Kim 2023, section 7.2)
    surveyint       reweighted, with its own error and its dependence on the survey

With a linear model, `reweight` also estimates the mean of z from a big file that does have it.
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
from common import options, show
from scipy.special import expit

import surveyint as si
from surveyint.simulation import Clusters, SimpleRandom, simulate

SIZE, SAMPLE, CLUSTERS, SAMPLED_CLUSTERS = 24_000, 1_000, 800, 30
FULL, REDUCED, SELECTION = "y ~ x + z", "y ~ x", "~ x + y"


@dataclass(frozen=True)
class Cell:
    """`is_messy`: 30 clusters, calibrated first to a margin, with a tenth of y missing."""

    family: str
    covariate: str
    is_messy: bool = False

    def __str__(self) -> str:
        model = "linear" if self.family == "gaussian" else "logistic"
        return f"{model}, {self.covariate} x" + ", clustered, calibrated, gaps" * self.is_messy


CELLS = (
    Cell("gaussian", "continuous"),
    Cell("gaussian", "categorical"),
    Cell("binomial", "continuous"),
    Cell("binomial", "categorical"),
    Cell("gaussian", "continuous", is_messy=True),
)


def make_population(cell: Cell, random: np.random.Generator) -> pd.DataFrame:
    cluster = np.arange(SIZE) % CLUSTERS
    shared = 0.2 * random.normal(size=(2, CLUSTERS))[:, cluster]
    score = random.normal(size=SIZE) + shared[0]
    x: object = score
    if cell.covariate == "categorical":
        codes = np.digitize(score, [-0.5, 0.5])
        x, score = pd.Categorical.from_codes(codes, pd.Index(["a", "b", "c"])), codes - 1.0
    z = 0.4 * score + random.normal(size=SIZE)
    eta = -0.5 + 0.8 * score + 0.5 * z + shared[1]
    if cell.family == "gaussian":
        y = eta + random.normal(size=SIZE)
        odds = -1.3 + 0.3 * score + 0.4 * y
    else:
        y = 1.0 * (random.random(SIZE) < expit(eta))
        odds = -1.8 + 0.3 * score + 0.9 * y
    columns = {"x": x, "z": z, "y": y, "high": 1.0 * (z > 0), "cluster": cluster}
    return pd.DataFrame({**columns, "chance": expit(odds)})


class Draws:
    """One run: a new survey and a new big file from the same population."""

    def __init__(self, cell: Cell, population: pd.DataFrame) -> None:
        self.cell, self.population = cell, population
        self.simple = SimpleRandom(population, SAMPLE)
        self.clustered = Clusters(population, "cluster", SAMPLED_CLUSTERS)
        self.margin = si.Totals({"high": population["high"].sum()}, size=SIZE)

    def truth(self) -> dict[str, float]:
        census = si.Survey(self.population)
        coefficients = census.glm(FULL, family=self.cell.family).params
        return {**{str(k): v for k, v in coefficients.items()}, "mean": self.population["z"].mean()}

    def survey(self, random: np.random.Generator) -> si.Survey:
        if not self.cell.is_messy:
            return self.simple.draw(random)
        data = self.clustered.draw(random).data
        data["y"] = data["y"].mask(random.random(len(data)) < 0.1)
        survey = si.Survey(data, weights="_weight", psu="cluster", fpc="_fpc")
        return si.calibrate(survey, self.margin)

    def draw(self, random: np.random.Generator) -> tuple[si.Survey, pd.DataFrame]:
        survey = self.survey(random)
        chosen = random.random(SIZE) < self.population["chance"]
        return survey, self.population.loc[chosen, ["x", "z", "y"]]

    def unadjusted(self, random: np.random.Generator) -> dict[str, si.Estimates]:
        (survey, big), family = self.draw(random), self.cell.family
        source = si.BigData(big, REDUCED, family=family, selection="ignorable")
        return {"unadjusted": si.calibrate(survey, source).glm(FULL, family=family)}

    def adjusted(self, random: np.random.Generator) -> dict[str, si.Estimates]:
        (survey, big), family = self.draw(random), self.cell.family
        ours = si.calibrate(survey, si.BigData(big, REDUCED, family=family))
        assert ours.diagnostics is not None
        reweighted = ours.diagnostics.benchmarks["source"].droplevel("name")
        exact = si.Summary(REDUCED, reweighted, family=family, exact=True)
        surveys = {"survey alone": survey, "paper": si.calibrate(survey, exact), "surveyint": ours}
        results = {name: each.glm(FULL, family=family) for name, each in surveys.items()}
        if family == "gaussian" and not self.cell.is_messy:
            for method in ("entropy", "logit"):
                mean = si.reweight(big, survey, SELECTION, method=method).mean("z")
                results[f"reweight, {method}"] = mean.contrast({"z": 1}, "mean")
        return results


def study(number: int, runs: int, seed: int, workers: int | None) -> None:
    cell = CELLS[number]
    draws = Draws(cell, make_population(cell, np.random.default_rng([seed, number])))
    truth, fewer = draws.truth(), max(runs // 10, 2)
    tables = [
        simulate(trial, truth, runs=count, seed=seed, workers=workers, label=str(cell)).table()
        for trial, count in ((draws.unadjusted, fewer), (draws.adjusted, runs))
    ]
    table = pd.concat(tables)[["bias", "sd", "mean_se", "coverage", "failures"]]
    show(f"{cell} ({runs:,} runs; {fewer:,} unadjusted)", table, decimals=4)
    sys.stdout.flush()


def main() -> None:
    chosen = options(__doc__, runs=2_000)
    for number in range(len(CELLS)):
        study(number, chosen.runs, chosen.seed, chosen.workers)


if __name__ == "__main__":
    main()
