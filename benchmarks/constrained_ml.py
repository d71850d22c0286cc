"""CML against a plain statsmodels logistic fit of the same formula, as the study grows."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit

import surveyint as si

FULL, REDUCED = "y ~ x * z + region", "y ~ x + region"


def units(count: int, random: np.random.Generator) -> pd.DataFrame:
    x, region = random.standard_normal(count), random.integers(3, size=count)
    z = random.normal(0.3 * x)
    y = random.binomial(1, expit(-1.6 + 0.4 * x + 0.4 * z + 0.2 * x * z + 0.1 * region))
    regions = pd.Categorical.from_codes(region, pd.Index(["east", "north", "west"]))
    return pd.DataFrame({"x": x, "z": z, "region": regions, "y": y})


def plain(frame: pd.DataFrame) -> object:
    return smf.logit(FULL, frame).fit(disp=False).bse


def least_times(
    fits: dict[str, Callable[[], object]], repeats: int, clock: Callable[[], float]
) -> pd.Series:
    """In milliseconds. The fits take turns, so that a busy spell slows them all."""
    times = dict.fromkeys(fits, np.inf)
    for _ in range(repeats):
        for name, fit in fits.items():
            start = clock()
            fit()
            times[name] = min(times[name], 1000 * (clock() - start))
    return pd.Series(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[10_000, 100_000, 1_000_000])
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a machine that is busy")
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", si.SurveyintWarning)
    random = np.random.default_rng(2023)
    reduced = si.Survey(units(2_000_000, random)).glm(REDUCED, family="binomial")
    exact, uncertain = (si.Summary.from_fit(reduced, exact=each) for each in (True, False))
    lines = {}
    for rows in chosen.rows:
        frame = units(rows, random)
        fits = {
            "statsmodels": partial(plain, frame),
            "exact source": partial(si.constrained_ml, frame, FULL, exact),
            "uncertain source": partial(si.constrained_ml, frame, FULL, uncertain),
        }
        clock = time.process_time if chosen.cpu else time.perf_counter
        times = least_times(fits, max(200_000 // rows, 2), clock)
        ours = times.drop("statsmodels")
        lines[rows] = pd.concat(
            {"ms": times, "times statsmodels": ours / times.iloc[0], "µs a row": 1000 * ours / rows}
        )
    print(pd.DataFrame(lines).rename_axis(columns="rows").to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
