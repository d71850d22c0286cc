"""What `small_sample=True` does for coverage, in samples of 200 schools and of 15 districts."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from common import options, show

import surveyint as si
from surveyint import datasets
from surveyint.simulation import Clusters, SimpleRandom, Stratified, simulate

FULL = "api00 ~ meals + ell + mobility + full"
EXACT, UNCERTAIN = "api00 ~ meals + ell", "api00 ~ mobility + full"


def fit(survey: si.Survey, *sources: si.Summary) -> si.Estimates:
    return (si.calibrate(survey, *sources) if sources else survey).glm(FULL)


@dataclass(frozen=True)
class Trial:
    """One sample, analysed with and without the correction. The source is 200 other schools."""

    design: Stratified | Clusters
    other: SimpleRandom
    census: si.Summary

    def __call__(self, random: np.random.Generator) -> dict[str, partial[si.Estimates]]:
        published = self.other.draw(random).glm(UNCERTAIN)
        errors_only = si.Summary(UNCERTAIN, published.params, se=published.bse)
        sources = {
            "survey alone": (),
            "covariance": (self.census, si.Summary.from_fit(published)),
            "standard errors": (self.census, errors_only),
        }
        seed = random.integers(1 << 62)
        methods: dict[str, partial[si.Estimates]] = {}
        for label, small in (("plain", False), ("small_sample", True)):
            survey = self.design.draw(np.random.default_rng(seed), small_sample=small)
            methods |= {f"{k}, {label}": partial(fit, survey, *own) for k, own in sources.items()}
        return methods


def main() -> None:
    chosen = options(__doc__, runs=4000)
    schools = datasets.load("apipop").dropna(subset=["mobility", "full"])
    everyone = si.Survey(schools)
    census = si.Summary.from_fit(everyone.glm(EXACT), exact=True)
    designs: dict[str, Stratified | Clusters] = {
        "200 schools, by type": Stratified(schools, "stype", {"E": 100, "H": 50, "M": 50}),
        "15 districts": Clusters(schools, "dnum", 15),
    }
    for title, design in designs.items():
        table = simulate(
            Trial(design, SimpleRandom(schools, 200), census),
            everyone.glm(FULL).params,
            runs=chosen.runs,
            seed=chosen.seed,
            workers=chosen.workers,
            label=title,
        ).table()
        coverage = by_term(table["coverage"])
        failures = table["failures"].groupby("method").max()
        coverage = coverage.assign(mean=coverage.mean(axis=1), failures=failures)
        show(f"{title}: coverage of 95% intervals in {chosen.runs:,} runs", coverage)
        print(f"Monte Carlo error up to {table['coverage_mc'].max():.4f}")
        show("Mean SE over SD", by_term(table["mean_se"] / table["sd"]), 2)
        show("Bias over SD", by_term(table["bias"] / table["sd"]), 2)
        alone = table["sd"]["survey alone, plain"]
        show("SD over the survey's", by_term(table["sd"].div(alone, level="term")), 2)


def by_term(values: "pd.Series[float]") -> pd.DataFrame:
    return values.unstack("term")[values.index.unique("term")].sort_index()


if __name__ == "__main__":
    main()
