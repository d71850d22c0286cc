"""Tables 1 and 2 of Chambers and Wang (2008), beside the paper's figures.

Each figure is a relative efficiency: 100 times the reference estimator's 5% trimmed root mean
squared error over another's. `mc` is its Monte Carlo standard error, from a bootstrap of the runs.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from common import options, show
from scipy.special import expit

import surveyint as si
from surveyint.simulation import SimpleRandom, Stratified, Study, simulate

SIZE = 5000
MODELS = [(-3, 1), (-5, 2), (-5, 1), (-8, 2)]
TERMS = ["Intercept", "x"]
ESTIMATORS = ["EXP", "SMEAR", "FIMLE"]
# The size of a sample whose means would be as precise as the benchmarks.
QUALITIES = {"exact": np.inf, "census": SIZE, "survey": SIZE / 5}

# A row for each term and estimator, and a column for each model.
TABLE_1 = {
    "exact": [
        [103.80, 103.26, 109.35, 115.44],
        [111.75, 107.61, 114.19, 115.43],
        [115.88, 111.81, 121.26, 113.66],
        [101.88, 105.49, 108.08, 118.69],
        [101.67, 104.20, 106.35, 116.27],
        [100.95, 102.21, 105.15, 110.42],
    ],
    "census": [
        [111.62, 100.12, 113.05, 122.63],
        [115.14, 106.55, 118.15, 121.50],
        [121.12, 111.88, 120.90, 117.38],
        [102.70, 103.55, 107.55, 126.47],
        [101.25, 104.29, 106.24, 122.25],
        [102.34, 103.43, 104.11, 115.13],
    ],
    "survey": [
        [104.89, 98.94, 107.36, 127.49],
        [109.69, 99.82, 110.61, 125.51],
        [114.73, 109.53, 113.50, 121.56],
        [101.90, 105.28, 107.48, 129.88],
        [101.94, 104.22, 106.53, 125.36],
        [101.88, 104.91, 106.49, 119.95],
    ],
}
TABLE_2 = {
    ("Intercept", "EXP"): [105.46, 107.63, 121.18, 127.32],
    ("Intercept", "SMEAR"): [105.78, 108.55, 120.07, 125.93],
    ("Intercept", "FIMLE"): [107.75, 112.15, 144.36, 161.02],
    ("x", "SMLE"): [106.13, 107.88, 126.78, 129.19],
    ("x", "EXP"): [105.81, 107.88, 117.31, 124.65],
    ("x", "SMEAR"): [112.92, 111.55, 127.69, 126.96],
    ("x", "FIMLE"): [121.06, 123.13, 190.82, 189.26],
}

Methods = dict[str, Callable[[], si.Estimates]]
Published = dict[tuple[str, str], list[float]]


def draw_population(model: tuple[int, int], random: np.random.Generator) -> pd.DataFrame:
    x = random.lognormal(size=SIZE)
    return pd.DataFrame({"x": x, "y": 1 * (random.random(SIZE) < expit(model[0] + model[1] * x))})


def estimators(
    survey: si.Survey, population: pd.DataFrame, total: float, mean: float, case_control: bool
) -> Methods:
    fit = partial(
        si.full_information_logit, survey, "y ~ x", total=total, case_control=case_control
    )
    return {
        "EXP": partial(fit, size=SIZE),
        "SMEAR": partial(fit, size=SIZE, means={"x": mean}),
        "FIMLE": partial(fit, register=population),
    }


def random_trial(model: tuple[int, int], random: np.random.Generator) -> Methods:
    population = draw_population(model, random)
    survey = SimpleRandom(population, 200).draw(random)
    methods: Methods = {"SMLE": partial(survey.glm, "y ~ x", family="binomial")}
    values = population.to_numpy()
    for quality, count in QUALITIES.items():
        errors = random.standard_normal(2) * values.std(axis=0) / np.sqrt(count)
        mean, share = values.mean(axis=0) + errors
        own = estimators(survey, population, SIZE * share, mean, case_control=False)
        methods |= {f"{name}, {quality}": method for name, method in own.items()}
    return methods


def case_control_trial(model: tuple[int, int], random: np.random.Generator) -> Methods:
    population = draw_population(model, random)
    survey = Stratified(population, "y", 100).draw(random)
    total, mean = population["y"].sum(), population["x"].mean()
    return {
        "WTD": partial(survey.glm, "y ~ x", family="binomial"),
        "SMLE": partial(si.Survey(survey.data).glm, "y ~ x", family="binomial"),
        **estimators(survey, population, total, mean, case_control=True),
    }


def trimmed_rmse(errors: np.ndarray) -> np.ndarray:
    """Along the last axis, without the largest and the smallest 5% of the squares."""
    count = errors.shape[-1]
    squares = np.sort(errors**2, axis=-1)[..., count // 20 : count - count // 20]
    return np.asarray(np.sqrt(squares.mean(axis=-1)))


def efficiency(study: Study, term: str, method: str, reference: str) -> tuple[float, float]:
    """Over the runs in which both gave an estimate; and its Monte Carlo standard error."""
    draws = study.draws[study.draws["term"] == term]
    errors = draws.assign(error=draws["estimate"] - draws["truth"])
    pairs = errors.pivot(index="run", columns="method", values="error")[[reference, method]]
    both = pairs.dropna().to_numpy().T
    resampled = both[:, np.random.default_rng(0).integers(both.shape[1], size=(400, both.shape[1]))]
    ratio, ratios = (100 * np.divide(*trimmed_rmse(each)) for each in (both, resampled))
    return float(ratio), float(ratios.std())


def compare(studies: list[Study], published: Published, reference: str) -> pd.DataFrame:
    columns = pd.MultiIndex.from_product([map(str, MODELS), ["ours", "mc", "paper"]])
    rows = [
        [
            value
            for study, figure in zip(studies, figures, strict=True)
            for value in (*efficiency(study, term, method, reference), figure)
        ]
        for (term, method), figures in published.items()
    ]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(list(published)), columns)


def failures(studies: list[Study]) -> pd.DataFrame:
    """The runs without an estimate: a separated sample, a refused benchmark, or the solver."""
    counts = {}
    for model, study in zip(MODELS, studies, strict=True):
        failed, methods = study.failures, study.draws["method"].unique()
        separated = failed["message"].astype(str).str.startswith("separation")
        refused = failed["error"] == "InputError"
        kinds = {"separated": separated, "refused": refused, "solver": ~separated & ~refused}
        for kind, chosen in kinds.items():
            count = failed["method"][chosen].value_counts()
            counts[str(model), kind] = count.reindex(methods, fill_value=0)
    return pd.DataFrame(counts).rename_axis(None)


def main() -> None:
    chosen = options(__doc__, runs=1000)

    def run(trial: Callable[[tuple[int, int], np.random.Generator], Methods]) -> list[Study]:
        return [
            simulate(
                partial(trial, model),
                dict(zip(TERMS, model, strict=True)),
                runs=chosen.runs,
                seed=chosen.seed + number,
                workers=chosen.workers,
                label=str(model),
            )
            for number, model in enumerate(MODELS)
        ]

    studies = run(random_trial)
    for quality, figures in TABLE_1.items():
        rows = [(term, f"{name}, {quality}") for term in TERMS for name in ESTIMATORS]
        table = compare(studies, dict(zip(rows, figures, strict=True)), "SMLE")
        show(f"Table 1, {quality} benchmarks: efficiency relative to SMLE", table, 1)
    show(f"Table 1: failures in {chosen.runs:,} runs", failures(studies))

    studies = run(case_control_trial)
    show("Table 2: efficiency relative to WTD", compare(studies, TABLE_2, "WTD"), 1)
    show(f"Table 2: failures in {chosen.runs:,} runs", failures(studies))


if __name__ == "__main__":
    main()
