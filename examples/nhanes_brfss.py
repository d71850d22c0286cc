"""NHANES calibrated to BRFSS, and what the compatibility test says of self-reported values.

This is the application of Wang, Kim and Kim (2023, section 7.3) on public files. NHANES 2011-2012
is the survey, and measures height, weight and blood. BRFSS 2015, without its weights, is the big
file: 441,456 telephone interviews. Both ask about diabetes, but obesity is measured in one and
self-reported in the other. The files are three years apart, which a gap between them also reflects.

    python examples/nhanes_brfss.py FOLDER
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import surveyint as si

AGES = ["25-44", "45-64", "65+"]
DEMOGRAPHICS = "~ age + sex + graduate"
OUTCOMES = {"diabetes": "self-reported in both", "obese": "measured against self-reported"}


def flag(column: pd.Series, level: str) -> pd.Series:
    return (column == level).astype(float).where(column.notna())


def read_nhanes(folder: Path) -> si.Survey:
    data = si.read_table(folder / "nhanes_2011_2012.csv")
    data = data.assign(
        # The young stay in the design, with no weight.
        weight=data["WTMEC2YR"] * (data["age"] >= 25),
        age=pd.cut(data["age"], [24, 44, 64, np.inf], labels=AGES),
        graduate=flag(data["education"], "College Grad"),
        diabetes=flag(data["diabetes"], "Yes"),
        obese=(data["bmi"] >= 30).astype(float).where(data["bmi"].notna()),
    )
    return si.Survey(data, weights="weight", strata="SDMVSTRA", psu="SDMVPSU")


def read_brfss(folder: Path) -> pd.DataFrame:
    data = si.read_table(folder / "brfss_2015.parquet")
    groups = data["age_group"].cat.categories
    youngest = data["age_group"].map({group: float(group[:2]) for group in groups}).astype(float)
    columns = {
        "age": pd.cut(youngest, [24, 44, 64, np.inf], labels=AGES),
        "sex": data["sex"],
        "graduate": flag(data["education"], "college graduate"),
        "diabetes": flag(data["diabetes"], "Yes"),
        "obese": flag(data["bmi_category"], "obese"),
    }
    return pd.DataFrame(columns)[youngest != 18]


def compare(survey: si.Survey, brfss: pd.DataFrame, outcome: str) -> None:
    reduced, full = f"{outcome} ~ age + sex", f"{outcome} ~ age + sex + hdl + total_chol"
    selections = {
        "unadjusted": "ignorable",
        "demographics": DEMOGRAPHICS,
        "and the outcome": f"{DEMOGRAPHICS} + {outcome}",
    }
    fits, tests = {"NHANES alone": survey.glm(full, family="binomial")}, {}
    for name, selection in selections.items():
        source = si.BigData(brfss, reduced, family="binomial", selection=selection, name="BRFSS")
        calibrated = si.calibrate(survey, source)
        fits[name] = calibrated.glm(full, family="binomial")
        assert calibrated.diagnostics is not None
        tests[name] = calibrated.diagnostics.compatibility.loc["BRFSS"]

    share = si.reweight(brfss, survey, DEMOGRAPHICS).mean(outcome)
    print(f"\n{outcome}: {OUTCOMES[outcome]}")
    for name, mean in (("NHANES", survey.mean(outcome)), ("BRFSS, by demographics", share)):
        print(f"  {name}: {mean.params.iloc[0]:.1%} (SE {mean.bse.iloc[0]:.1%})")
    print(f"\nDoes BRFSS agree on {reduced}, when reweighted by...")
    print(pd.DataFrame(tests).T.to_string(float_format="{:.3g}".format))
    cells = {
        name: fit.params.map("{:.3f}".format) + fit.bse.map(" ({:.3f})".format)
        for name, fit in fits.items()
    }
    print(f"\n{full}, with standard errors\n{pd.DataFrame(cells).to_string()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="with nhanes_2011_2012.csv, brfss_2015.parquet")
    parser.add_argument("--quick", action="store_true", help="use every twentieth row of BRFSS")
    chosen = parser.parse_args()
    survey, brfss = read_nhanes(chosen.folder), read_brfss(chosen.folder)
    warnings.filterwarnings("ignore", ".*disagrees with the survey", si.SurveyintWarning)
    for outcome in OUTCOMES:
        compare(survey, brfss.iloc[::20] if chosen.quick else brfss, outcome)
    print(
        "\nWith the outcome among the selection terms, its level is forced to equal the survey's."
        "\nThe test then cannot see misreporting of that level, and BRFSS adds nothing about it."
    )


if __name__ == "__main__":
    main()
