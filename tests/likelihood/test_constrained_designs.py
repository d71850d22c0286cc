"""constrained_ml with weights, clusters and replicates, in the study and the reference sample."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import surveyint as si
from tests.likelihood.constrained_formulas import (
    FULL,
    case_control_sample,
    draw,
    model,
    reduced_fit,
)

CASES = [
    ("cml", "logit", "probit", False),
    ("cml", "probit", "probit", True),
    ("cml", "identity", "identity", False),
    ("cml", "log", "log", False),
    ("scml", "probit", "logit", True),
    ("el1", "log", "identity", False),
    ("el2", "probit", "logit", False),
    ("el2", "logit", "logit", True),
    ("gmm", "identity", "identity", False),
]


@pytest.fixture
def fixed_scales(monkeypatch):
    """The influence holds the scales of the likelihood's terms fixed, as replicates do."""
    monkeypatch.setattr(
        "surveyint.likelihood.constrained.assembly.likelihood_scale", lambda *_: 0.4
    )


@pytest.mark.usefixtures("fixed_scales")
@pytest.mark.parametrize(("method", "link", "source_link", "case_control"), CASES)
def test_the_variance_is_that_of_the_numerical_derivatives(method, link, source_link, case_control):
    """In the weights of each PSU of both samples, and in each of the source's values."""
    study = case_control_sample(link) if case_control else draw(0, 300, link)
    frames = [d.assign(psu=np.arange(len(d)) % 4) for d in (study, draw(3, 200, link))]
    reduced = reduced_fit(link, source_link)

    def fit(moves):
        surveys = [
            si.Survey(d.assign(w=d["w"] * (1 + own[d["psu"]])), weights="w", psu="psu", df=100)
            for d, own in zip(frames, (moves[:4], moves[4:8]), strict=True)
        ]
        coef, cov = reduced.params + moves[8:], reduced.cov_params()
        source = si.Summary("y ~ x", coef, cov=cov, **model(source_link))
        options = {"method": method, "reference": None if method == "cml" else surveys[1]}
        with warnings.catch_warnings(action="ignore", category=si.SurveyintWarning):
            return si.constrained_ml(
                surveys[0], FULL, source, **model(link), **options, case_control=case_control
            )

    found = fit(np.zeros(10))
    slopes = np.array([fit(1e-4 * e).params - found.params for e in np.eye(10)]).T / 1e-4
    expected = 4 * np.cov(slopes[:, :4]) + 4 * np.cov(slopes[:, 4:8])
    expected += slopes[:, 8:] @ reduced.cov_params().to_numpy() @ slopes[:, 8:].T
    assert_allclose(found.bse, np.sqrt(expected.diagonal()), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:The constraints fail")
def test_whole_weights_are_repeated_rows():
    study = draw(0, 200).assign(w=lambda d: d["w"].round())
    source = si.Summary.from_fit(reduced_fit(), exact=True)
    weighted = si.constrained_ml(si.Survey(study, weights="w"), FULL, source)
    repeated = si.constrained_ml(study.loc[study.index.repeat(study["w"])], FULL, source)
    assert_allclose(weighted.params, repeated.params, atol=1e-7)


@pytest.mark.parametrize("method", ["cml", "el1"])
def test_copies_of_a_row_in_one_psu_add_no_information(method):
    """So the study does not outweigh an uncertain source, nor the reference sample the study."""

    def fit(copies):
        study, reference = (
            si.Survey(d.loc[d.index.repeat(copies)].reset_index(), weights="w", psu="index")
            for d in (draw(0, 400), draw(3, 300))
        )
        options = {"method": method, "reference": None if method == "cml" else reference}
        return si.constrained_ml(study, FULL, si.Summary.from_fit(reduced_fit(rows=400)), **options)

    assert_allclose(fit(4).params, fit(1).params, atol=1e-3)
    assert_allclose(fit(4).bse, fit(1).bse, rtol=2e-3)


@pytest.mark.parametrize("method", ["cml", "el1"])
def test_replicates_agree_with_linearisation(method):
    study, reference = (
        si.Survey(draw(seed, 1500).assign(psu=np.arange(1500) % 30), weights="w", psu="psu")
        for seed in (0, 3)
    )

    def fit(prepare):
        options = {"method": method, "reference": None if method == "cml" else prepare(reference)}
        return si.constrained_ml(
            prepare(study), FULL, si.Summary.from_fit(reduced_fit()), **options
        )

    assert_allclose(
        fit(lambda s: s.with_replicates("jackknife")).bse, fit(lambda s: s).bse, rtol=0.02
    )


def test_rows_without_a_value_or_a_weight_count_for_nothing():
    study, reference = draw(0, 310), draw(3, 210)
    source = si.Summary.from_fit(reduced_fit(), exact=True)

    def fit(*frames):
        ours, theirs = (si.Survey(frame, weights="w") for frame in frames)
        return si.constrained_ml(ours, FULL, source, method="scml", reference=theirs)

    expected = fit(study[10:], reference[10:])
    for frame in (study, reference):
        frame.loc[:4, "z"], frame.loc[5:9, ["w", "x"]] = np.nan, (0.0, 1e6)
    found = fit(study, reference)
    assert_allclose(found.params, expected.params, atol=1e-7)
    assert (found.excluded["missing value"], found.excluded["zero weight"]) == (5, 5)
    assert any("200 rows (10 more" in note for note in found.notes)


def test_covariates_are_compared_under_both_designs():
    study = si.Survey(draw(0, 500), weights="w")
    reference = si.Survey(draw(3, 400).assign(z=lambda d: d["z"] + 0.2), weights="w")
    fit = si.constrained_ml(
        study, FULL, si.Means({"y": 0.42}, n=500), method="el1", reference=reference
    )
    table, means = fit.diagnostics.covariates, [s.mean(["x", "z"]) for s in (study, reference)]
    assert_allclose(table[["study", "reference"]].T, [each.params for each in means])
    ratios = (means[0].params - means[1].params).abs() / np.hypot(means[0].bse, means[1].bse)
    assert_allclose(table["pvalue"], 2 * special.stdtr(399, -ratios))
