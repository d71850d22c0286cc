"""The samplers, and the measures of a study."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import surveyint as si
from surveyint import simulation
from tests.oracle import cases

POPULATION = cases.sample().assign(size=lambda d: d["t"].where(d["row"] > 2, 50))
TOTAL = {"y": POPULATION["y"].sum()}
SAMPLERS = {
    "simple": lambda: simulation.SimpleRandom(POPULATION, 150),
    "stratified": lambda: simulation.Stratified(POPULATION, "g", {"a": 10, "b": 40, "c": 20}),
    "clusters": lambda: simulation.Clusters(POPULATION, "cluster", 8, strata="half"),
    "poisson": lambda: simulation.Poisson(POPULATION, 100, size="size"),
    "pps": lambda: simulation.PPS(POPULATION, 20, size="size"),
}


def total(sampler, random):
    return sampler.draw(random).total("y")


@pytest.mark.parametrize("design", SAMPLERS)
def test_each_design_gives_an_unbiased_total_with_its_standard_error(design):
    study = simulation.simulate(
        partial(total, SAMPLERS[design]()), TOTAL, runs=200, seed=1, workers=1
    )
    row = study.table().loc["estimate", "y"]
    assert abs(row["bias"]) < 4 * row["bias_mc"]
    assert abs(row["mean_se"] - row["sd"]) < 4 * row["sd_mc"]


def test_the_results_depend_on_the_seed_and_not_on_the_workers():
    run = partial(simulation.simulate, partial(total, SAMPLERS["simple"]()), TOTAL, runs=25)
    assert run(seed=1, workers=2).draws.equals(run(seed=1, workers=1).draws)
    assert not run(seed=2, workers=1).draws.equals(run(seed=1, workers=1).draws)


def test_the_measures_by_hand():
    draws = pd.DataFrame({"estimate": [1.0, 2, 3, 6], "se": [1.0, 1, 1, 2], "truth": 2.0})
    draws = draws.assign(method="m", term="t", lower=[0, 1, 2.5, np.nan], upper=9)
    row = simulation.Study(draws, pd.DataFrame(), runs=5).table().loc["m", "t"]
    sd = np.std([1, 2, 3, 6], ddof=1)
    measures = ["bias", "bias_mc", "sd", "mean_se", "coverage", "coverage_mc", "failures"]
    assert row[measures].tolist() == pytest.approx([1, sd / 2, sd, 1.25, 0.5, 0.25, 1])


def test_a_method_fails_alone_and_is_counted():
    def trial(random):
        survey = SAMPLERS["simple"]().draw(random)
        source = si.Means({"z": 0.5 if random.random() < 0.5 else 9}, exact=True)
        methods = {
            "alone": survey.total("y"),
            "calibrated": lambda: si.calibrate(survey, source).total("y"),
        }
        return simulation.Trial(methods, TOTAL)

    study = simulation.simulate(trial, runs=12, seed=1, workers=1)
    failures = study.table()["failures"]
    assert failures["alone", "y"] == 0
    assert 0 < failures["calibrated", "y"] == len(study.failures) < 12
    assert set(study.failures["error"]) == {"InfeasibleError"}


def test_an_impossible_sample_is_refused():
    with pytest.raises(si.InputError, match='rows of stratum "c"'):
        simulation.Stratified(POPULATION, "g", 80)


def test_a_seed_draws_what_its_generator_draws():
    sampler = SAMPLERS["poisson"]()
    seeded, generated = sampler.draw(1), sampler.draw(np.random.default_rng(1))
    np.testing.assert_array_equal(seeded.weights, generated.weights)
