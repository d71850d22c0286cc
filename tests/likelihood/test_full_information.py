"""The estimates: reference values, the paper's own equations, and identities."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import surveyint as si
from surveyint.simulation import SimpleRandom, Stratified

SCHOOLS = 'I(`sch.wide` == "Yes") ~ meals + ell'
ESTIMATORS = ["EXP", "SMEAR", "FIMLE"]
# For identities, which hold whether or not a sample happens to disagree with its population.
any_sample = pytest.mark.filterwarnings("ignore:The survey disagrees")


def population(seed, size=4000, model=(-3, 1)):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": random.lognormal(size=size), "u": random.normal(size=size)})
    frame["g"] = random.choice(["a", "b", "c"], size)
    frame["y"] = 1 * (random.random(size) < expit(model[0] + model[1] * frame["x"]))
    return frame


def draw(units, case_control, seed=1):
    sampler = Stratified(units, "y", 100) if case_control else SimpleRandom(units, 200)
    return sampler.draw(np.random.default_rng(seed))


def fit(estimator, survey, units, formula="y ~ x", columns=("x",), **options):
    means = {
        c: units[c].value_counts(normalize=True) if c == "g" else units[c].mean() for c in columns
    }
    known = {"EXP": {}, "SMEAR": {"means": means}, "FIMLE": {"register": units}}[estimator]
    return si.full_information_logit(
        survey, formula, total=units["y"].sum(), size=len(units), **known, **options
    )


@pytest.mark.parametrize(
    ("estimator", "params", "bse"),
    [
        ("EXP", [1.5532656, 0.0035246991, -0.0068309955], [0.2739, 0.00865, 0.013147]),
        ("SMEAR", [1.5539235, 0.0035283034, -0.0068348707], [0.27264, 0.0086564, 0.013149]),
        ("FIMLE", [1.5537749, 0.0035273723, -0.006833372], [0.27286, 0.0086563, 0.013148]),
    ],
)
def test_schools_match_an_independent_implementation(estimator, params, bse):
    survey = si.Survey(si.datasets.load("apistrat"), weights="pw", strata="stype", fpc="fpc")
    schools = si.datasets.load("apipop")
    known = {"SMEAR": {"means": schools[["meals", "ell"]].mean()}, "FIMLE": {"register": schools}}
    result = si.full_information_logit(
        survey, SCHOOLS, total=5122, size=6194, **known.get(estimator, {})
    )
    assert_allclose(result.params, params, rtol=1e-6)
    assert_allclose(result.bse, bse, rtol=1e-4)
    assert estimator in result.method
    assert result.diagnostics.estimator == estimator
    alone = survey.glm(SCHOOLS, family="binomial")
    assert_allclose(result.baseline.params, alone.params)
    assert_allclose(result.baseline.bse, alone.bse)


class Paper:
    """The paper's notation, for one population and one sample."""

    def __init__(self, estimator, case_control):
        units = population(3)
        survey = draw(units, case_control)
        self.beta = fit(estimator, survey, units, case_control=case_control).params.to_numpy()
        self.x, self.y = survey.data["x"].to_numpy(), survey.data["y"].to_numpy()
        self.x_r = units["x"].drop(survey.data.index).to_numpy()
        self.t_y, self.N, self.n = units["y"].sum(), len(units), len(self.y)
        self.t_ry = self.t_y - self.y.sum()
        self.N_d, self.n_d = np.array([self.N - self.t_y, self.t_y]), np.bincount(self.y)
        self.sample_score = self.x @ (self.y - self.pi(self.x))

    def pi(self, x):
        return expit(self.beta[0] + self.beta[1] * x)

    def pi_r(self, x):
        left = (self.N_d - self.n_d) / self.N_d
        return left[1] * self.pi(x) / (left[1] * self.pi(x) + left[0] * (1 - self.pi(x)))


def test_fimle_solves_equations_2():
    s = Paper("FIMLE", case_control=False)
    pi = s.pi(s.x_r)
    b = np.exp((pi.sum() - s.t_ry) / (pi * (1 - pi)).sum())
    sc1 = s.t_y - s.pi(s.x).sum() - pi.sum()
    sc2 = s.sample_score - (s.x_r * pi * (1 - 1 / (1 + (1 - pi) * (b - 1)))).sum()
    assert_allclose([sc1, sc2], 0, atol=1e-8)


@pytest.mark.parametrize("estimator", ["EXP", "SMEAR"])
def test_smearing_solves_equations_4(estimator):
    s = Paper(estimator, case_control=False)
    z = s.x + (s.x_r.mean() - s.x.mean() if estimator == "SMEAR" else 0)
    pi, k = s.pi(z), (s.N - s.n) / s.n
    b = np.exp((pi.sum() - s.t_ry / k) / (pi * (1 - pi)).sum())
    sc1 = s.t_y - s.pi(s.x).sum() - k * pi.sum()
    sc2 = s.sample_score - k * (z * pi).sum() + k * (z * pi / (1 + (1 - pi) * (b - 1))).sum()
    assert_allclose([sc1, sc2], 0, atol=1e-8)


def test_case_control_fimle_solves_equations_2a_and_5():
    s = Paper("FIMLE", case_control=True)
    pi, pi_r = s.pi(s.x_r), s.pi_r(s.x_r)
    b = np.exp((pi_r.sum() - s.t_ry) / (pi_r * (1 - pi_r)).sum())
    sc1 = s.t_y - s.pi(s.x).sum() - pi.sum()
    sc2 = s.sample_score + (s.x_r * pi_r / (1 + (1 - pi_r) * (b - 1))).sum() - s.x_r @ pi
    assert_allclose([sc1, sc2], 0, atol=1e-8)


@pytest.mark.parametrize("estimator", ["EXP", "SMEAR"])
def test_case_control_smearing_solves_equations_6(estimator):
    s = Paper(estimator, case_control=True)
    lam = (s.N_d - s.n_d) / (s.N - s.n)
    means = np.array([s.x[s.y == d].mean() for d in (0, 1)])
    variances = np.array([s.x[s.y == d].var(ddof=1) for d in (0, 1)]) / s.n_d
    delta = lam * variances / (lam**2 @ variances) * (s.x_r.mean() - lam @ means)
    z, k = s.x + delta[s.y] * (estimator == "SMEAR"), ((s.N_d - s.n_d) / s.n_d)[s.y]
    pi, pi_r = s.pi(z), s.pi_r(z)
    b = np.exp((k @ pi_r - s.t_ry) / (k @ (pi_r * (1 - pi_r))))
    sc1 = s.t_y - s.pi(s.x).sum() - k @ pi
    sc2 = s.sample_score - k @ (z * pi) + k @ (z * pi_r / (1 + (1 - pi_r) * (b - 1)))
    assert_allclose([sc1, sc2], 0, atol=1e-8)


@any_sample
@given(st.integers(0, 10**6), st.sampled_from([(-3, 1), (-5, 2), (-5, 1)]), st.booleans())
def test_fimle_predicts_the_known_count_over_the_register(seed, model, case_control):
    units = population(seed, model=model)
    survey = draw(units, case_control, seed)
    result = fit("FIMLE", survey, units, "y ~ x + u", case_control=case_control)
    assert result.predict(units).sum() == pytest.approx(units["y"].sum(), rel=1e-9)


@any_sample
@given(st.sampled_from(ESTIMATORS), st.booleans(), st.floats(-6, 6), st.floats(-3, 3))
def test_units_of_covariates_and_weights_do_not_matter(estimator, case_control, power, scale):
    units = population(4)
    survey = draw(units, case_control)
    plain = fit(
        estimator, si.Survey(survey.data, weights="_weight"), units, case_control=case_control
    )
    data = survey.data.assign(x=survey.data["x"] * 10**power, w=survey.weights * 10**scale)
    units["x"] *= 10**power
    other = fit(estimator, si.Survey(data, weights="w"), units, case_control=case_control)
    assert_allclose(other.params * [1, 10**power], plain.params, rtol=1e-7)
    assert_allclose(other.bse * [1, 10**power], plain.bse, rtol=1e-5)


@pytest.mark.parametrize("case_control", [False, True])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_coding_moves_predictions_by_a_sliver_of_their_error(estimator, case_control):
    """The paper's equations depend a little on where x = 0 is; a year must not magnify that."""
    units = population(5).eval("year = 2000 + u")
    survey = draw(units, case_control)
    codings = {
        "y ~ x + u + g": ("x", "u", "g"),
        "y ~ x + year + g": ("x", "year", "g"),
        "y ~ 0 + g + x + u": ("x", "u", "g"),
    }
    plain, year, no_intercept = (
        fit(estimator, survey, units, *coding, case_control=case_control).predict_interval(
            units[:50]
        )
        for coding in codings.items()
    )
    assert_allclose(year, no_intercept, rtol=1e-6)
    assert (abs(year["estimate"] - plain["estimate"]) < 0.05 * plain["se"] + 1e-9).all()


@pytest.mark.parametrize("estimator", ["EXP", "FIMLE"])
def test_an_offset_takes_over_part_of_a_coefficient(estimator):
    units = population(6)
    survey = draw(units, False)
    plain = fit(estimator, survey, units)
    moved = fit(estimator, survey, units, "y ~ x + offset(0.25 * x)")
    assert_allclose(moved.params + np.array([0, 0.25]), plain.params, rtol=1e-9)
    assert_allclose(moved.bse, plain.bse, rtol=1e-6)


@any_sample
def test_smearing_reaches_a_distant_root_and_says_that_it_is_distant():
    """In this sample, Newton's method alone does not get there from EXP's root."""
    random = np.random.default_rng(47)
    x = random.lognormal(0, 2, 5000)
    units = pd.DataFrame({"x": x, "y": 1 * (random.random(5000) < expit(-6 + 0.5 * x))})
    survey = SimpleRandom(units, 200).draw(random)
    with pytest.warns(si.SurveyintWarning, match="smearing moves the log odds"):
        result = fit("SMEAR", survey, units)
    delta = units["x"].drop(survey.data.index).mean() - survey.data["x"].mean()
    shifted = survey.data.assign(x=survey.data["x"] + delta)
    expected = result.predict(survey.data).sum() + 24 * result.predict(shifted).sum()
    assert expected == pytest.approx(units["y"].sum())


def test_a_model_of_the_intercept_alone_is_the_known_log_odds():
    survey = draw(population(6), False)
    result = si.full_information_logit(survey, "y ~ 1", total=900, size=4000, total_se=30)
    assert result.params.item() == pytest.approx(logit(900 / 4000))
    assert result.bse.item() == pytest.approx(30 / (900 * (1 - 900 / 4000)))


@pytest.mark.parametrize("rare", [0, 1])
def test_a_register_and_every_case_give_the_census_fit(rare):
    units = population(7, model=(-5, 1))
    units["y"] = units["y"] if rare else 1 - units["y"]
    sizes = {rare: int((units["y"] == rare).sum()), 1 - rare: 300}
    survey = Stratified(units, "y", sizes).draw(np.random.default_rng(0))
    result = fit("FIMLE", survey, units, "y ~ x + g", case_control=True)
    census = si.Survey(units).glm("y ~ x + g", family="binomial")
    assert_allclose(result.params, census.params, rtol=1e-8)
    assert_allclose(result.bse, 0, atol=1e-8)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_controls_drawn_with_unequal_probabilities_leave_no_bias(estimator):
    random = np.random.default_rng(8)
    units = pd.DataFrame({"x": random.normal(size=100_000)})
    units["y"] = 1 * (random.random(len(units)) < expit(-2 + units["x"]))
    units["p"] = np.where(units["y"], 0.3, np.where(units["x"] > 0, 0.2, 0.02))
    survey = si.Survey(
        units[random.random(len(units)) < units["p"]], probabilities="p", poisson=True
    )
    result = fit(estimator, survey, units, case_control=True, target="model")
    assert (abs(result.params - [-2, 1]) < 3 * result.bse).all()
    assert (result.bse < 0.03).all()


def test_case_control_needs_no_weights_if_the_size_is_given():
    units = population(9)
    survey = draw(units, True)
    weighted = si.full_information_logit(survey, "y ~ x", total=units["y"].sum(), case_control=True)
    assert weighted.diagnostics.size == pytest.approx(len(units))
    assert_allclose(fit("EXP", survey.data, units, case_control=True).params, weighted.params)


@pytest.mark.parametrize("case_control", [False, True])
def test_rows_without_a_weight_or_a_value_count_for_nothing(case_control):
    units = population(10)
    data = draw(units, case_control).data.reset_index(drop=True)
    clean = fit("SMEAR", si.Survey(data[4:], weights="_weight"), units, case_control=case_control)
    data.loc[:1, "_weight"], data.loc[2:3, "x"] = 0.0, np.nan
    survey = si.Survey(data.sample(frac=1, random_state=0).convert_dtypes(), weights="_weight")
    result = fit("SMEAR", survey, units, case_control=case_control)
    assert_allclose(result.params, clean.params, rtol=1e-9)
    assert result.excluded == {"zero weight": 2, "outside the domain": 0, "missing value": 2}
    assert any("missing value" in note for note in result.notes)
    options = {"total": units["y"].sum(), "case_control": case_control}
    size = si.full_information_logit(survey, "y ~ x", **options).diagnostics.size
    assert size == pytest.approx(data["_weight"].sum())


def test_means_may_be_spelt_as_terms_as_r_does_or_as_a_survey_gives_them():
    units = population(11)
    survey, shares = draw(units, False), units["g"].value_counts(normalize=True)
    expected = fit("SMEAR", survey, units, "y ~ x + g", ("x", "g")).params
    for means in (
        {"g[T.c]": shares["c"], "g[T.b]": shares["b"], "x": units["x"].mean()},
        {"(Intercept)": 1, "x": units["x"].mean(), "gb": shares["b"], "gc": shares["c"]},
        si.Survey(units).mean(["g", "x"]).params,
    ):
        known = {"total": units["y"].sum(), "size": len(units), "means": means}
        assert_allclose(si.full_information_logit(survey, "y ~ x + g", **known).params, expected)


def write_parquet_folder(units, folder):
    for level, part in units.groupby("g"):
        part.to_parquet(folder / f"{level}.parquet")
    return folder


def write_csv(units, folder):
    units.to_csv(folder / "register.csv", index=False)
    return str(folder / "register.csv")


@pytest.mark.parametrize("write", [write_parquet_folder, write_csv])
def test_a_register_on_disk_gives_what_the_frame_gives(write, tmp_path):
    units = population(12)
    survey, formula = draw(units, False), "y ~ center(x) + g + u"
    expected = fit("FIMLE", survey, units, formula)
    register = write(units.drop(columns="y"), tmp_path)
    result = si.full_information_logit(survey, formula, total=units["y"].sum(), register=register)
    assert_allclose(result.params, expected.params, rtol=1e-9)
    assert_allclose(result.cov_params(), expected.cov_params(), rtol=1e-7)
    assert result.diagnostics.passes <= 7


def test_a_cluster_gives_what_this_machine_gives(tmp_path):
    distributed = pytest.importorskip("distributed")
    units = population(12)
    survey, register = draw(units, False), write_parquet_folder(units, tmp_path)
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=1, scheduler_port=0, **loopback) as client:
        result = si.full_information_logit(
            survey, "y ~ x + g", total=units["y"].sum(), register=register, client=client
        )
    assert_allclose(result.params, fit("FIMLE", survey, units, "y ~ x + g").params, rtol=1e-9)


def test_a_result_can_be_pickled_with_its_diagnostics():
    units = population(13)
    result = fit("FIMLE", draw(units, False), units, target="model")
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary() == result.summary()
    assert copy.diagnostics.information.equals(result.diagnostics.information)
