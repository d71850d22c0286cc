"""What must not change a calibration, whatever the design, distance and pooling."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surveyint as si
from tests.oracle import cases

pytestmark = pytest.mark.filterwarnings("ignore:.*disagrees with the survey")

DATA = cases.sample()
designs = st.sampled_from(["stratified", "one_stage", "two_stage", "adjust"])
distances = st.sampled_from(
    [{}, {"distance": "raking"}, {"distance": "linear"}, {"distance": "logit", "bounds": (0.1, 5)}]
)
poolings = st.sampled_from(["gls", "stable", "size", "external", "mixture"])
magnitudes = st.floats(-6, 6).map(lambda power: 10**power)


def sources(unit=1.0, origin=0.0):
    """Three sources, when x is recorded as origin + unit · x."""
    change = np.array([[1, -origin / unit], [0, 1 / unit]])
    values = pd.Series(change @ [11.3, 1.15], ["Intercept", "x"])
    cov = change @ [[0.01, 0.002], [0.002, 0.004]] @ change.T
    return [
        si.Summary("y ~ x", values, cov=cov, n=900),
        si.Means({"x": origin + 0.05 * unit, "z": 0.5}, se={"x": 0.05 * unit, "z": 0.01}, n=900),
        si.Means({"g": {"a": 0.5, "b": 0.3, "c": 0.2}}, exact=True),
    ]


def run(data, design, given_sources, **options):
    calibrated = si.calibrate(cases.survey(design, data), *given_sources, **options)
    return calibrated, calibrated.glm("b ~ y + t", family="binomial")


@given(designs, distances, poolings, magnitudes)
def test_rescaling_the_weights_rescales_only_the_totals(design, distance, pooling, factor):
    before, fit = run(DATA, design, sources(), pooling=pooling, **distance)
    after, refit = run(
        DATA.assign(w=DATA["w"] * factor), design, sources(), pooling=pooling, **distance
    )
    cases.assert_same(refit, fit, 1e-7)
    np.testing.assert_allclose(after.total("m").bse, factor * before.total("m").bse, rtol=1e-7)


@given(designs, distances, poolings, magnitudes, st.floats(-1000, 1000))
def test_a_variables_units_and_origin_change_nothing(design, distance, pooling, unit, shift):
    before, fit = run(DATA, design, sources(), pooling=pooling, **distance)
    moved = DATA.assign(x=(DATA["x"] + shift) * unit)
    after, refit = run(moved, design, sources(unit, shift * unit), pooling=pooling, **distance)
    np.testing.assert_allclose(after.weights, before.weights, rtol=1e-6)
    cases.assert_same(refit, fit, 1e-6)


@given(designs, distances, poolings, st.permutations(range(3)), st.integers(0, 99))
def test_the_order_of_rows_and_sources_changes_nothing(design, distance, pooling, order, seed):
    before, fit = run(DATA, design, sources(), pooling=pooling, **distance)
    shuffled = DATA.sample(frac=1, random_state=seed)
    after, refit = run(shuffled, design, [sources()[i] for i in order], pooling=pooling, **distance)
    np.testing.assert_allclose(after.weights.sort_index(), before.weights, rtol=1e-8)
    cases.assert_same(refit, fit, 1e-8)


@given(designs, distances, poolings.filter(lambda rule: rule != "mixture"), st.floats(-0.2, 0.2))
def test_the_achieved_benchmarks_are_the_targets(design, distance, pooling, shift):
    exact = si.Summary("b ~ x", {"Intercept": 0.1 + shift, "x": 0.6}, family="binomial", exact=True)
    calibrated, _ = run(DATA, design, [*sources(), exact], pooling=pooling, **distance)
    table = calibrated.diagnostics.benchmarks
    np.testing.assert_allclose(table["achieved"], table["pooled"], rtol=1e-8, atol=1e-11)
    refit = calibrated.glm("b ~ x", family="binomial")
    np.testing.assert_allclose(refit.params, exact.coef, atol=1e-10)
    np.testing.assert_allclose(calibrated.glm("y ~ x").params, table.loc["y ~ x", "pooled"])


@given(designs, distances, st.sampled_from(["auto", "gls", "stable"]), st.floats(-5, 5))
def test_a_source_with_a_huge_variance_gives_the_survey_only_result(
    design, distance, pooling, slope
):
    vague = si.Summary("y ~ x", {"Intercept": 0, "x": slope}, cov=1e12 * np.eye(2))
    calibrated, fit = run(DATA, design, [vague], pooling=pooling, **distance)
    cases.assert_same(fit, fit.baseline, 1e-7)
    cases.assert_same(calibrated.total("m"), calibrated.total("m").baseline, 1e-7)
