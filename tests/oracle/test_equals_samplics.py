"""Our results beside those of samplics, wherever it has the estimator."""

import warnings

import numpy as np
import pandas as pd
import pytest

import surveyint as si
from tests.oracle import cases

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    samplics = pytest.importorskip("samplics")

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

PARAMETERS = {"mean": ["y"], "total": ["y"], "ratio": ["y", "t"]}


def assert_equal(ours, theirs):
    for values, expected in ((ours.params, theirs.point_est), (ours.bse, theirs.stderror)):
        expected = (
            [expected[key] for key in sorted(expected)] if isinstance(expected, dict) else expected
        )
        np.testing.assert_allclose(values, expected, rtol=1e-6)


@pytest.mark.parametrize("by", [None, "g"])
@pytest.mark.parametrize("parameter", PARAMETERS)
def test_linearization(parameter, by):
    data = cases.sample()
    theirs = samplics.TaylorEstimator(getattr(samplics.PopParam, parameter))
    theirs.estimate(
        y=data["y"],
        x=data["t"] if parameter == "ratio" else None,
        samp_weight=data["w"],
        stratum=data["stratum"],
        psu=data["cluster"],
        domain=data[by] if by else None,
    )
    assert_equal(
        getattr(cases.survey("one_stage"), parameter)(*PARAMETERS[parameter], by=by), theirs
    )


@pytest.mark.parametrize("parameter", PARAMETERS)
def test_jackknife_of_a_calibrated_survey(parameter):
    survey = cases.survey("one_stage").with_replicates("jackknife")
    survey = si.calibrate(survey, cases.exact_totals(), distance="raking")
    data = survey.data
    theirs = samplics.ReplicateEstimator(
        samplics.RepMethod.jackknife, getattr(samplics.PopParam, parameter)
    )
    theirs.estimate(
        y=data["y"],
        x=data["t"] if parameter == "ratio" else None,
        samp_weight=survey.weights,
        rep_weights=survey.replicate_weights,
        rep_coefs=survey.replicate_scales.to_numpy(),
        conservative=True,
    )
    assert_equal(getattr(survey, parameter)(*PARAMETERS[parameter]), theirs)


def test_linear_calibration_weights():
    data, (size, b, c, z) = cases.sample(), cases.recorded()["totals"]
    columns = pd.get_dummies(data["g"], dtype=float).assign(z=data["z"])
    control = {"a": size - b - c, "b": b, "c": c, "z": z}
    theirs = samplics.SampleWeight().calibrate(data["w"], columns.to_numpy(), control)
    ours = si.calibrate(cases.survey(), cases.exact_totals(), distance="linear")
    np.testing.assert_allclose(ours.weights, theirs, rtol=1e-9)


def test_raking_weights():
    data = cases.sample().assign(half=lambda frame: frame["half"].astype(str))
    margins = {"g": {"a": 2000, "b": 1150, "c": 750}, "half": {"0": 1800, "1": 2100}}
    theirs = samplics.SampleWeight().rake(
        data["w"],
        {name: data[name].to_numpy() for name in margins},
        margins,
        tol=1e-12,
        ctrl_tol=1e-12,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", si.SurveyintWarning)
        ours = si.calibrate(cases.survey(data=data), si.Totals(margins), distance="raking")
    np.testing.assert_allclose(ours.weights, theirs, rtol=1e-6)
