"""Pooling when the survey and the source have 30 PSUs each: `auto` covers, and `gls` does not."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from common import options, show

import surveyint as si
from surveyint.simulation import Clusters, simulate

STRATA, PSUS, ROWS = 15, 200, 40
SHARED = [f"x{i}" for i in range(1, 7)]
REDUCED = f"y ~ {' + '.join(SHARED)}"
FULL = f"{REDUCED} + z"


def population(random: np.random.Generator) -> pd.DataFrame:
    """Every variable has an intraclass correlation of 0.1. Only the survey measures z."""
    psu = np.repeat(np.arange(STRATA * PSUS), ROWS)

    def clustered() -> np.ndarray:
        between, within = random.normal(size=STRATA * PSUS), random.normal(size=len(psu))
        return np.asarray(np.sqrt(0.1) * between[psu] + np.sqrt(0.9) * within)

    frame = pd.DataFrame({name: clustered() for name in SHARED})
    frame["z"] = 0.3 * frame["x1"] + clustered()
    frame["y"] = 1 + 0.5 * frame[SHARED].sum(axis=1) + 0.3 * frame["z"] + clustered()
    return frame.assign(psu=psu, stratum=psu // PSUS)


def calibrated(survey: si.Survey, source: si.Summary, pooling: str) -> si.Estimates:
    return si.calibrate(survey, source, pooling=pooling).glm(FULL)


@dataclass(frozen=True)
class Trial:
    design: Clusters

    def __call__(self, random: np.random.Generator) -> dict[str, partial[si.Estimates]]:
        survey = self.design.draw(random)
        source = si.Summary.from_fit(self.design.draw(random).glm(REDUCED))
        pooled = {rule: partial(calibrated, survey, source, rule) for rule in ("gls", "auto")}
        return {"survey alone": partial(survey.glm, FULL), **pooled}


def main() -> None:
    chosen = options(__doc__, runs=4000)
    frame = population(np.random.default_rng([chosen.seed, 0, 1]))
    study = simulate(
        Trial(Clusters(frame, "psu", 2, strata="stratum")),
        si.Survey(frame).glm(FULL).params,
        runs=chosen.runs,
        seed=chosen.seed,
        workers=chosen.workers,
    )
    table = study.table()
    table["se_over_sd"] = table["mean_se"] / table["sd"]
    table["sd_over_alone"] = table["sd"].div(table["sd"]["survey alone"], level="term")
    columns = ["coverage", "coverage_mc", "se_over_sd", "sd_over_alone", "failures"]
    show(f"{STRATA} strata of 2 PSUs on each side, {chosen.runs:,} runs", table[columns])

    pooled = table.drop(index="z", level="term").groupby("method", sort=False)
    summary = {
        "lowest coverage": pooled["coverage"].min(),
        "highest coverage": pooled["coverage"].max(),
        "SE over SD": pooled["se_over_sd"].mean(),
        "SD over the survey's": pooled["sd_over_alone"].mean(),
    }
    show("The seven coefficients that the source has too", pd.DataFrame(summary))


if __name__ == "__main__":
    main()
