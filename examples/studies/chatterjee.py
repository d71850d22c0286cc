"""Tables 1 to 4 of Chatterjee, Chen, Maas and Carroll (2016): CML, SCML, GR and mGR.

Figures are in thousandths and coverage is in percent, as in the paper, each with its Monte Carlo
error. The paper's own figures stand beside those of Tables 1 and 4.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from common import options, show
from scipy import special

import surveyint as si
from surveyint.simulation import Study, simulate

Figures = Mapping[tuple[str, str], tuple[float, float, float, float]]
Fits = dict[str, Callable[[], si.Estimates]]

INTERACTION = {"Intercept": -1.6, "x": 0.4, "z": 0.4, "x:z": 0.2}
MEANS = {"logit": special.expit, "probit": special.ndtr, "identity": np.positive, "log": np.exp}
ROWS = 1000

# Bias, standard deviation, mean standard error and coverage.
PAPER: dict[tuple[str, bool], Figures] = {
    ("Table 1", False): {
        ("internal", "Intercept"): (-8.94, 91.4, 91.8, 95.4),
        ("internal", "x"): (2.42, 96.8, 92.3, 94.3),
        ("internal", "z"): (1.29, 94.3, 92.4, 94.6),
        ("internal", "x:z"): (1.39, 89.4, 85.8, 93.6),
        ("GR", "Intercept"): (-0.79, 24.4, 22.9, 88.6),
        ("GR", "x"): (2.16, 20.1, 19.8, 94.6),
        ("GR", "z"): (1.29, 20.2, 19.9, 94.4),
        ("GR", "x:z"): (1.30, 89.6, 85.3, 93.4),
        ("CML", "Intercept"): (-1.12, 24.4, 23.5, 90.8),
        ("CML", "x"): (2.46, 19.9, 19.7, 95.2),
        ("CML", "z"): (1.65, 19.8, 19.8, 95.5),
        ("CML", "x:z"): (1.87, 89.3, 86.9, 93.8),
    },
    ("Table 1", True): {
        ("internal", "x"): (2.40, 75.7, 73.3, 94.2),
        ("internal", "z"): (5.06, 72.2, 73.1, 95.4),
        ("internal", "x:z"): (-1.51, 72.9, 71.4, 94.7),
        ("mGR", "x"): (28.4, 11.3, 11.6, 31.4),
        ("mGR", "z"): (27.6, 11.4, 11.6, 33.1),
        ("mGR", "x:z"): (-1.20, 72.8, 71.3, 94.6),
        ("CML", "Intercept"): (1.70, 17.4, 16.6, 90.7),
        ("CML", "x"): (2.23, 16.7, 16.5, 94.5),
        ("CML", "z"): (1.73, 16.6, 16.5, 94.8),
        ("CML", "x:z"): (-2.30, 71.7, 70.1, 93.7),
    },
    ("Table 4", False): {
        ("internal", "Intercept"): (-8.61, 91.9, 91.8, 95.3),
        ("internal", "x"): (4.33, 96.8, 92.5, 93.5),
        ("internal", "z"): (1.10, 97.9, 92.5, 93.2),
        ("internal", "x:z"): (1.38, 89.3, 85.9, 93.5),
        ("CML", "Intercept"): (-32.4, 32.2, 33.5, 90.6),
        ("CML", "x"): (-85.2, 38.4, 39.2, 42.3),
        ("CML", "z"): (0.30, 97.9, 92.5, 93.3),
        ("CML", "x:z"): (4.41, 89.5, 85.2, 93.6),
        ("SCML", "Intercept"): (-1.67, 27.6, 26.2, 92.0),
        ("SCML", "x"): (2.63, 30.7, 30.1, 93.0),
        ("SCML", "z"): (-0.69, 96.8, 91.0, 93.4),
        ("SCML", "x:z"): (-0.04, 88.0, 85.6, 93.9),
    },
    ("Table 4", True): {
        ("internal", "x"): (0.76, 71.4, 73.3, 95.0),
        ("internal", "z"): (2.74, 74.1, 73.3, 94.3),
        ("internal", "x:z"): (4.03, 73.7, 71.6, 93.6),
        ("CML", "Intercept"): (-27.0, 23.6, 23.2, 82.0),
        ("CML", "x"): (-89.0, 27.1, 27.9, 7.9),
        ("CML", "z"): (4.15, 74.1, 72.7, 94.0),
        ("CML", "x:z"): (-1.90, 73.5, 69.8, 93.5),
        ("SCML", "Intercept"): (-1.13, 23.1, 23.1, 94.2),
        ("SCML", "x"): (0.58, 26.8, 27.4, 93.7),
        ("SCML", "z"): (1.94, 73.6, 72.5, 94.1),
        ("SCML", "x:z"): (2.30, 72.7, 71.2, 94.3),
    },
}


@dataclass(frozen=True)
class Population:
    """Standard normal x and z with some correlation, and a response that follows `truth`."""

    truth: Mapping[str, float]
    correlation: float
    family: str = "binomial"
    link: str = "logit"

    @property
    def formula(self) -> str:
        return "y ~ " + " + ".join(term for term in self.truth if term != "Intercept")

    def draw(self, random: np.random.Generator, rows: int) -> pd.DataFrame:
        x, z, mean = self._units(*random.standard_normal((2, rows)))
        if self.family == "binomial":
            y = random.binomial(1, mean)
        else:
            y = random.poisson(mean) if self.family == "poisson" else random.normal(mean)
        return pd.DataFrame({"x": x, "z": z, "y": y})

    def case_control(self, random: np.random.Generator, rows: int) -> pd.DataFrame:
        """As many cases as controls."""
        pool = self.draw(random, 10 * rows)
        groups = [np.flatnonzero(pool["y"].to_numpy() == y)[: rows // 2] for y in (0, 1)]
        return pool.take(np.concatenate(groups))

    def census(self, formula: str) -> si.Summary:
        """A reduced model on the infinite population, by Gauss-Hermite quadrature."""
        nodes, masses = np.polynomial.hermite_e.hermegauss(20)
        x, z, mean = self._units(np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes)))
        grid = pd.DataFrame({"x": x, "z": z, "y": mean, "mass": np.outer(masses, masses).ravel()})
        fit = si.Survey(grid, weights="mass").glm(formula, family=self.family, link=self.link)
        return si.Summary.from_fit(fit, exact=True)

    def _units(self, x: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, ...]:
        z = self.correlation * x + np.sqrt(1 - self.correlation**2) * other
        columns = {"Intercept": 1.0, "x": x, "z": z, "x:z": x * z}
        return x, z, MEANS[self.link](sum(b * columns[term] for term, b in self.truth.items()))


def trial(
    inside: Population,
    outside: Population,
    source: si.Summary,
    case_control: bool,
    random: np.random.Generator,
) -> Fits:
    """GR where the two populations are one; SCML where they differ."""
    study = si.Survey((inside.case_control if case_control else inside.draw)(random, ROWS))
    model = {"family": inside.family, "link": inside.link}
    given = (study, inside.formula, source)
    cml = partial(si.constrained_ml, *given, **model, case_control=case_control)
    fits: Fits = {"internal": partial(study.glm, inside.formula, **model), "CML": cml}
    if outside != inside:
        fits["SCML"] = partial(cml, method="scml", reference=outside.draw(random, ROWS))
    elif not case_control or inside.link == "logit":
        name = "mGR" if case_control else "GR"
        fits[name] = partial(si.regression_estimator, *given, **model, case_control=case_control)
    if case_control and inside.link != "logit":
        del fits["internal"]
    return fits


def beside(study: Study, paper: Figures) -> pd.DataFrame:
    """Each figure with its Monte Carlo error, and then the paper's."""
    table, columns = study.table(), {}
    for position, name in enumerate(("bias", "sd", "mean_se", "coverage")):
        scale = 100 if name == "coverage" else 1000
        pairs = zip(scale * table[name], scale * table[f"{name}_mc"], strict=True)
        columns[name, "here"] = [f"{value:.1f} ({error:.1f})" for value, error in pairs]
        if paper:
            theirs = (paper.get(key) for key in table.index)
            columns[name, "paper"] = ["" if row is None else f"{row[position]:g}" for row in theirs]
    columns["failures", ""] = [f"{count:.0f}" for count in table["failures"]]
    return pd.DataFrame(columns, table.index)


def main() -> None:
    chosen = options(__doc__, runs=1000)
    usual, surrogate = Population(INTERACTION, 0.3), Population({"Intercept": -1.6, "z": 0.4}, 0.3)
    settings = [
        ("Table 1", "an under-specified source", usual, usual, "y ~ x + z"),
        ("Table 2", "a missing covariate", usual, usual, "y ~ x"),
        ("Table 3", "measurement error", surrogate, surrogate, "y ~ x"),
        ("Table 4", "another population", usual, replace(usual, correlation=0.1), "y ~ x"),
    ]
    for number, title, inside, outside, reduced in settings:
        for case_control in (False, True):
            run = partial(trial, inside, outside, outside.census(reduced), case_control)
            study = simulate(
                run, inside.truth, runs=chosen.runs, seed=chosen.seed, workers=chosen.workers
            )
            table = beside(study, PAPER.get((number, case_control), {}))
            if case_control:
                table = table.drop(("internal", "Intercept"))
            sampling = "case-control" if case_control else "simple random"
            show(f"{number}, {title}, {sampling}; {chosen.runs} runs", table)


if __name__ == "__main__":
    main()
