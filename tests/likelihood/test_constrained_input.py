"""What constrained_ml refuses, and what it warns of."""

import pickle

import numpy as np
import pytest

import surveyint as si

FULL = "high ~ meals + ell + stype"


def schools(name):
    return si.datasets.load(name).assign(high=lambda d: 1 * (d["api00"] > 650))


POPULATION, STUDY = schools("apipop"), schools("apisrs")
REFERENCE = POPULATION.iloc[::15]


def source(formula="high ~ meals", exact=True, family="binomial", **options):
    return si.Summary.from_fit(
        si.Survey(POPULATION).glm(formula, family=family, **options), exact=exact
    )


def fit(*sources, study=STUDY, **options):
    return si.constrained_ml(study, FULL, *(sources or [source()]), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"method": m}, f'"{m}" needs reference=') for m in ("scml", "el1", "el2", "gmm")),
        ({"method": "ml"}, "method cannot be 'ml'"),
        ({"reference": REFERENCE}, "no reference sample"),
        ({"reference_in_source": True}, "applies only with a reference"),
        ({"case_control": True, "family": "poisson"}, 'needs family="binomial"'),
    ],
)
def test_arguments_that_do_not_go_together_are_refused(options, message):
    with pytest.raises(si.InputError, match=message):
        fit(**options)


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (REFERENCE.drop(columns="ell"), 'no column "ell"'),
        (REFERENCE[REFERENCE["stype"] != "H"], 'no row with the level "H" of "stype"'),
        (REFERENCE.assign(stype=REFERENCE["stype"].astype(str).replace("H", "Z")), 'level "Z"'),
        (REFERENCE.assign(ell=np.where(REFERENCE["ell"] > 9, "a", "b")), '"ell" holds categories'),
        (REFERENCE.assign(ell=np.nan), "no row has a value"),
        (REFERENCE.assign(meals=3.0), "collinear"),
        (REFERENCE.head(1), ""),
        ([1, 2], "must be a pandas frame"),
    ],
)
def test_a_reference_sample_that_does_not_fit_is_named(reference, message):
    with pytest.raises(si.InputError, match=f"the reference sample.*{message}"):
        fit(method="el1", reference=reference)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (source("api99 ~ meals", family="gaussian"), 'about "api99", but .* response is "high"'),
        (source("meals ~ ell", family="gaussian"), 'about "meals"'),
        (source("high ~ meals", where="high == 1 or meals > 50"), "use the response's column"),
        (si.Totals({"high": 3000}, size=6194), "takes no totals"),
        (si.Means({"meals": 48}, exact=True), "do not identify anything"),
    ],
)
def test_a_source_that_says_nothing_of_the_response_is_refused(given, message):
    with pytest.raises(si.InputError, match=message):
        fit(given)


def test_the_mean_of_the_column_behind_the_response_is_another_variable():
    with pytest.raises(si.InputError, match='about "api00"'):
        si.constrained_ml(STUDY, "I(api00 > 650) ~ meals", si.Means({"api00": 665}, exact=True))


def test_the_response_may_be_spelt_in_another_way():
    np.testing.assert_allclose(fit(source("I(api00 > 650) ~ meals")).params, fit().params)


def test_case_control_needs_a_source_of_the_prevalence():
    slopes = si.Summary("high ~ meals", {"meals": -0.08}, n=5000, family="binomial")
    with pytest.raises(si.InputError, match="does not identify the intercept"):
        fit(slopes, case_control=True)
    with pytest.raises(si.InputError, match="prevalence between 0 and 1"):
        fit(si.Means({"high": 53}, exact=True), case_control=True)


@pytest.mark.parametrize("method", ["cml", "el1", "el2", "scml"])
@pytest.mark.parametrize("share", [0, 1.2, 53])
def test_a_share_that_no_model_can_have_gives_no_numbers(method, share):
    reference = None if method == "cml" else REFERENCE
    with pytest.raises(si.InfeasibleError, match='term "high"'):
        fit(si.Means({"high": share}, exact=True), method=method, reference=reference)


def test_a_mean_outside_the_studys_range_is_named():
    with pytest.raises(si.InfeasibleError, match='source "census", term "ell"'):
        fit(source(), si.Means({"ell": 130}, exact=True, name="census"))


def test_scml_refuses_more_constraints_than_the_coefficients_can_meet():
    large = source("high ~ meals + ell + mobility + full + emer + enroll")
    with pytest.raises(si.InfeasibleError, match=r'none is left for .*"el1"'):
        fit(large, method="scml", reference=REFERENCE)


def test_a_redundant_constraint_is_dropped_and_a_contradiction_is_refused():
    shares = POPULATION["stype"].value_counts(normalize=True)
    given = source("high ~ stype"), si.Means({"stype": shares}, exact=True)
    found = fit(*given, si.Means({"high": POPULATION["high"].mean()}, exact=True, name="rate"))
    assert found.diagnostics.dropped == ('source "rate", term "high"',)
    np.testing.assert_allclose(found.params, fit(*given).params, rtol=1e-6)
    with pytest.raises(si.InfeasibleError, match=r'contradict .* source "rate"'):
        fit(*given, si.Means({"high": 0.5}, exact=True, name="rate"))


def test_sources_of_one_value_must_agree():
    with pytest.raises(si.InfeasibleError, match="contradict"):
        fit(*(si.Means({"high": share}, exact=True) for share in (0.5, 0.55)))
    with pytest.warns(si.SurveyintWarning, match="disagree with each other"):
        fit(*(si.Means({"high": share}, n=10_000) for share in (0.5, 0.55)))


def test_a_source_of_another_population_warns_unless_there_is_a_reference_sample():
    poorer = POPULATION[POPULATION["meals"] > 40]
    rate = si.Means({"high": poorer["high"].mean()}, n=len(poorer), name="poorer")
    with pytest.warns(si.SurveyintWarning, match=r'constraints fail .* "poorer"'):
        found = fit(rate)
    assert any("constraints fail" in text for text in found.warnings)
    found = fit(rate, method="el1", reference=poorer.iloc[::10], reference_in_source=True)
    assert found.diagnostics.covariates.loc["meals", "pvalue"] < 1e-6


def test_reference_in_source_needs_one_source_that_can_hold_it():
    options = {"method": "el1", "reference": REFERENCE, "reference_in_source": True}
    with pytest.raises(si.InputError, match="Give n="):
        fit(si.Means({"high": 0.53}, se={"high": 0.01}), **options)
    with pytest.raises(si.InputError, match="cannot be part of"):
        fit(si.Means({"high": 0.53}, n=100), **options)
    with pytest.raises(si.InputError, match="needs one uncertain source"):
        fit(source(exact=False), source("high ~ ell", exact=False), **options)
    with pytest.warns(si.SurveyintWarning, match="taken as independent"):
        fit(si.Means({"high": 0.53}, se={"high": 1e-4}, n=500), **options)


def test_a_study_that_is_calibrated_to_the_source_is_refused():
    uncertain = source(exact=False)
    with pytest.raises(si.InputError, match="count it twice"):
        fit(uncertain, study=si.calibrate(si.Survey(STUDY), uncertain))


def test_a_reference_sample_of_few_psus_warns():
    clustered = si.Survey(schools("apiclus1"), weights="pw", psu="dnum")
    with pytest.warns(si.SurveyintWarning, match="only 14 degrees of freedom"):
        fit(method="el1", reference=clustered)


def test_separation_is_explained():
    with pytest.raises(si.ConvergenceError, match="separation"):
        fit(study=STUDY.assign(high=1 * (STUDY["meals"] < 40)))


def test_a_solver_that_is_cut_short_gives_no_numbers(monkeypatch):
    monkeypatch.setattr("surveyint.likelihood.constrained.saddle._ROUNDS", ((1e-3, 1e-4),))
    with pytest.raises(si.ConvergenceError, match="did not converge"):
        fit()


def test_a_covariate_that_only_the_source_has_is_noted():
    assert any('leaves out "mobility"' in note for note in fit(source("high ~ mobility")).notes)


def test_a_result_predicts_prints_and_pickles():
    found = fit(method="el1", reference=REFERENCE)
    copy = pickle.loads(pickle.dumps(found))
    assert copy.summary() == found.summary()
    assert "reference_sd" in repr(copy.diagnostics)
    row, (intercept, meals, ell) = STUDY[STUDY["stype"] == "E"].head(1), found.params[:3]
    eta = intercept + meals * row["meals"] + ell * row["ell"]
    np.testing.assert_allclose(found.predict(row), 1 / (1 + np.exp(-eta)))
