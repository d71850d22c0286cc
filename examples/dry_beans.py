"""The area of dry beans, with the mean length of another variety: Table 4 of Ni et al."""

import argparse
from pathlib import Path

import pandas as pd

import surveyint as si

LENGTH, QUARTILES = "MajorAxisLength", [0.25, 0.5, 0.75]
PAPER = pd.DataFrame(
    [
        [69804.1, 62930.0, 69580.0, 76307.0],
        [286.7, 386.1, 323.9, 383.7],
        [70224.1, 63357.0, 69963.0, 76729.0],
        [215.4, 380.2, 258.8, 322.8],
        [70512.7, 63733.0, 70135.0, 76904.0],
        [264.4, 383.4, 313.7, 391.6],
    ],
    pd.MultiIndex.from_product([["alone", "size", "external"], ["estimate", "bootstrap SE"]]),
    ["mean", "Q25", "Q50", "Q75"],
)


def area(survey: si.Survey) -> list[list[float]]:
    mean, quartiles = survey.mean("Area"), survey.quantile("Area", QUARTILES, interval="replicates")
    return [[*mean.params, *quartiles.params], [*mean.bse, *quartiles.bse]]


def mean_of(lengths: "pd.Series[float]", divisor: int) -> si.Means:
    se = lengths.std() / divisor**0.5
    return si.Means({LENGTH: lengths.mean()}, se={LENGTH: se}, n=len(lengths), name="HOROZ")


def compare(alone: list[list[float]], survey: si.Survey, source: si.Means) -> None:
    size, external = (si.calibrate(survey, source, pooling=rule) for rule in ("size", "external"))
    ours = pd.DataFrame([*alone, *area(size), *area(external)], PAPER.index, PAPER.columns)
    print((ours.map("{:.1f}".format) + PAPER.map(" ({:.1f})".format)).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds dry_bean.csv.gz")
    parser.add_argument("--seed", type=int, default=2023)
    parser.add_argument("--quick", action="store_true", help="20 replicates rather than 2,000")
    chosen = parser.parse_args()
    count = 20 if chosen.quick else 2000

    beans = si.read_table(chosen.folder / "dry_bean.csv.gz", columns=["Class", "Area", LENGTH])
    horoz = beans.loc[beans["Class"] == "HOROZ", LENGTH]
    survey = si.Survey(beans[beans["Class"] == "BARBUNYA"]).with_replicates(
        "bootstrap", count=count, seed=chosen.seed, draw_sources=True
    )

    print(f"Area of BARBUNYA beans, with {count:,} bootstrap replicates (the paper's figures)")
    alone = area(survey)
    compare(alone, survey, mean_of(horoz, len(horoz)))

    # The paper's (4.2) gives about 235 for the SE of the external mean, where its table has 264.
    print("\nThe same, with the source's variance divided by the sample's size rather than its own")
    compare(alone, survey, mean_of(horoz, len(survey.weights)))


if __name__ == "__main__":
    main()
