"""Means and quantiles with an external mean: Tables 1 and 2 and section 5.2 of Ni et al.

`size` is the paper's estimator (3.3), `external` its (2.5), and `mixture` that of its section 7.
The paper's figures are in ni_tables.csv.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import options, show
from scipy import optimize, special

import surveyint as si
from surveyint.simulation import Study, simulate

N, SIZES, PAPER_RUNS = 100, (100, 200, 500, 1_000, 10_000), 2000
METHODS = ("alone", "size", "external", "mixture")
TERMS = {"z": "mean", "z[q=0.75]": "Q75"}
MEAN, COV = np.array([1.0, 0.0]), np.array([[1, 0.3], [0.3, 1]])
OTHER_COV, SLOPES = np.array([[2, 0.5], [0.5, 1]]), np.array([0.4, -0.8])
WIDE_MEAN, WIDE_COV = np.array([1, 0.5, *[0] * 13]), 0.3 + 0.7 * np.eye(15)
WIDE_SLOPES = np.array([1, -1, *[0.5] * 13])


def normal(mean: np.ndarray, cov: np.ndarray, n: int, random: np.random.Generator) -> np.ndarray:
    return random.multivariate_normal(mean, cov, n, method="cholesky")


@dataclass(frozen=True)
class Trial:
    """An internal sample of X and Z, and the mean of X in an external sample of `m`."""

    case: str
    m: int
    shift: float = 0.0
    poolings: tuple[str, ...] = METHODS[1:]

    def __call__(self, random: np.random.Generator) -> dict[str, Callable[[], si.Estimates]]:
        x, z, external = self.draw(random)
        names = [f"x{i}" for i in range(x.shape[1])]
        survey = si.Survey(pd.DataFrame(np.column_stack([x, z]), columns=[*names, "z"]))
        means = dict(zip(names, external.mean(axis=0), strict=True))
        source = si.Means(means, cov=np.cov(external.T) / self.m, n=self.m)

        @cache
        def weighted(method: str) -> si.Survey:
            return survey if method == "alone" else si.calibrate(survey, source, pooling=method)

        def estimate(method: str, term: str) -> si.Estimates:
            own = weighted(method)
            return own.mean("z") if term == "mean" else own.quantile("z", 0.75)

        terms = ["mean"] if self.case == "binary" else ["mean", "Q75"]
        pairs = product(("alone", *self.poolings), terms)
        return {f"{method} {term}": partial(estimate, method, term) for method, term in pairs}

    def draw(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self.case == "binary":
            x = normal(WIDE_MEAN, WIDE_COV, N, random)
            z = random.random(N) < special.expit(x @ WIDE_SLOPES - 0.5)
            return x, z, normal(WIDE_MEAN, WIDE_COV, self.m, random)
        x, error = normal(MEAN, COV, N, random), random.normal(0, 0.5, N)
        if self.case == "D":
            error = np.where(error < 0, error, random.exponential(0.5, N))
        external = normal(MEAN - self.shift, COV if self.case == "A" else OTHER_COV, self.m, random)
        return x, 1.5 + x @ SLOPES + error, external


@cache
def truth(case: str) -> dict[str, float]:
    """E(Z) and the upper quartile, by integration over the error's quantiles."""
    if case == "binary":
        return {"z": 0.5}  # the linear predictor is symmetric about zero
    shares = (np.arange(200_000) + 0.5) / 200_000
    errors = 0.5 * special.ndtri(shares)
    if case == "D":
        errors = np.where(shares < 0.5, errors, -0.5 * np.log(2 * (1 - shares)))
    centres, spread = 1.5 + MEAN @ SLOPES + errors, np.sqrt(SLOPES @ COV @ SLOPES)
    quartile = optimize.brentq(lambda t: special.ndtr((t - centres) / spread).mean() - 0.75, 0, 5)
    return dict(zip(TERMS, (centres.mean(), quartile), strict=True))


def run(trial: Trial, runs: int, seed: int, workers: int | None) -> pd.DataFrame:
    label = f"{trial.case}, m = {trial.m:,}"
    study: Study = simulate(
        trial, truth(trial.case), runs=runs, seed=seed, workers=workers, label=label
    )
    table = study.table().reset_index()
    table["method"], table["term"] = table["method"].str.split().str[0], table["term"].map(TERMS)
    return table.assign(case=trial.case, m=trial.m, shift=trial.shift)


def tables(chosen: argparse.Namespace, sizes: tuple[int, ...]) -> pd.DataFrame:
    """Our figures beside the paper's, and their differences in Monte Carlo errors of both."""
    cells = enumerate(product(("A", "C", "D", "binary"), sizes))
    ours = pd.concat(
        run(Trial(*cell), chosen.runs, chosen.seed + i, chosen.workers) for i, cell in cells
    )
    # Case B differs from A only in the external Z, which no estimator sees.
    ours = pd.concat([ours, ours[ours["case"] == "A"].assign(case="B")])
    paper = pd.read_csv(Path(__file__).with_name("ni_tables.csv"))
    both = ours.merge(paper, "left", ["case", "m", "term", "method"], suffixes=("", "_paper"))
    for figure in ("bias", "sd"):
        error = both[f"{figure}_mc"] * np.sqrt(1 + chosen.runs / PAPER_RUNS)
        both[f"{figure}_gap"] = (both[figure] - both[f"{figure}_paper"]) / error
    return both


def wide(table: pd.DataFrame, rows: list[str], values: str) -> pd.DataFrame:
    methods = [method for method in METHODS if method in set(table["method"])]
    return table.pivot(index=rows, columns="method", values=values).reindex(columns=methods)


def report(both: pd.DataFrame) -> None:
    for term, figure in product(TERMS.values(), ("bias", "sd")):
        own = both[both["term"] == term]
        text = own[figure].map("{:.4f}".format) + own[f"{figure}_mc"].map(" ±{:.4f}".format)
        text += own[f"{figure}_paper"].map(" ({:.4f})".format, na_action="ignore").fillna("")
        title = f"{term}: {figure} ± its Monte Carlo error (the paper's)"
        show(title, wide(own.assign(text=text), ["case", "m"], "text"))

    groups = both.assign(table=np.where(both["case"] == "binary", 2, 1))
    groups["sd_ratio"] = groups["sd"] / groups["sd_paper"]
    summary = groups.groupby(["table", "term", "method"], sort=False).agg(
        cells=("sd", "size"),
        sd_over_paper=("sd_ratio", "mean"),
        worst_sd_gap=("sd_gap", lambda gaps: gaps.abs().max()),
        mean_bias=("bias", "mean"),
        paper_bias=("bias_paper", "mean"),
        worst_bias_gap=("bias_gap", lambda gaps: gaps.abs().max()),
        coverage=("coverage", "mean"),
        failures=("failures", "sum"),
    )
    show("In all. A gap is ours less the paper's, in Monte Carlo errors", summary.sort_index())


def main() -> None:
    chosen = options(__doc__, runs=1000)
    report(tables(chosen, SIZES[:1] if chosen.quick else SIZES))

    cells = product((100,) if chosen.quick else (100, 500), (0.0, 0.1, 0.2, 0.25))
    runs = max(chosen.runs // 2, 2)
    trials = (Trial("A", m, shift, ("size", "external")) for m, shift in cells)
    shifted = pd.concat(run(trial, runs, chosen.seed, chosen.workers) for trial in trials)
    title = f"Section 5.2: RMSE when the external mean of X is off by a shift, {runs:,} runs"
    show(title, wide(shifted, ["term", "m", "shift"], "rmse"))
    show("Coverage there", wide(shifted, ["term", "m", "shift"], "coverage"))


if __name__ == "__main__":
    main()
