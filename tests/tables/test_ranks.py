"""Comparisons such as `stype >= "M"`, whose meaning depends on the order of the levels."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import surveyint as si

ORDER = ["E", "M", "H"]
PLAIN = si.datasets.load("apisrs").assign(high=lambda d: 1 * (d["api00"] > 650))
ORDERED = PLAIN.assign(stype=pd.Categorical(PLAIN["stype"], ORDER, ordered=True))
BY_RANK, BY_NAME = 'high ~ I(stype >= "M")', 'high ~ I(stype != "E")'


@pytest.mark.parametrize("levels", [ORDER, ["H"]])
def test_a_prediction_keeps_the_order_that_the_model_was_fitted_with(levels):
    new = pd.DataFrame({"stype": levels})
    expected = si.Survey(PLAIN).glm(BY_NAME).predict(new)
    assert_allclose(si.Survey(ORDERED).glm(BY_RANK).predict(new), expected)


def test_a_level_outside_that_order_is_refused():
    with pytest.raises(si.InputError, match='"K" has no place'):
        si.Survey(ORDERED).glm(BY_RANK).predict(pd.DataFrame({"stype": ["K", "M"]}))


def test_a_reference_sample_is_compared_in_the_studys_order():
    source = si.Means({"high": 0.53}, exact=True)
    options = {"method": "el1", "reference": si.datasets.load("apipop").iloc[::15]}
    expected = si.constrained_ml(PLAIN, BY_NAME, source, **options)
    assert_allclose(si.constrained_ml(ORDERED, BY_RANK, source, **options).params, expected.params)


def test_two_columns_with_the_same_levels_are_compared_by_rank():
    data = ORDERED.assign(middle=pd.Categorical(["M"] * len(ORDERED), ORDER, ordered=True))
    found = si.Survey(data).mean("api00", where="stype >= middle")
    assert found.nobs == (PLAIN["stype"] != "E").sum()
