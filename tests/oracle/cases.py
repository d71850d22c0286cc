"""The cases of survey.R, in our own terms. Run as a script, it exports weights for that one."""

import json
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import surveyint as si

HERE = Path(__file__).parent
DOMAIN = "z > 0.3 and stratum != 3 and cluster != 21"

DESIGNS = {
    "rows": {},
    "stratified": {"strata": "stratum", "fpc": "rows_in_stratum"},
    "one_stage": {"strata": "stratum", "psu": "psu"},
    "one_stage_fpc": {"strata": "stratum", "psu": "psu", "fpc": "n1"},
    "two_stage": {"strata": "stratum", "psu": ["psu", "ssu"], "fpc": ["n1", "n2"]},
    "three_stage": {"strata": "stratum", "psu": ["psu", "ssu", "unit"], "fpc": ["n1", "n2", "n3"]},
    **{
        choice: {"strata": "lone", "psu": "cluster", "lonely_psu": choice}
        for choice in ("certainty", "adjust", "average")
    },
    "poisson": {"poisson": True},
}
MODELS = {
    "gaussian identity": "y ~ x * g + z + gappy",
    "gaussian log": "y ~ x + z + g",
    "binomial logit": "b ~ x + z + g + gappy",
    "binomial probit": "b ~ x + z + g",
    "binomial cloglog": "b ~ x + z + g",
    "poisson log": "k ~ x + z + g + offset(log(t))",
    "poisson identity": "k ~ x + z + t",
    "poisson sqrt": "k ~ x + z + t",
    "gamma inverse": "m ~ x + z + g",
    "gamma log": "m ~ x + z + g",
    "gamma identity": "m ~ x + z + g",
}
DISTANCES = {
    "el": {},
    "raking": {"distance": "raking"},
    "linear": {"distance": "linear"},
    "logit": {"distance": "logit", "bounds": (0.2, 3)},
    "raking bounded": {"distance": "raking", "bounds": (0.93, 1.16)},
    "linear bounded": {"distance": "linear", "bounds": (0.93, 1.16)},
}


@cache
def recorded():
    return json.loads((HERE / "survey.json").read_text())


def sample():
    return pd.read_csv(HERE / "sample.csv")


def survey(design="one_stage_fpc", data=None, **options):
    return si.Survey(sample() if data is None else data, weights="w", **DESIGNS[design], **options)


def regress(of, model, **options):
    family, link = model.split()
    return of.glm(MODELS[model], family=family, link=link, **options)


def exact_models():
    return (
        si.Summary("y ~ x + gappy", {"Intercept": 11.3, "x": 1.1, "gappy": 0.05}, exact=True),
        si.Summary("b ~ x", {"Intercept": 0.1, "x": 0.6}, family="binomial", exact=True),
    )


def exact_totals():
    size, b, c, z = recorded()["totals"]
    return si.Totals({"g": {"a": size - b - c, "b": b, "c": c}, "z": z})


def uncertain_sources():
    cov = [[0.01, 0.002], [0.002, 0.004]]
    return (
        si.Summary("y ~ x", {"Intercept": 11.3, "x": 1.15}, cov=cov, n=900),
        si.Means({"z": 0.5}, se={"z": 0.01}, n=800),
    )


def describe(of):
    return {
        "mean": of.mean(["y", "g"]),
        "total": of.total(["y", "k"]),
        "ratio": of.ratio("k", "t"),
        "missing": of.mean("gappy"),
        "domain_mean": of.mean("y", where=DOMAIN),
        "domain_total": of.total("y", where=DOMAIN),
        "by": of.mean("y", by="g"),
        "cdf": of.cdf("y", [10, 12.5]),
    }


def exported():
    return si.calibrate(survey().with_replicates("jackknife"), *uncertain_sources())


def assert_matches(result, expected, label=""):
    """Equal to R to a relative 1e-6. Where calibration makes a standard error zero, R has noise."""
    np.testing.assert_allclose(result.params, expected["params"], rtol=1e-6, err_msg=label)
    noise = np.abs(expected["se"]) < 1e-9 * np.abs(expected["params"])
    np.testing.assert_allclose(
        result.bse, np.where(noise, 0, expected["se"]), rtol=1e-6, err_msg=label
    )


def assert_same(result, other, rtol=1e-9):
    np.testing.assert_allclose(result.params, other.params, rtol=rtol)
    np.testing.assert_allclose(result.bse, other.bse, rtol=rtol)


if __name__ == "__main__":
    folder, calibrated = Path(sys.argv[1]), exported()
    weights = pd.concat([calibrated.weights, calibrated.replicate_weights], axis=1)
    weights.to_csv(folder / "weights.csv", index=False)
    calibrated.replicate_scales.to_csv(folder / "scales.csv", header=["scale"])
