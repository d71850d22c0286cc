"""The estimates and their variances, against reference values and the papers' own formulas."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import surveyint as si
from tests.likelihood.constrained_formulas import (
    FULL,
    MODELS,
    TRUTH,
    assert_stationary,
    case_control_sample,
    columns,
    constraints,
    derivative,
    draw,
    log_likelihood,
    log_masses,
    model,
    reduced_fit,
    scores,
)


@pytest.fixture(scope="module")
def wilms(shared):
    data = pd.read_csv(shared / "nwtco.csv")
    data = data.assign(uh=data.histol == 2, ui=data.instit == 2, late=data.stage > 2)
    return data.assign(years=data.age / 12)[data["in.subcohort"]]


def wilms_fit(sample, **error):
    values = [-2.711374551, 1.577678267, 0.562424019, 0.118888377]
    coef = dict(zip(["Intercept", "ui", "late", "years"], values, strict=True))
    source = si.Summary("rel ~ ui + late + years", coef, family="binomial", **error)
    return si.constrained_ml(sample, "rel ~ uh + ui + late + years", source)


def test_wilms_tumour_with_an_exact_source(wilms):
    fit = wilms_fit(wilms, exact=True)
    assert_allclose(fit.params, [-2.7877097, 1.1940125, 0.6749396, 0.5752046, 0.1176537], atol=1e-6)
    assert_allclose(fit.bse, [0.0474, 0.390, 0.300, 0.0350, 0.00653], rtol=0.01)


def test_wilms_tumour_with_an_uncertain_source_agrees_with_gim(wilms):
    fit, errors = wilms_fit(wilms, n=3360), np.array([0.1033, 0.4069, 0.3415, 0.1029, 0.01693])
    gim = [-2.7728697, 1.1937132, 0.6452598, 0.5313790, 0.1132789]
    assert (np.abs(fit.params - gim) < errors / 10).all()
    assert_allclose(fit.bse, errors, rtol=0.1)


@pytest.mark.parametrize(
    ("link", "source_link"),
    [*((link, link) for link in MODELS), ("logit", "probit"), ("log", "identity")],
)
def test_cml_maximises_the_profile_likelihood(link, source_link):
    study, reduced = draw(0, 300, link), reduced_fit(link, source_link)
    fit = si.constrained_ml(study, FULL, si.Summary.from_fit(reduced, exact=True), **model(link))

    def profile(beta):
        rows = constraints(study, beta, reduced.params, link, source_link)
        return log_likelihood(study, beta, link) + log_masses(rows)

    assert_stationary(profile, fit.params)


def test_cml_penalises_an_uncertain_source_by_its_covariance():
    study, reduced = draw(0, 300), reduced_fit(rows=300)
    fit = si.constrained_ml(study, FULL, si.Summary.from_fit(reduced))
    precision = np.linalg.inv(reduced.cov_params())

    def profile(params):
        beta, gap = params[:3], params[3:] - reduced.params.to_numpy()
        masses = log_masses(constraints(study, beta, params[3:]))
        return log_likelihood(study, beta) + masses - gap @ precision @ gap / 2

    assert_stationary(profile, [*fit.params, *fit.diagnostics.benchmarks["achieved"]])
    assert (fit.gain[["Intercept", "x"]] > 1.5).all()


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_case_control_cml_solves_the_papers_pseudo_likelihood(link):
    study, reduced = case_control_sample(link), reduced_fit(link)
    source = si.Summary.from_fit(reduced, exact=True)
    fit = si.constrained_ml(study, FULL, source, link=link, case_control=True)

    def pseudo(params):
        """(6) of Chatterjee et al., in β, λ and the prevalence."""
        beta, multipliers, prevalence = params[:3], params[3:5], params[5]
        mean, rates = (
            MODELS[link][1](columns(study) @ beta),
            (150 / prevalence, 150 / (1 - prevalence)),
        )
        below = rates[0] * mean + rates[1] * (1 - mean)
        below -= 300 * constraints(study, beta, reduced.params, link) @ multipliers
        return log_likelihood(study, beta, link) - np.log(below).sum() + 150 * np.log(rates).sum()

    found = optimize.root(lambda params: derivative(pseudo, params), [*TRUTH, 0, 0, 0.4]).x
    assert_allclose([*fit.params, fit.diagnostics.prevalence], found[[0, 1, 2, 5]], atol=1e-5)


def test_a_known_prevalence_corrects_only_a_case_control_intercept():
    study = case_control_sample("logit")
    fit = si.constrained_ml(study, FULL, si.Means({"y": 0.01}, exact=True), case_control=True)
    plain = si.Survey(study).glm(FULL, family="binomial").params
    assert_allclose(fit.params, plain + np.array([special.logit(0.01), 0, 0]), atol=1e-6)
    assert_allclose(fit.bse[1:], fit.baseline.bse[1:], rtol=1e-5)
    assert np.isnan(fit.baseline.params["Intercept"])
    assert fit.diagnostics.compatibility["df"].tolist() == [0]


@pytest.mark.parametrize("link", MODELS)
def test_scml_maximises_the_likelihood_among_coefficients_that_meet_the_constraints(link):
    study, reference = draw(0, 300, link), draw(3, 400, link, -0.2)
    reduced = reduced_fit(link, correlation=-0.2)
    source = si.Summary.from_fit(reduced, exact=True)
    fit = si.constrained_ml(
        study, FULL, source, **model(link), method="scml", reference=reference[["x", "z"]]
    )
    found = optimize.minimize(
        lambda beta: -log_likelihood(study, beta, link) / 300,
        TRUTH,
        constraints={
            "type": "eq",
            "fun": lambda beta: constraints(reference, beta, reduced.params, link).mean(0),
        },
        tol=1e-13,
    )
    assert_allclose(fit.params, found.x, atol=1e-5)


@pytest.mark.parametrize("method", ["el1", "el2", "gmm"])
def test_reference_methods_optimise_han_and_lawless_criteria(method):
    study, reference, reduced = (
        draw(0, 300),
        draw(3, 100, correlation=0),
        reduced_fit(correlation=0),
    )
    source = si.Summary.from_fit(reduced)
    fit = si.constrained_ml(study, FULL, source, method=method, reference=reference)

    def criterion(beta):
        both = scores(study, beta), constraints(reference, beta, reduced.params)
        if method == "gmm":
            return sum(rows.sum(0) @ np.linalg.solve(rows.T @ rows, rows.sum(0)) for rows in both)
        own = log_likelihood(study, beta) if method == "el1" else log_masses(both[0])
        return own + log_masses(both[1])

    assert_stationary(criterion, fit.params)


@pytest.mark.parametrize(
    ("method", "in_source"), [("el1", False), ("el1", True), ("scml", False), ("scml", True)]
)
def test_reference_variances_are_the_papers(method, in_source):
    """(3.11) and (3.13) of Han and Lawless; without Ω in the bread, (9) of Chatterjee et al."""
    study, external = draw(0, 600), draw(1, 1500, correlation=0)
    reduced, reference = si.Survey(external).glm("y ~ x", family="binomial"), external.head(500)
    options = {"method": method, "reference": reference, "reference_in_source": in_source}
    fit = si.constrained_ml(study, FULL, si.Summary.from_fit(reduced), **options)

    beta, alpha, x = fit.params.to_numpy(), reduced.params.to_numpy(), columns(study)
    mean, rows = special.expit(x @ beta), constraints(reference, beta, alpha)
    information, scatter = (x.T * mean * (1 - mean)) @ x, rows.T @ rows
    in_beta = derivative(lambda b: constraints(reference, b, alpha).sum(0), beta)
    in_alpha = derivative(lambda a: constraints(reference, beta, a).sum(0), alpha)
    outside = (
        1 - 2 * in_source / 3
    ) * scatter + in_alpha @ reduced.cov_params().values @ in_alpha.T
    jacobian = np.block([[-information, in_beta.T], [in_beta, scatter * (method == "el1")]])
    bread, zeros = np.linalg.inv(jacobian), np.zeros((3, 2))
    expected = bread @ np.block([[information, zeros], [zeros.T, outside]]) @ bread
    assert_allclose(fit.bse, np.sqrt(expected.diagonal()[:3]), rtol=0.002)


def test_the_test_of_the_constraints_is_han_and_lawless_check():
    study, reference, reduced = draw(0, 3000), draw(3, 3000), reduced_fit(rows=20_000)
    source = si.Summary.from_fit(reduced, exact=True)
    fit = si.constrained_ml(study, FULL, source, method="el1", reference=reference)
    own, alpha = fit.baseline, reduced.params
    rows = constraints(reference, own.params, alpha)
    slopes = derivative(lambda b: constraints(reference, b, alpha).sum(0), own.params.to_numpy())
    variance = rows.T @ rows + slopes @ own.cov_params().to_numpy() @ slopes.T
    test = fit.diagnostics.compatibility.iloc[0]
    assert test["df"] == 2
    expected = rows.sum(0) @ np.linalg.solve(variance, rows.sum(0))
    assert test["statistic"] == pytest.approx(expected, rel=0.05)


def linear_example(beta, correlation, rows, seed):
    frame = draw(seed, rows, "identity", correlation)
    mean = columns(frame) @ beta[:3] + beta[3] * frame["x"] * frame["z"]
    return frame.assign(y=np.random.default_rng([seed, 1]).normal(mean))


@pytest.mark.filterwarnings("ignore:The constraints fail")
@pytest.mark.parametrize(
    ("beta", "ratios"),
    [
        ((0.5, -0.5, -0.5, 0.5), (0.68, 0.81, 0.97, 0.97)),
        ((0.5, -0.5, -0.2, 0.2), (0.4, 0.52, 0.93, 0.95)),
    ],
)
def test_el1_gains_what_han_and_lawless_work_out_for_a_linear_model(beta, ratios):
    """Their section 4.2, on samples that are large enough to stand for the limit."""
    study, reference = linear_example(beta, 0.5, 150_000, 0), linear_example(beta, 0.1, 50_000, 1)
    coef = {"Intercept": beta[0] + 0.1 * beta[3], "x": beta[1] + 0.1 * beta[2]}
    options = {"family": "gaussian", "method": "el1", "reference": reference}
    fit = si.constrained_ml(study, "y ~ x * z", si.Summary("y ~ x", coef, exact=True), **options)
    assert_allclose(fit.bse / fit.baseline.bse, ratios, atol=0.015)


def test_a_source_that_holds_the_reference_sample_can_beat_an_exact_one():
    """Figure 1 of Han and Lawless, at a correlation above 0.27."""
    study, external = (
        linear_example((1, 1, 1, 1), r, n, n) for r, n in ((0.5, 6000), (0.7, 10_000))
    )
    options = {"method": "el1", "reference": external.head(2000), "reference_in_source": True}
    reduced = si.Survey(external).glm("y ~ x")
    uncertain, exact = (
        si.constrained_ml(study, "y ~ x * z", source, family="gaussian", **options).bse
        for source in (si.Summary.from_fit(reduced, exact=each) for each in (False, True))
    )
    assert (uncertain < exact).all()


def test_gr_is_the_papers_formula():
    """(10) and (11) of Chatterjee et al."""
    study, reduced = draw(0, 2000), reduced_fit(rows=20_000)
    fit = si.regression_estimator(
        study, FULL, si.Summary.from_fit(reduced, exact=True), family="binomial"
    )
    beta, x = fit.baseline.params.to_numpy(), columns(study)
    theta = si.Survey(study).glm("y ~ x", family="binomial").params.to_numpy()
    first, second = scores(study, beta), scores(study, [*theta, 0])[:, :2]
    means = special.expit(x @ beta), special.expit(x[:, :2] @ theta)
    full, own = ((x.T * mean * (1 - mean)) @ x for mean in means)
    slopes = np.linalg.solve(full, first.T @ second) @ np.linalg.inv(second.T @ second)
    assert_allclose(fit.params, beta + slopes @ own[:2, :2] @ (reduced.params - theta), atol=1e-7)
    left = first @ np.linalg.inv(full) - second @ slopes.T
    assert_allclose(fit.bse, np.sqrt((left**2).sum(0)), rtol=1e-3)


def test_a_start_at_which_the_profile_is_not_convex_still_converges():
    """In this sample of a rare response, the first multipliers are large."""
    random = np.random.default_rng([2023, 49])
    x, other = random.standard_normal((2, 1000))
    z = 0.3 * x + np.sqrt(0.91) * other
    y = random.binomial(1, special.ndtr(-1.6 + 0.4 * x + 0.4 * z + 0.2 * x * z))
    coef = {"Intercept": -1.4698, "x": 0.5888}
    source = si.Summary("y ~ x", coef, exact=True, **model("probit"))
    with warnings.catch_warnings(action="ignore", category=si.SurveyintWarning):
        fit = si.constrained_ml(
            pd.DataFrame({"x": x, "z": z, "y": y}), "y ~ x * z", source, link="probit"
        )
    matrix, eta = np.column_stack([np.ones(1000), x, z, x * z]), coef["Intercept"] + coef["x"] * x
    gain = np.exp(-(eta**2) / 2) / (special.ndtr(eta) * special.ndtr(-eta))

    def profile(beta):
        rows = ((special.ndtr(matrix @ beta) - special.ndtr(eta)) * gain)[:, None] * matrix[:, :2]
        return special.log_ndtr((2 * y - 1) * (matrix @ beta)).sum() + log_masses(rows)

    assert_stationary(profile, fit.params)
