"""Figures 6.1 and 6.2 of Wang, Kim and Kim (2023): CML under informative sampling.

"CML" is theirs: it ignores the design and takes the source as exact. "Weighted CML" is given the
`Survey`. It runs only under Poisson sampling, where the weights differ, and four times as often as
the others, since its coverage is the point. The plot is saved in the working folder.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import wang_kim_kim as paper
from chatterjee import Fits
from common import options, show
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import surveyint as si
from surveyint.simulation import Poisson, SimpleRandom, Study, simulate

PLOT = Path("informative_sampling.png")
COLOURS = {"CML": "#D55E00", "Weighted CML": "#0072B2", "Calibration": "#BBBBBB"}
PAIRS = [f"{own}, {other}" for own, other in product(paper.DESIGNS, repeat=2)]


@dataclass(frozen=True)
class Trial:
    """Some methods on each pair of a survey's design and a source's."""

    surveys: dict[str, SimpleRandom | Poisson]
    sources: dict[str, SimpleRandom | Poisson]
    methods: tuple[str, ...]

    def __call__(self, random: np.random.Generator) -> Fits:
        fits = {name: d.draw(random).glm(paper.REDUCED) for name, d in self.sources.items()}
        surveys = {name: design.draw(random) for name, design in self.surveys.items()}
        return {
            f"{method}: {own}, {other}": partial(estimate, method, surveys[own], fits[other])
            for method, own, other in product(self.methods, surveys, fits)
        }


def estimate(method: str, survey: si.Survey, reduced: si.Estimates) -> si.Estimates:
    source = si.Summary.from_fit(reduced, exact=method == "CML")
    if method == "Calibration":
        return paper.calibrated(survey, source)
    study = survey.data if method == "CML" else survey
    return si.constrained_ml(study, paper.FULL, source, family="gaussian")


def compare(variance: str, covariates: str, runs: int, seed: int, workers: int) -> list[Study]:
    frame = paper.population(variance, covariates, np.random.default_rng([seed, 0, 1]))
    surveys, sources = (
        {"SRS": SimpleRandom(frame, rows), "Poisson": Poisson(frame, rows, size=size)}
        for rows, size in ((paper.INTERNAL, "internal"), (paper.EXTERNAL, "external"))
    )
    run = partial(
        simulate, truth=si.Survey(frame).glm(paper.FULL).params, seed=seed, workers=workers
    )
    return [
        run(Trial(surveys, sources, ("CML", "Calibration")), runs=max(runs // 4, 2)),
        run(Trial({"Poisson": surveys["Poisson"]}, sources, ("Weighted CML",)), runs=runs),
    ]


def plot(results: dict[tuple[str, str], list[Study]]) -> Figure:
    """Boxes of estimate less truth, with whiskers that hold 95% of the runs."""
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    grid = figure.subplots(len(paper.TERMS), len(results), sharex=True, squeeze=False)
    for column, ((variance, covariates), studies) in zip(grid.T, results.items(), strict=True):
        column[0].set_title(f"{variance} errors,\n{covariates} covariates", fontsize=10)
        draws = pd.concat([study.draws for study in studies])
        errors = (draws["estimate"] - draws["truth"]).groupby([draws["method"], draws["term"]])
        for (name, term), own in errors:
            method, pair = str(name).split(": ")
            column[paper.TERMS.index(term)].boxplot(
                own,
                positions=[PAIRS.index(pair) + 0.27 * (list(COLOURS).index(method) - 1)],
                widths=0.22,
                whis=(2.5, 97.5),
                showfliers=False,
                patch_artist=True,
                manage_ticks=False,
                boxprops={"facecolor": COLOURS[method], "linewidth": 0.6},
                medianprops={"color": "black"},
            )
        for axes in column:
            axes.axhline(0, color="black", linewidth=0.6, linestyle=":")
            axes.set_xticks(range(len(PAIRS)), [pair.replace(", ", "\n") for pair in PAIRS])
            axes.tick_params(labelsize=8)
    for axes, term in zip(grid[:, 0], paper.TERMS, strict=True):
        axes.set_ylabel(f"error in {term}")
    figure.supxlabel("the survey's design, above the source's", fontsize=10)
    handles = [Patch(facecolor=colour, label=method) for method, colour in COLOURS.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=3, frameon=False)
    return figure


def main() -> None:
    chosen = options(__doc__, runs=2000)
    results = {}
    for cell, key in enumerate(product(paper.VARIANCES, paper.COVARIATES)):
        results[key] = compare(*key, chosen.runs, chosen.seed + cell, chosen.workers)
        table = pd.concat([study.table() for study in results[key]])
        columns = ["bias", "bias_mc", "sd", "mean_se", "coverage", "coverage_mc", "failures"]
        show(f"{key[0]} errors, {key[1]} covariates; {chosen.runs} runs", table[columns], 4)
    if not chosen.quick:
        plot(results).savefig(PLOT, dpi=90)
        print(f"\nSaved {PLOT}.")


if __name__ == "__main__":
    main()
