"""What a result offers."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import surveyint as si
from tests.oracle import cases


@pytest.fixture(scope="module")
def fit():
    return si.calibrate(cases.survey(), *cases.uncertain_sources()).glm("y ~ x + g")


def test_the_baseline_is_the_survey_alone(fit):
    alone = cases.survey().glm("y ~ x + g")
    cases.assert_same(fit.baseline, alone)
    np.testing.assert_allclose(fit.to_frame()["gain"], (alone.bse / fit.bse) ** 2)
    assert alone.baseline is alone


def test_a_result_cannot_be_changed(fit):
    before = fit.to_frame()
    params, covariance = fit.params, fit.cov_params()
    params.iloc[0] = covariance.iloc[0, 0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.df = 1
    assert fit.to_frame().equals(before)


def test_a_result_survives_pickling_with_its_baseline():
    survey = si.calibrate(cases.survey(), cases.exact_totals())
    for result in (survey.estimate(lambda t, d: d["y"] - t[0], 0), survey.quantile("y", 0.5)):
        assert pickle.loads(pickle.dumps(result)).to_frame().equals(result.to_frame())


def test_the_summary_shows_each_estimate_beside_the_survey_only_one(fit):
    lines = fit.summary().splitlines()
    assert lines[3].split() == [
        "estimate",
        "se",
        "lower",
        "upper",
        "survey",
        "alone",
        "its",
        "se",
        "gain",
    ]
    shown = [float(cell.rstrip("x")) for cell in lines[5].split()[1:]]
    assert shown == pytest.approx(fit.to_frame().loc["x"].iloc[:7].tolist(), abs=0.006)


def test_users_text_stays_text():
    data = cases.sample().assign(g=lambda d: d["g"].replace({"b": "<b>\x1b[31m"}))
    result = cases.survey(data=data).mean("g")
    assert "<b>" not in result._repr_html_()
    assert "&lt;b&gt;" in result._repr_html_()
    assert "\x1b" not in result.summary()


def test_prediction_uses_the_fits_own_constants_and_levels():
    data = cases.sample()
    fit = cases.survey().glm("y ~ scale(x) + bs(z, df=4) + g + gappy")
    fitted = fit.predict(data)
    assert fitted.isna().equals(data["gappy"].isna())
    assert np.nansum(data["w"] * (data["y"] - fitted)) == pytest.approx(0, abs=1e-7)
    assert fit.predict(data.iloc[[5]]).item() == pytest.approx(fitted[5])
    with pytest.raises(si.InputError, match='"g" has the level "z"'):
        fit.predict(data.assign(g="z"))


def test_prediction_by_group_uses_each_groups_fit():
    new = pd.DataFrame({"x": [1.0, 1.0], "g": ["b", "unseen"]})
    predicted = cases.survey().glm("y ~ x", by="g").predict(new)
    assert predicted[0] == pytest.approx(cases.survey().glm("y ~ x", where="g == 'b'").params.sum())
    assert np.isnan(predicted[1])


def test_a_wald_test_of_one_term_is_its_t_test(fit):
    assert fit.wald_test("x").pvalue == pytest.approx(fit.pvalues["x"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.conf_int(95), "between 0 and 1"),
        (lambda fit: fit.wald_test("xx"), 'Did you mean "x"'),
        (lambda fit: fit.contrast({"g": 1}), "names 2 estimates"),
        (lambda fit: cases.survey().mean("g").wald_test("g"), "only 2 directions"),
        (lambda fit: cases.survey().mean("y").predict(cases.sample()), "only a regression"),
    ],
)
def test_a_faulty_request_is_refused(fit, call, message):
    with pytest.raises(si.InputError, match=message):
        call(fit)
