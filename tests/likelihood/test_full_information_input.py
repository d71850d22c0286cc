"""Bad input gets an error that names its cause, and doubtful input a warning."""

import numpy as np
import pandas as pd
import pytest

import surveyint as si

FORMULA = "met ~ meals + stype"
SHARES = {"E": 0.714, "H": 0.122, "M": 0.164}
MEANS = {"meals": 48.0, "stype": SHARES}


@pytest.fixture(scope="module")
def data():
    frame = si.datasets.load("apistrat")
    return frame.assign(met=frame["sch.wide"] == "Yes")


@pytest.fixture(scope="module")
def schools():
    return si.datasets.load("apipop")


def fit(data, formula=FORMULA, **options):
    survey = si.Survey(data, weights="pw", strata="stype", fpc="fpc")
    return si.full_information_logit(survey, formula, **{"total": 5122} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "meals ~ ell"}, 'must be binary, but "meals"'),
        ({"formula": "I(meals / 100) ~ ell"}, "must be binary"),
        ({"formula": "stype ~ ell"}, "must have two"),
        ({"formula": "met ~ 0 + meals"}, "this model has none"),
        ({"formula": "met ~ meals + I(2 * meals)"}, "collinear"),
        ({"total": 151}, "the sample alone has 152 cases"),
        ({"total": 0.83}, "not their share"),
        ({"total": 155}, "by its weights .* more cases"),
        ({"total": 6150, "size": 6194}, "leaves 44 non-cases, but the sample alone has 48"),
        ({"total": 7000}, "leaves 0 non-cases.*weights sum to 6,19"),
        ({"total": "5122"}, "total must be a finite number"),
        ({"total": np.nan}, "total must be a finite number"),
        ({"total": 160, "size": 200}, "larger than the sample's 200 rows"),
        ({"size": -1}, "size must be positive"),
        ({"total_se": -1}, "total_se cannot be negative"),
        ({"target": "census"}, "target cannot be"),
        ({"case_control": "met"}, "True or False"),
        ({"means_se": {"meals": 1}}, "needs means="),
        ({"client": object()}, "needs register="),
        ({"means": MEANS, "register": "schools.csv"}, "not both"),
        ({"means": [48.0]}, "must map each name"),
        ({"means": {}}, "no value for"),
        ({"means": {"meals": 48.0}}, r'no value for "stype\[T.H\]", "stype\[T.M\]"'),
        ({"means": MEANS | {"ell": 22.9}}, '"ell" is not in the model'),
        ({"means": MEANS | {"stypeH": 0.122}}, "twice"),
        ({"means": MEANS | {"Intercept": 2}}, "intercept is a constant"),
        ({"means": MEANS | {"meals": 480.0}}, "run from 0 to 100"),
        ({"means": MEANS | {"stype": SHARES | {"Z": 0.1}}}, 'level "Z"'),
        ({"means": MEANS | {"stype": SHARES | {"E": 0.5}}}, "must sum to 1"),
        ({"means": MEANS | {"stype": {"H": 0.5, "M": 0.6}}}, "leaves none"),
        ({"means": MEANS, "means_se": {"meals": 1.0}}, "give 0 if it is exact"),
        ({"means": MEANS, "means_se": MEANS | {"meals": -1}}, "cannot be negative"),
        ({"formula": "met ~ center(meals)", "means": {"center(meals)": 0}}, "depends on constants"),
        ({"formula": "met ~ 1", "means": {}}, "no covariate"),
    ],
)
def test_bad_arguments_are_named(data, options, message):
    with pytest.raises(si.InputError, match=message):
        fit(data, **options)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: r.groupby("stype").head(50), "200 rows, but the register has 150 rows"),
        (lambda r: r.drop(columns="meals"), "the register: .*meals"),
        (lambda r: r.replace({"stype": {"M": "Z"}}), 'the register: "stype" has the level "Z"'),
        (lambda r: r[r["stype"] != "E"], 'level "E" of "stype", but no row of the register'),
        (lambda r: r.assign(meals=r["meals"].mask(r.index == 7)), '"meals" is missing in row 7'),
        (lambda r: r.assign(meals="many"), '"meals" holds text'),
        (lambda r: r.assign(stype=1.0), '"stype" holds numbers'),
        (lambda r: r[:0], "the register: .*no rows"),
        (lambda r: [1, 2], "the register: .*not list"),
    ],
)
def test_a_bad_register_is_named(data, schools, spoil, message):
    with pytest.raises(si.InputError, match=message):
        fit(data, register=spoil(schools))


def test_a_size_that_is_not_the_register_s_is_refused(data, schools):
    with pytest.raises(si.InputError, match="size is 6,000, but the register has 6,194"):
        fit(data, register=schools, size=6000)


@pytest.mark.parametrize("case_control", [False, True])
def test_a_sample_without_weights_needs_the_size(data, case_control):
    with pytest.raises(si.InputError, match="give size="):
        si.full_information_logit(data, FORMULA, total=5122, case_control=case_control)


@pytest.mark.parametrize("case_control", [False, True])
def test_separation_names_the_term(data, case_control):
    separated = data.assign(met=data["met"] & (data["stype"] != "H"))
    with pytest.raises(si.ConvergenceError, match=r"separation .*stype\[T.H\]"):
        fit(separated, case_control=case_control)


def test_a_sample_without_a_case_is_separated(data):
    with pytest.raises(si.ConvergenceError, match=r"separation .* has no case"):
        fit(data.assign(met=False))


def test_a_total_that_the_survey_contradicts_is_flagged(data):
    with pytest.warns(si.SurveyintWarning, match='disagrees .* "share of cases"'):
        result = fit(data, total=4200, size=6194)
    assert len(result.warnings) == 1


def test_rounded_shares_of_the_strata_raise_no_doubt(data):
    assert fit(data, means=MEANS, size=6194).warnings == ()


def test_a_register_in_other_units_is_flagged(data, schools):
    with pytest.warns(si.SurveyintWarning, match='disagrees .* "meals"'):
        fit(data, register=schools.assign(meals=schools["meals"] / 100))


def test_a_poor_saddlepoint_is_flagged(data):
    """The model expects about 12 non-cases among the 50 schools left, and the total leaves 1."""
    with pytest.warns(si.SurveyintWarning) as caught:
        si.full_information_logit(data, FORMULA, total=201, size=250)
    assert any("saddlepoint" in str(each.message) for each in caught)


def test_many_missing_values_are_flagged(data):
    with pytest.warns(si.SurveyintWarning, match="Rows with a missing value hold"):
        fit(data.assign(meals=data["meals"].mask(data.index % 4 == 0)))


def test_a_register_is_compared_in_the_surveys_order_of_levels(data, schools):
    ordered = data.assign(stype=pd.Categorical(data["stype"], ["E", "M", "H"], ordered=True))
    found = fit(ordered, 'met ~ meals + I(stype >= "M")', register=schools)
    expected = fit(data, 'met ~ meals + I(stype != "E")', register=schools)
    np.testing.assert_allclose(found.params, expected.params, rtol=1e-9)
