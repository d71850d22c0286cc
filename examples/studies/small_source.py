"""With a source no larger than the study, CML still gains, and its intervals still cover.

Taking such a source as exact gains nothing, and its intervals are far too short.
`sd_ratio` is the standard deviation over that of the study alone, on the same samples.
"""

from functools import partial

import numpy as np
import pandas as pd
from chatterjee import INTERACTION, ROWS, Fits, Population
from common import options, show

import surveyint as si
from surveyint.simulation import Study, simulate

POPULATION = Population(INTERACTION, 0.3)


def trial(source_rows: int, random: np.random.Generator) -> Fits:
    study = si.Survey(POPULATION.draw(random, ROWS))
    reduced = si.Survey(POPULATION.draw(random, source_rows)).glm("y ~ x", family="binomial")
    fit = partial(si.constrained_ml, study, POPULATION.formula)
    return {
        "study alone": partial(study.glm, POPULATION.formula, family="binomial"),
        "cml": partial(fit, si.Summary.from_fit(reduced)),
        "cml, taken as exact": partial(fit, si.Summary.from_fit(reduced, exact=True)),
    }


def with_ratios(study: Study) -> pd.DataFrame:
    """The ratio's Monte Carlo error allows for the correlation between the two estimates."""
    table = study.table()[["bias", "sd", "mean_se", "coverage", "coverage_mc", "failures"]]
    draws = study.draws.pivot(index="run", columns=["method", "term"], values="estimate").dropna()
    squares = (draws - draws.mean()) ** 2
    for method, term in table.index:
        own, alone = squares[method, term], squares["study alone", term]
        ratio = np.sqrt(own.mean() / alone.mean())
        table.loc[(method, term), "sd_ratio"] = ratio
        relative = (own / own.mean() - alone / alone.mean()).sem() / 2
        table.loc[(method, term), "sd_ratio_mc"] = ratio * relative
    return table


def main() -> None:
    chosen = options(__doc__, runs=2000)
    for rows in (ROWS, ROWS // 5):
        run = partial(trial, rows)
        study = simulate(
            run, INTERACTION, runs=chosen.runs, seed=chosen.seed, workers=chosen.workers
        )
        show(f"A study of {ROWS}, a source of {rows}; {chosen.runs} runs", with_ratios(study), 4)


if __name__ == "__main__":
    main()
