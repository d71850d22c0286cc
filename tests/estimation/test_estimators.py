"""Identities between the estimators, and their edge cases."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import surveyint as si
from tests.oracle import cases
from tests.oracle.cases import assert_same


@pytest.fixture(scope="module", params=["plain", "calibrated", "replicates"])
def survey(request):
    found = cases.survey()
    if request.param == "replicates":
        found = found.with_replicates("jackknife")
    return found if request.param == "plain" else si.calibrate(found, *cases.uncertain_sources())


def test_a_domain_mean_is_a_ratio_a_coefficient_and_a_root(survey):
    mean = survey.mean("y", by="g")
    assert_same(survey.glm("y ~ 0 + g"), mean)
    assert_same(survey.glm("y ~ 1", by="g"), mean)
    assert_same(survey.estimate(lambda theta, d: d["y"] - theta[0], 0, by="g"), mean, 1e-7)
    np.testing.assert_allclose(survey.glm("y ~ 1", by="g").cov_params(), mean.cov_params())
    assert survey.mean("y", where="g == 'b'").bse.item() == pytest.approx(mean.bse["b", "y"])
    ratio = survey.estimate(lambda theta, d: d["k"] - theta[0] * d["t"], {"rate": 1})
    assert_same(ratio, survey.ratio("k", "t"), 1e-7)


def test_the_users_own_logistic_score_gives_the_regression(survey):
    def score(beta, d):
        residual = d["b"] - 1 / (1 + np.exp(-beta[0] - beta[1] * d["gappy"]))
        return np.column_stack([residual, residual * d["gappy"]])

    own, fit = survey.estimate(score, [0, 0]), survey.glm("b ~ gappy", family="binomial")
    assert_same(own, fit, 1e-6)
    assert own.excluded == fit.excluded


def test_two_equations_for_one_mean_give_generalised_least_squares():
    data = cases.sample().assign(other=lambda d: d["m"] + 7.9)
    survey = cases.survey("stratified", data)
    means = survey.mean(["y", "other"])
    both = survey.estimate(lambda theta, d: d[["y", "other"]] - theta[0], 1.0)
    precision = np.linalg.inv(means.cov_params()).sum(axis=0)
    assert both.params.item() == pytest.approx(precision @ means.params / precision.sum(), rel=1e-4)
    assert both.bse.item() == pytest.approx(precision.sum() ** -0.5, rel=1e-2)


def test_equations_that_cannot_all_hold_draw_a_warning():
    with pytest.warns(si.SurveyintWarning, match="cannot all hold"):
        cases.survey("stratified").estimate(
            lambda theta, d: d[["z", "t"]] - [theta[0], theta[0] + 1.3], 1.0
        )


@pytest.mark.parametrize(
    ("equations", "start", "error", "message"),
    [
        (lambda t, d: d["y"] - t[0], [0, 0], si.InputError, "1 equations cannot fix 2"),
        (lambda t, d: d[["y", "x"]] - t[0], [0, 0], si.InputError, "do not determine"),
        (lambda t, d: t, [0], si.InputError, "a row for each"),
        (lambda t, d: np.log(d["y"] - t[0]), [11], si.InputError, "start undefined"),
        (lambda t, d: d["y"] + t[0] ** 2, [1], si.ConvergenceError, "no solution"),
    ],
)
def test_faulty_equations_give_no_numbers(equations, start, error, message):
    with pytest.raises(error, match=message):
        cases.survey().estimate(equations, start)


def test_a_joint_distribution_function_is_the_mean_of_an_indicator():
    data = cases.sample().assign(both=lambda d: (d["y"] <= 11) & (d["z"] <= 0.5))
    joint = cases.survey(data=data).cdf(["y", "z"], [11, 0.5])
    assert_same(joint, cases.survey(data=data).mean("both"))
    assert list(joint.params.index) == ["y <= 11 & z <= 0.5"]


def test_a_quantile_is_the_smallest_value_that_reaches_its_share():
    survey = si.Survey(pd.DataFrame({"y": np.arange(1, 101), "w": 0.1}), weights="w")
    assert survey.quantile("y", [0.3, 0.301, 0.5]).params.tolist() == [30, 31, 50]


def test_quantiles_by_group_are_those_of_each_domain(survey):
    grouped = survey.quantile("y", [0.4, 0.5], by="g").to_frame().loc["b"]
    alone = survey.quantile("y", [0.4, 0.5], where="g == 'b'").to_frame()
    np.testing.assert_allclose(grouped, alone)


def test_a_quantile_at_the_edge_has_no_interval_and_says_so():
    with pytest.warns(si.SurveyintWarning, match="too near the end"):
        result = cases.survey().quantile("y", 1)
    assert result.conf_int().isna().all(axis=None)


def test_many_domains_on_unclustered_rows_equal_each_domain_alone():
    data = cases.sample().assign(cell=lambda d: d["row"] % 45)
    survey = si.calibrate(si.Survey(data, weights="w", strata="half"), cases.exact_totals())
    cells = survey.mean("y", by="cell")
    assert cells.bse[7, "y"] == pytest.approx(survey.mean("y", where="cell == 7").bse.item())


def test_a_domain_inside_one_psu_has_no_interval_and_says_why(survey):
    with pytest.warns(si.SurveyintWarning) as caught:
        result = survey.mean("y", where="cluster == 12")
    assert "lie in one PSU" in str(caught[-1].message)
    assert result.params.notna().all()
    assert result.bse.isna().all()
    assert result.conf_int().isna().all(axis=None)


def test_more_coefficients_than_degrees_of_freedom_leave_estimates_without_intervals():
    with pytest.warns(si.SurveyintWarning, match="design gives 3 .* take 3"):
        fit = cases.survey().glm("y ~ x + z + t", where="stratum == 1")
    assert fit.params.notna().all()
    assert fit.conf_int().isna().all(axis=None)
    assert fit.pvalues.isna().all()


def test_an_offset_may_be_an_argument_or_a_term():
    survey = cases.survey(data=cases.sample().assign(**{"log t": lambda d: np.log(d["t"])}))
    expected = survey.glm("k ~ x + offset(log(t))", family="poisson")
    for offset in ("log(t)", "log t"):
        assert_same(survey.glm("k ~ x", family="poisson", offset=offset), expected)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize(("level", "term"), [("c", r"g\[T.c\]"), ("a", r"g\[T.[bc]\]")])
def test_separation_names_its_term(link, level, term):
    data = cases.sample().assign(b=lambda d: d["b"].where(d["g"] != level, 0))
    with pytest.raises(si.ConvergenceError, match=f'separation.*by "{term}"') as caught:
        cases.survey(data=data).glm("b ~ x + g", family="binomial", link=link)
    assert '"x"' not in str(caught.value)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("I(x > 0) ~ x + z", "binomial"),
        ("I(k * (g != 'c')) ~ g", "poisson"),
        ("I(0 * b) ~ x", "binomial"),
    ],
)
def test_other_kinds_of_separation_give_no_numbers(formula, family):
    with pytest.raises(si.ConvergenceError, match="separation"):
        cases.survey().glm(formula, family=family)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ xx", {}, 'no column "xx". Did you mean "x"'),
        ("y ~ x + z + I(x - z)", {}, r'"I\(x - z\)" is a linear combination of "x", "z"'),
        ("y ~ g + stratum", {"by": "stratum"}, "collinear where stratum = 1"),
        ("y ~ g", {"where": "g == 'a'"}, 'only the level "a"'),
        ("y ~ x", {"where": "g == 'A'"}, 'no row has the value "A". Did you mean "a"'),
        ("y ~ x", {"where": "x"}, "not true or false"),
        ("y ~ x", {"where": [True, False]}, "324 true or false"),
        ("y ~ x", {"family": "binomial"}, "from 0 to 1"),
        ("x ~ z", {"family": "gamma"}, "must be positive"),
        ("g ~ x", {"family": "binomial"}, "must have two"),
        ("y ~ x", {"link": "probit"}, "no link 'probit'"),
        ("~ x", {}, "no response"),
    ],
)
def test_a_faulty_regression_is_refused_with_its_cause(formula, options, message):
    with pytest.raises(si.InputError, match=message):
        cases.survey().glm(formula, **options)


def test_a_misspelt_level_in_a_domain_draws_a_warning():
    with pytest.warns(si.SurveyintWarning, match='no row has the value "B"'):
        cases.survey().mean("y", where="g in ['a', 'B']")


def test_a_year_and_its_square_lose_no_accuracy():
    survey = cases.survey(data=cases.sample().assign(year=lambda d: d["x"] + 2010))
    raw = survey.glm("b ~ year + I(year ** 2)", family="binomial")
    centred = survey.glm("b ~ x + I(x ** 2)", family="binomial")
    assert raw.params.iloc[2] == pytest.approx(centred.params.iloc[2], rel=1e-7)
    assert raw.bse.iloc[2] == pytest.approx(centred.bse.iloc[2], rel=1e-7)


def test_a_fit_in_blocks_with_a_rare_level_equals_statsmodels():
    random, count = np.random.default_rng(0), 70_000
    data = pd.DataFrame(
        {"x": np.sort(random.normal(size=count)), "g": random.integers(14, size=count)}
    )
    data["y"] = 1 * (random.random(count) < 1 / (1 + np.exp(1 - data["x"])))
    data.loc[[1, 2, 3], ["g", "y"]] = [[99, 0], [99, 1], [99, 0]]
    for formula in ("y ~ x", "y ~ C(g) + x"):
        ours = si.Survey(data).glm(formula, family="binomial")
        theirs = smf.glm(formula, data, family=sm.families.Binomial()).fit(
            cov_type="HC0", tol=1e-12
        )
        np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-7)
        np.testing.assert_allclose(ours.bse * np.sqrt(1 - 1 / count), theirs.bse, rtol=1e-6)


def test_a_far_outlier_among_many_rows_still_solves_the_score_equations():
    random = np.random.default_rng(0)
    x = random.normal(size=70_000)
    y = random.poisson(np.exp(0.3 * x))
    x[1] = 5_000
    fit = si.Survey(pd.DataFrame({"x": x, "y": y})).glm("y ~ x", family="poisson")
    residuals = y - np.exp(fit.params["Intercept"] + fit.params["x"] * x)
    np.testing.assert_allclose([residuals.mean(), (residuals * x).mean()], 0, atol=1e-12)


FORMS = {
    "shuffled index": lambda d: d.set_axis(np.random.default_rng(0).permutation(len(d))),
    "repeated index": lambda d: d.set_axis(["same"] * len(d)),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow dtypes": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "categories": lambda d: d.astype({"g": "category", "stratum": "category", "psu": "category"}),
    "arrow table": pa.Table.from_pandas,
    "polars": pl.from_pandas,
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_the_frame_changes_nothing_and_is_not_changed(form):
    def run(data):
        survey = si.calibrate(cases.survey(data=data), cases.exact_totals(), *cases.exact_models())
        return survey.glm("y ~ gappy + g + C(half)", where="gappy > -1 and g != 'c'")

    data = FORMS[form](cases.sample())
    result, clean = run(data), run(cases.sample())
    assert_same(result, clean)
    assert result.params.index.equals(clean.params.index)
    assert data.equals(FORMS[form](cases.sample()))


def test_awkward_column_names_work_everywhere():
    data = cases.sample().rename(columns={"x": "sch.wide", "z": "household size", "g": "class"})
    fit = cases.survey(data=data).glm(
        "y ~ sch.wide + `household size` + class", where="`household size` > 0.1 and sch.wide < 2"
    )
    assert_same(fit, cases.survey().glm("y ~ x + z + g", where="z > 0.1 and x < 2"))
    assert list(fit.params.index[1:4]) == ["sch.wide", "household size", "class[T.b]"]


def test_later_changes_to_the_frame_do_not_reach_the_survey():
    data = cases.sample()
    survey, mask = cases.survey(data=data), data["z"] > 0.5
    data.loc[:, ["y", "w"]] = 1.0
    handed_out = survey.data
    handed_out.loc[:, "y"] = 2.0
    assert_same(survey.mean("y", where=mask), cases.survey().mean("y", where="z > 0.5"))


def test_a_mask_from_another_frame_is_refused():
    with pytest.raises(si.InputError, match="index"):
        cases.survey().mean("y", where=cases.sample().sort_values("x")["z"] > 0.5)
