"""Draw and adjust a sample in samplics, calibrate it here, and use the weights there again.

Both sides give the same estimate. With the calibrated weights alone, samplics takes them as
fixed, and its standard error misses both the gain and the source's error. With our replicate
weights it gives the whole variance. Neither side counts the estimation of the response rates:
the adjusted weights are taken as design weights.
"""

import argparse
import warnings
from importlib import import_module

import numpy as np
import pandas as pd

import surveyint as si
from surveyint import datasets

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # samplics says on import that it is archived
    samplics = import_module("samplics")  # untyped: its annotations refuse its own enums

SAMPLE_SIZES = {"E": 150, "H": 75, "M": 75}
RESPONSE_RATES = {"E": 0.85, "H": 0.65, "M": 0.75}


def respondents(schools: pd.DataFrame, seed: int) -> pd.DataFrame:
    """A stratified sample's respondents, with weights adjusted within the strata."""
    np.random.seed(seed)  # noqa: NPY002 (samplics draws from numpy's global state)
    selection = samplics.SampleSelection(samplics.SelectMethod.srs_wor, strat=True, wr=False)
    drawn, _, probabilities = selection.select(
        schools["snum"].to_numpy(), SAMPLE_SIZES, schools["stype"].to_numpy(dtype=str)
    )
    sample: pd.DataFrame = schools.assign(weight=1 / probabilities)[drawn.astype(bool)]
    responds = np.random.default_rng(seed).random(len(sample)) < sample["stype"].map(RESPONSE_RATES)
    adjusted = samplics.SampleWeight().adjust(
        sample["weight"].to_numpy(),
        sample["stype"].to_numpy(dtype=str),
        np.where(responds, "rr", "nr"),
    )
    return sample.assign(weight=adjusted)[np.asarray(responds, dtype=bool)]


def by_linearization(survey: si.Survey) -> tuple[float, float]:
    estimator = samplics.TaylorEstimator(samplics.PopParam.mean)
    scores, strata = survey.data["api00"].to_numpy(), survey.data["stype"].to_numpy(dtype=str)
    estimator.estimate(scores, survey.weights.to_numpy(), stratum=strata)
    return estimator.point_est, estimator.stderror


def by_replicates(survey: si.Survey) -> tuple[float, float]:
    weights, scales = survey.replicate_weights, survey.replicate_scales
    assert weights is not None and scales is not None  # noqa: PT018
    # Its bootstrap formula takes any scales; `conservative` centres on the full-sample estimate.
    estimator = samplics.ReplicateEstimator(samplics.RepMethod.bootstrap, samplics.PopParam.mean)
    estimator.estimate(
        survey.data["api00"].to_numpy(),
        survey.weights.to_numpy(),
        weights.to_numpy(),
        rep_coefs=scales.to_numpy(),
        conservative=True,
    )
    return estimator.point_est, estimator.stderror


def here(survey: si.Survey) -> tuple[float, float]:
    mean = survey.mean("api00")
    return mean.params.item(), mean.bse.item()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2023)
    parser.add_argument("--quick", action="store_true", help="the same, since it is short")
    seed = parser.parse_args().seed

    schools = datasets.load("apipop")
    survey = si.Survey(respondents(schools, seed), weights="weight", strata="stype")
    other = si.Survey(datasets.load("apisrs"), weights="pw", fpc="fpc")
    calibrated = si.calibrate(
        survey,
        si.Totals.from_frame(schools, ["stype", "meals"]),
        si.Summary.from_fit(other.glm("api00 ~ meals + ell"), name="another survey"),
    )
    replicated = calibrated.with_replicates("jackknife")

    results = {
        "before calibration, surveyint": here(survey),
        "before calibration, samplics": by_linearization(survey),
        "calibrated, surveyint, linearization": here(calibrated),
        "calibrated, samplics, weights alone (wrong SE)": by_linearization(calibrated),
        "calibrated, surveyint, jackknife": here(replicated),
        "calibrated, samplics, our replicate weights": by_replicates(replicated),
    }
    table = pd.DataFrame(list(results.values()), list(results), ["estimate", "se"])
    print(f"Mean score from {len(survey.weights)} respondents\n{table.round(3)}")
    print(f"All schools: {schools['api00'].mean():.3f}")


if __name__ == "__main__":
    main()
