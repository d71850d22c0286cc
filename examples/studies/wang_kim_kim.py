"""Coverage of model calibration: Table 6.1 of Wang, Kim and Kim (2023), beside the paper's."""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from common import options, show

import surveyint as si
from surveyint.simulation import Poisson, SimpleRandom, simulate

SIZE, INTERNAL, EXTERNAL = 100_000, 1_000, 10_000
FULL, REDUCED = "y ~ x1 + x2", "y ~ x1"
VARIANCES, COVARIATES = ("homogeneous", "heterogeneous"), ("independent", "dependent")
DESIGNS, TERMS = ("SRS", "Poisson"), ("Intercept", "x1", "x2")

PAPER = pd.DataFrame(
    [
        [0.948, 0.952, 0.939, 0.945, 0.948, 0.934],
        [0.945, 0.951, 0.938, 0.946, 0.946, 0.934],
        [0.957, 0.966, 0.949, 0.935, 0.943, 0.940],
        [0.962, 0.964, 0.951, 0.936, 0.943, 0.938],
        [0.944, 0.942, 0.933, 0.933, 0.925, 0.935],
        [0.949, 0.942, 0.935, 0.935, 0.934, 0.931],
        [0.959, 0.955, 0.935, 0.948, 0.950, 0.941],
        [0.961, 0.956, 0.944, 0.952, 0.949, 0.946],
    ],
    pd.MultiIndex.from_product([VARIANCES, DESIGNS, DESIGNS], names=["errors", "survey", "source"]),
    pd.MultiIndex.from_product([COVARIATES, TERMS]),
)


def population(variance: str, covariates: str, random: np.random.Generator) -> pd.DataFrame:
    """Section 6's population, with the size measures of its two Poisson designs."""
    x1 = random.normal(3, 1, SIZE)
    x2 = random.normal(11, 6.5, SIZE) if covariates == "independent" else random.normal(x1**2, 1)
    mean = 1 + 2 * x1 + x2
    y = random.normal(mean, 3 if variance == "homogeneous" else 0.2 * np.abs(mean))
    internal, external = np.sqrt(y - y.min() + 10), 1 / (1 + np.exp(0.2 * x1 + 0.1 * x2 - 0.6))
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, "internal": internal, "external": external})


def calibrated(survey: si.Survey, source: si.Summary) -> si.Estimates:
    return si.calibrate(survey, source, pooling="gls").glm(FULL)


@dataclass(frozen=True)
class Trial:
    """Two surveys and two sources, calibrated in all four pairs."""

    surveys: tuple[SimpleRandom, Poisson]
    sources: tuple[SimpleRandom, Poisson]

    def __call__(self, random: np.random.Generator) -> dict[str, partial[si.Estimates]]:
        surveys = [design.draw(random) for design in self.surveys]
        sources = [si.Summary.from_fit(design.draw(random).glm(REDUCED)) for design in self.sources]
        methods = {}
        for own, survey in zip(DESIGNS, surveys, strict=True):
            methods[own] = partial(survey.glm, FULL)
            for other, source in zip(DESIGNS, sources, strict=True):
                methods[f"{own}, {other}"] = partial(calibrated, survey, source)
        return methods


def main() -> None:
    chosen = options(__doc__, runs=4000)
    cells = {}
    failures = 0
    for cell, (variance, covariates) in enumerate(product(VARIANCES, COVARIATES)):
        frame = population(variance, covariates, np.random.default_rng([chosen.seed, cell, 1]))
        trial = Trial(
            (SimpleRandom(frame, INTERNAL), Poisson(frame, INTERNAL, size="internal")),
            (SimpleRandom(frame, EXTERNAL), Poisson(frame, EXTERNAL, size="external")),
        )
        study = simulate(
            trial,
            si.Survey(frame).glm(FULL).params,
            runs=chosen.runs,
            seed=chosen.seed + cell,
            workers=chosen.workers,
            label=f"{variance}, {covariates}",
        )
        table, failures = study.table().sort_index(), failures + len(study.failures)
        for own, other, term in product(DESIGNS, DESIGNS, TERMS):
            found = {name: column[f"{own}, {other}", term] for name, column in table.items()}
            cells[variance, own, other, covariates, term] = {
                "coverage": found["coverage"],
                "bias": found["bias"] / found["sd"],
                "sd": found["sd"] / table["sd"][own, term],
            }

    results = pd.DataFrame(cells).T
    coverage, bias, precision = (
        results[name].unstack([3, 4]).reindex(PAPER.index, columns=PAPER.columns)
        for name in ("coverage", "bias", "sd")
    )
    both = coverage.map("{:.3f}".format) + PAPER.map(" ({:.3f})".format)
    show(f"Coverage of 95% intervals in {chosen.runs:,} runs (the paper's, in 1,000)", both)
    print(
        f"From {coverage.min().min():.4f} to {coverage.max().max():.4f}, with a mean of "
        f"{coverage.mean().mean():.4f}; the paper's mean is {PAPER.mean().mean():.4f}.\n"
        f"Monte Carlo error {np.sqrt(0.95 * 0.05 / chosen.runs):.4f}; {failures} fits failed."
    )
    show("Bias over SD", bias, 2)
    show("SD over that of the survey alone", precision, 2)


if __name__ == "__main__":
    main()
