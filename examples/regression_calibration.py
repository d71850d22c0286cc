"""A working model with a predicted covariate: Remark 2 of Wang, Kim and Kim (2023).

The survey wants the schools' scores by poverty (`meals`) and teachers' qualifications (`full`). A
census has the scores and `full`. It lacks `meals`, but has variables that predict it.
"""

import argparse

import pandas as pd

import surveyint as si
from surveyint import datasets

FULL = "api00 ~ meals + full"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the same, since it is short")
    parser.parse_args()

    survey = si.Survey(datasets.load("apistrat"), weights="pw", strata="stype", fpc="fpc")
    schools = datasets.load("apipop")
    census = si.Survey(schools.drop(columns="meals"))

    working = si.regression_calibration(survey, FULL, "meals ~ ell + mobility + stype")
    print(f"The census office is asked to fit\n  {working}\n")

    fits = {"survey alone": survey.glm(FULL)}
    for name, formula in {"meals left out": "api00 ~ full", "meals predicted": working}.items():
        source = si.Summary.from_fit(census.glm(formula), exact=True, name=name)
        fits[name] = si.calibrate(survey, source).glm(FULL)
    table = pd.DataFrame(
        {
            name: fit.params.map("{:.3f}".format) + fit.bse.map(" ({:.3f})".format)
            for name, fit in fits.items()
        }
    )
    table["all schools"] = si.Survey(schools).glm(FULL).params.round(3)
    print(f"{FULL}, with standard errors\n{table.to_string()}")


if __name__ == "__main__":
    main()
