import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import surveyint as si


def checks(calibrated):
    return calibrated.diagnostics.sources["big data"]


@pytest.mark.parametrize(
    ("formula", "family", "selection", "spelt_out"),
    [
        ("y ~ x + region", "gaussian", None, "~ x + region + y"),
        ("event ~ x * region", "binomial", None, "~ x + region + event"),
        ("event ~ z", "poisson", "~ x + y + event", "~ x + y + event"),
    ],
)
@pytest.mark.usefixtures("as_if_huge")
def test_source_is_the_reweighted_fit(
    big, survey, source_fit, formula, family, selection, spelt_out
):
    fit = si.reweight(big, survey, spelt_out).glm(formula, family=family)
    ours = source_fit(big, formula, family=family, selection=selection)
    assert_allclose(ours, fit.to_frame()[["estimate", "se"]], rtol=1e-8)


def test_a_file_that_only_echoes_the_survey_gains_nothing(big, survey):
    """With the cells' totals taken from the survey, the big file's fit is the survey's own."""
    source = si.BigData(big, "event ~ region", family="binomial", selection="~ region * event")
    calibrated = si.calibrate(survey, source)
    fit = calibrated.glm("event ~ region + z", family="binomial")
    assert_allclose(calibrated.weights, survey.weights, rtol=1e-8)
    assert_allclose(fit.bse, fit.baseline.bse, rtol=1e-6)


def test_the_whole_population_is_an_exact_source(population, sample):
    survey = si.Survey(sample.assign(d=len(population) / len(sample)), weights="d")
    census = si.Summary.from_fit(si.Survey(population).glm("y ~ x"), exact=True)
    expected = si.calibrate(survey, census).glm("y ~ x + z").to_frame()[["estimate", "se"]]
    for options in ({"selection": "ignorable"}, {"weights": "one"}):
        source = si.BigData(population.assign(one=1), "y ~ x", **options)
        fit = si.calibrate(survey, source).glm("y ~ x + z")
        assert_allclose(fit.to_frame()[["estimate", "se"]], expected, rtol=1e-7)


def test_ignorable_selection_is_a_simple_random_sample(population, sample, source_fit):
    part = population.iloc[:5_000]
    fit = sm.OLS(part["y"], sm.add_constant(part["x"])).fit(cov_type="HC0")
    errors = fit.bse * np.sqrt(1 - len(part) / sample["d"].sum())
    assert_allclose(source_fit(part, "y ~ x", selection="ignorable").T, [fit.params, errors])


def test_known_weights_are_a_poisson_sample(big, source_fit):
    frame = big.assign(w=(1 / big["chance"]).mask(big.index < 5, 0))
    fit = si.Survey(frame, weights="w", poisson=True).glm("y ~ x")
    assert_allclose(source_fit(frame, "y ~ x", weights="w").T, [fit.params, fit.bse])


def test_rescaled_weights_are_not_taken_for_a_census(big, source_fit):
    frame = big.assign(w=1 / big["chance"] / (1 / big["chance"]).min())
    fit = sm.WLS(frame["y"], sm.add_constant(frame["x"]), frame["w"]).fit(cov_type="HC0")
    frame["w"] /= 2
    assert_allclose(source_fit(frame, "y ~ x", weights="w").T, [fit.params, fit.bse])


@pytest.mark.parametrize("pooling", ["gls", "stable", "size", "external", "mixture"])
def test_it_mixes_with_other_sources_under_every_pooling(big, sample, population, pooling):
    other = si.Summary.from_fit(si.Survey(population.iloc[:3_000]).glm("z ~ x"))
    sources = si.BigData(big, "y ~ x"), other, si.Totals.from_frame(population, ["region"])
    survey = si.Survey(sample.assign(psu=sample.index % 60), weights="d", psu="psu")
    calibrated = si.calibrate(survey, *sources, pooling=pooling)
    linear = calibrated.glm("y ~ x + z")
    assert_allclose(calibrated.total("region").params, population.groupby("region").size())
    # The jackknife repeats every step, so it checks the linearization to first order.
    assert_allclose(linear.bse, calibrated.with_replicates("jackknife").glm("y ~ x + z").bse, 0.05)


def test_two_big_files_may_write_one_model_in_two_orders(big, survey, source_fit):
    first, second = big.iloc[::2], big.iloc[1::2]
    sources = si.BigData(first, "y ~ x + region"), si.BigData(second, "y ~ region + x", name="b")
    values = si.calibrate(survey, *sources).diagnostics.benchmarks["source"]
    assert_allclose(values["b"][values["big data"].index], source_fit(second)[:, 0])


def test_incomplete_rows_are_counted_and_left_out(big, sample, source_fit):
    frame = big.assign(z=big["z"].mask(big.index < 30))
    survey = si.Survey(sample.assign(x=sample["x"].mask(sample.index < 9)), weights="d")
    options = {"selection": "~ x + y"}
    calibrated = si.calibrate(survey, si.BigData(frame, "z ~ x", **options))
    assert checks(calibrated).excluded["missing value"] == 30
    assert checks(calibrated).weights["sum"] == pytest.approx(sample["d"].sum())
    notes = " ".join(calibrated.diagnostics.notes)
    assert "30 of its rows" in notes
    assert "9 rows of the survey" in notes
    expected = source_fit(big.iloc[30:], "z ~ x", survey=survey, **options)
    assert_allclose(calibrated.diagnostics.benchmarks["source"], expected[:, 0])


def test_levels_may_come_in_any_order_and_dtype(big, sample, source_fit):
    def labelled(frame):
        return frame.assign(event=np.where(frame["event"] == 1, "yes", "no"))

    options = {"survey": si.Survey(labelled(sample), weights="d"), "family": "binomial"}
    backwards = labelled(big).convert_dtypes(dtype_backend="pyarrow")
    backwards["region"] = pd.Categorical(big["region"], ["west", "unused", "north", "east"])
    backwards["event"] = pd.Categorical(labelled(big)["event"], ["yes", "no"])
    expected = source_fit(big, "event ~ x + region", family="binomial")
    assert_allclose(source_fit(backwards, "event ~ x + region", **options), expected)


@pytest.mark.usefixtures("as_if_huge")
def test_a_sorted_file_with_a_rare_level_takes_few_passes(big, sample, write_parts):
    def with_island(frame, count):
        return frame.assign(region=frame["region"].mask(frame.index < count, "island"))

    survey = si.Survey(with_island(sample, 6), weights="d")
    folder = write_parts(with_island(big, 30).sort_values(["region", "y"]), 5)
    calibrated = si.calibrate(survey, si.BigData(folder, "y ~ x + region"))
    assert checks(calibrated).passes <= 8
    assert_allclose(checks(calibrated).balance["std_diff_after"], 0, atol=1e-9)


def test_a_subsample_that_misses_a_term_costs_only_passes(big, sample, source_fit, request):
    def flagged(frame, count):
        return frame.assign(rare=frame["x"] + 0.1 * (frame.index < count))

    options = {"survey": si.Survey(flagged(sample, 15), weights="d"), "formula": "y ~ x + rare"}
    expected = source_fit(flagged(big, 2), **options)
    request.getfixturevalue("as_if_huge")
    assert_allclose(source_fit(flagged(big, 2), **options), expected, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:.*disagrees with the survey")
def test_a_far_outlier_costs_few_passes(big, survey, source_fit, request):
    spoilt = big.assign(x=big["x"].mask(big.index == 1, 5_000.0))
    options = {"formula": "event ~ x", "family": "poisson"}
    expected = source_fit(spoilt, **options)
    request.getfixturevalue("as_if_huge")
    assert_allclose(source_fit(spoilt, **options), expected, rtol=1e-8)
    assert checks(si.calibrate(survey, si.BigData(spoilt, **options))).passes <= 8


def test_a_direction_in_which_the_file_repeats_the_survey_is_not_taken_for_information(big, survey):
    """Selection on the response hands the survey's own prevalence back, so it gains nothing."""
    calibrated = si.calibrate(survey, si.BigData(big, "event ~ region", family="binomial"))
    prevalence = calibrated.mean("event")
    assert calibrated.diagnostics.pooling == "gls"
    assert calibrated.diagnostics.compatibility["df"].item() == big["region"].nunique() - 1
    assert prevalence.bse.item() == pytest.approx(prevalence.baseline.bse.item(), rel=0.01)
