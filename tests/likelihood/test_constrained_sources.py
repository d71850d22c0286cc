"""Every form of source gives constrained_ml the constraints that it should."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import surveyint as si
from tests.likelihood.constrained_formulas import (
    FULL,
    TRUTH,
    assert_stationary,
    columns,
    constraints,
    derivative,
    draw,
    log_likelihood,
    log_masses,
    reduced_fit,
)


def test_an_exact_source_of_the_full_model_is_the_answer():
    coef = dict(zip(["Intercept", "x", "z"], TRUTH, strict=True))
    fit = si.constrained_ml(
        draw(0, 300), FULL, si.Summary(FULL, coef, family="binomial", exact=True)
    )
    assert_allclose(fit.params, TRUTH, atol=1e-7)
    assert fit.bse.max() < 1e-6


def test_an_uncertain_source_of_the_full_model_is_a_prior():
    study, other = draw(0, 300), si.Survey(draw(1, 400)).glm(FULL, family="binomial")
    fit = si.constrained_ml(study, FULL, si.Summary.from_fit(other))
    precision, centre = np.linalg.inv(other.cov_params()), other.params.to_numpy()
    assert_stationary(
        lambda b: log_likelihood(study, b) - (b - centre) @ precision @ (b - centre) / 2, fit.params
    )


def test_a_linear_fit_passes_through_exact_means_of_all_its_variables():
    source = si.Means({"y": -0.48, "x": 0.01, "z": 0.02}, exact=True)
    fit = si.constrained_ml(draw(0, 300, "identity"), FULL, source, family="gaussian")
    assert fit.params @ [1, 0.01, 0.02] == pytest.approx(-0.48, abs=1e-7)


def test_two_sources_of_one_model_count_as_their_weighted_mean():
    study = draw(0, 300)
    fits = [si.Survey(draw(s, 500)).glm("y ~ x", family="binomial") for s in (4, 5)]
    precisions = [np.linalg.inv(each.cov_params()) for each in fits]
    covariance = np.linalg.inv(sum(precisions))
    pooled = covariance @ sum(p @ each.params for p, each in zip(precisions, fits, strict=True))
    one = si.Summary(
        "y ~ x", pd.Series(pooled, ["Intercept", "x"]), cov=covariance, family="binomial"
    )
    both, expected = (
        si.constrained_ml(study, FULL, *sources)
        for sources in (map(si.Summary.from_fit, fits), [one])
    )
    assert_allclose(both.params, expected.params, atol=1e-7)
    assert_allclose(both.bse, expected.bse, rtol=1e-6)


def test_sources_of_different_models_are_all_met():
    study, external = draw(0, 300), si.Survey(draw(1, 5000))
    first, second = (external.glm(f"y ~ {name}", family="binomial") for name in "xz")
    sources = (si.Summary.from_fit(each, exact=True) for each in (first, second))
    fit = si.constrained_ml(study, FULL, *sources)

    def profile(beta):
        swapped = study.rename(columns={"x": "z", "z": "x"})
        on_z = constraints(swapped, beta[[0, 2, 1]], second.params)
        rows = np.hstack([constraints(study, beta, first.params), on_z])
        return log_likelihood(study, beta) + log_masses(rows)

    assert np.abs(derivative(profile, fit.params.to_numpy(), 1e-6)).max() < 1e-3
    assert fit.diagnostics.compatibility["df"].to_dict() == {
        "y ~ x": 2,
        "y ~ z": 2,
        "all sources": 4,
    }


def test_an_unpublished_coefficient_is_one_with_a_huge_error():
    study, slope = draw(0, 300), reduced_fit().params["x"]
    partly = si.Summary("y ~ x", {"x": slope}, se={"x": 0.05}, family="binomial")
    coef, cov = {"Intercept": 0, "x": slope}, np.diag([1e3, 0.05]) ** 2
    vague = si.Summary("y ~ x", coef, cov=cov, family="binomial")
    fit, expected = (si.constrained_ml(study, FULL, source) for source in (partly, vague))
    assert_allclose(fit.params, expected.params, atol=1e-5)
    assert_allclose(fit.bse, expected.bse, rtol=1e-4)
    assert fit.diagnostics.compatibility["df"].tolist() == [1]


@pytest.mark.parametrize("case_control", [False, True])
@pytest.mark.parametrize("method", ["cml", "el1"])
def test_a_source_with_only_its_size_gets_the_error_of_its_own_population(method, case_control):
    """Not that of the study, whose cases are ten times as common if it is case-control."""
    random, frame = np.random.default_rng(0), draw(0, 60_000)
    frame["y"] = random.binomial(1, special.expit(columns(frame) @ [-3.5, 0.5, 0.7]))
    external, rest = frame.head(30_000), frame.tail(30_000)
    reduced = si.Survey(external).glm("y ~ x", family="binomial")
    study = rest.groupby("y").head(1000) if case_control else rest
    source = si.Summary("y ~ x", reduced.params, n=30_000, family="binomial")
    reference = None if method == "cml" else external.head(3000)
    options = {"method": method, "reference": reference, "case_control": case_control}
    fit = si.constrained_ml(study, FULL, source, **options)
    assert_allclose(fit.diagnostics.benchmarks["source_se"], reduced.bse, rtol=0.1)


def test_a_sources_domain_and_offset_enter_its_constraints():
    study = draw(0, 300, "log").assign(t=lambda d: d["w"] / 2)
    study["y"] = np.random.default_rng(0).poisson(study["t"] * np.exp(columns(study) @ TRUTH))
    coef, formula = {"Intercept": -0.25, "x": 0.7}, "y ~ x + offset(log(t))"
    source = si.Summary(formula, coef, family="poisson", exact=True, where="x > -0.5")
    fit = si.constrained_ml(study, f"{formula} + z", source, family="poisson")

    def profile(beta):
        rows = constraints(study, beta, [-0.25, 0.7], "log") * study[["t"]].to_numpy()
        eta = columns(study) @ beta
        return study["y"] @ eta - study["t"] @ np.exp(eta) + log_masses(rows[study["x"] > -0.5])

    assert_stationary(profile, fit.params)


def test_shares_of_a_categorical_response_are_its_mean():
    study = draw(0, 300)
    expected = si.constrained_ml(study, FULL, si.Means({"y": 0.4}, n=900))
    labelled = study.assign(y=study["y"].map({0: "no", 1: "yes"}))
    fit = si.constrained_ml(labelled, FULL, si.Means({"y": {"no": 0.6, "yes": 0.4}}, n=900))
    assert_allclose(fit.to_frame(), expected.to_frame(), rtol=1e-6)


@given(
    st.sampled_from(["cml", "scml", "el1", "el2", "gmm"]),
    st.sampled_from([1e-5, 1.0, 1e6]),
    st.sampled_from([1e-4, 1e5]),
    st.sampled_from([1e-3, 1e4]),
)
def test_units_and_the_scale_of_the_weights_change_nothing(method, y_unit, x_unit, weight_unit):
    def fit(y, x, w):
        frames = (draw(seed, 200, "identity") for seed in (0, 1, 3))
        study, external, reference = (
            si.Survey(d.assign(y=d["y"] * y, x=d["x"] * x, w=d["w"] * w), weights="w")
            for d in frames
        )
        options = {"method": method, "reference": None if method == "cml" else reference}
        source = si.Summary.from_fit(external.glm("y ~ x"))
        found = si.constrained_ml(study, FULL, source, family="gaussian", **options)
        return np.array([found.params, found.bse]) * [1, x, 1] / y

    assert_allclose(fit(y_unit, x_unit, weight_unit), fit(1, 1, 1), rtol=1e-6)


def test_a_year_and_its_square_lose_no_accuracy():
    def fit(shift):
        study, external = (draw(seed, 400).assign(x=lambda d: d["x"] + shift) for seed in (0, 1))
        reduced = si.Survey(external).glm("y ~ x + I(x**2)", family="binomial")
        return si.constrained_ml(
            study, "y ~ x + I(x**2) + z", si.Summary.from_fit(reduced, exact=True)
        )

    near, far = fit(0), fit(2000)
    assert_allclose(far.params[2:], near.params[2:], rtol=1e-5)
    assert_allclose(far.bse[2:], near.bse[2:], rtol=1e-5)


@pytest.mark.parametrize("method", ["cml", "el2"])
def test_a_source_with_a_factor_of_48_levels_sharpens_every_level(method):
    study, external = (draw(s, n).assign(k=np.arange(n) % 48) for s, n in ((0, 2000), (1, 20_000)))
    source = si.Summary.from_fit(si.Survey(external).glm("y ~ C(k)", family="binomial"))
    reference = None if method == "cml" else external.head(2000)
    options = {"method": method, "reference": reference, "reference_in_source": method != "cml"}
    fit = si.constrained_ml(study, f"{FULL} + C(k)", source, **options)
    assert (fit.gain.drop(["x", "z"]) > 2).all()
