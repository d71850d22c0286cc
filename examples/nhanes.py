"""Blood pressure in NHANES 2011-2012, calibrated to a smaller regression from 2009-2010."""

import argparse
from pathlib import Path

import pandas as pd

import surveyint as si

REDUCED = "sbp ~ age + sex + bmi"
FULL = f"{REDUCED} + total_chol + hdl"


def load(path: Path) -> si.Survey:
    return si.Survey(path, weights="WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds nhanes_2009_2010.csv and _2011_2012.csv")
    parser.add_argument("--quick", action="store_true", help="skip the comparison of poolings")
    chosen = parser.parse_args()

    # Only the earlier round's coefficients and their covariance are used, never its records.
    earlier = load(chosen.folder / "nhanes_2009_2010.csv").glm(REDUCED)
    source = si.Summary.from_fit(earlier, name="NHANES 2009-2010")
    survey = load(chosen.folder / "nhanes_2011_2012.csv")

    calibrated = si.calibrate(survey, source)
    print(calibrated.glm(FULL).summary(), calibrated.diagnostics, sep="\n\n")
    if chosen.quick:
        return

    surveys = {"survey alone": survey}
    for rule in ("stable", "gls", "external"):
        surveys[rule] = si.calibrate(survey, source, pooling=rule)
    errors = pd.DataFrame({name: each.glm(FULL).bse for name, each in surveys.items()})
    print(f"\nStandard errors by pooling rule\n{errors.round(4)}")
    print(f"On {survey.df:g} degrees of freedom, gls understates its error; auto avoids it.")


if __name__ == "__main__":
    main()
