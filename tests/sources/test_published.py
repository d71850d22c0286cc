"""The tables hold R's lm and glm fits to the bundled `apisrs`, as each program prints them."""

import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import surveyint as si

LINEAR, LOGISTIC = "api00 ~ meals + stype", 'I(sch.wide == "Yes") ~ meals + stype'
TERMS = ["Intercept", "meals", "stype[T.H]", "stype[T.M]"]
COEF, SE = [873.94, -3.81, -127.72, -66.7], [11.16, 0.17, 15.7, 13.95]
LOG_ODDS, LOG_SE = (
    [2.75128, -0.010538, -2.44327, -1.32967],
    [0.522893, 0.007172, 0.520945, 0.498347],
)

LINEAR_TABLES = {
    "broom": """\
"","term","estimate","std.error","statistic","p.value"
"1","(Intercept)",873.94,11.16,78.34,6.98e-150
"2","meals",-3.81,0.17,-22.04,6.02e-55
"3","stypeH",-127.72,15.7,-8.13,4.7e-14
"4","stypeM",-66.7,13.95,-4.78,3.43e-06
""",
    "write.csv2": """\
"";"Estimate";"Std. Error";"t value";"Pr(>|t|)"
"(Intercept)";873,94;11,16;78,34;6,98e-150
"meals";-3,81;0,17;-22,04;6,02e-55
"stypeH";-127,72;15,7;-8,13;4,7e-14
"stypeM";-66,7;13,95;-4,78;3,43e-06
""",
    "esttab": """\
="",="(1)"
="",="api00"

="meals",="-3.81***"
="",="(0.17)"

="E.stype",="0"
="",="(.)"

="H.stype",="-127.72***"
="",="(15.70)"

="M.stype",="-66.70***"
="",="(13.95)"

="_cons",="873.94***"
="",="(11.16)"

="N",="200"

="Standard errors in parentheses"
="* p<0.05, ** p<0.01, *** p<0.001"
""",
    "Stata's copied table": """\
api00\tCoef.\tRobust Std. Err.\tt\tP>t\t[95% Conf.\tInterval]
meals\t-3.81\t.17\t-22.04\t0.000\t-4.15\t-3.47
stype
E\t0\t(base)
H\t-127.72\t15.7\t-8.13\t0.000\t-158.69\t-96.75
M\t-66.7\t13.95\t-4.78\t0.000\t-94.21\t-39.18
_cons\t873.94\t11.16\t78.34\t0.000\t851.94\t895.94
""",
    "outreg2": """\
\t(1)
VARIABLES\tapi00
meals\t-3.81***
\t(0.17)
H.stype\t-127.72***
\t(15.70)
M.stype\t-66.70***
\t(13.95)
Constant\t873.94***
\t(11.16)
Observations\t200
R-squared\t0.72
Robust standard errors in parentheses
*** p<0.01, ** p<0.05, * p<0.1
""",
    "journal": """\
Table 2. Performance of schools

Variable,β (SE),p
Stype,,<0.001
  E,Ref,
  H,−127.72*** (15.70),<0.001
  M,–66.70*** (13.95),<0.001
Meals,‑3·81*** (0·17),<0.001
Constant,873.94*** (11.16),<0.001
N,200,
Adjusted R²,0.72,
F,"171.2 (df = 3; 196)",
"Note: *** p < 0.001."
""",
    "two columns of labels": """\
Variable;Category;B;SE;Sig.
Constant;;873,94;11,16;,000
meals;;-3,81;,17;,000
stype;E (ref.);;;
;H;-127,72;15,70;,000
;M;-66,70;13,95;,000
""",
    "labels last, in bold": """\
**Model 1**,**Variable**
873.94 (11.16),__Intercept__
-３．８１ (0.17),__meals__
-127.72 (15.70),stype = H
-66.70 (13.95),stype = M
""",
    "brackets that cannot be t": """\
,Model 1
stype (ref: E),
H,-127.72 [15.70]
M,-66.70 [13.95]
Intercept,873.94 [11.16]
meals,-3.81 [0.17]
District controls,
""",
}


@pytest.fixture(scope="module")
def survey():
    return si.Survey(si.datasets.load("apistrat"), weights="pw", strata="stype", fpc="fpc")


@pytest.fixture
def read(tmp_path):
    def read(text, formula=LINEAR, **options):
        path = tmp_path / "table.csv"
        path.write_text(text, encoding="utf-8")
        return si.Summary.from_table(path, formula, **options)

    return read


def as_matched(survey, source):
    """The source's values and errors under the survey's names, once it has been calibrated to."""
    benchmarks = si.calibrate(survey, source).diagnostics.benchmarks.droplevel("name")
    assert sorted(benchmarks.index) == TERMS
    return benchmarks.loc[TERMS, "source"].tolist(), benchmarks.loc[TERMS, "source_se"].tolist()


@pytest.mark.parametrize("style", LINEAR_TABLES)
def test_every_style_of_table_gives_the_same_source(style, read, survey):
    coef, se = as_matched(survey, read(LINEAR_TABLES[style]))
    assert coef == COEF
    assert se == pytest.approx(SE, rel=1e-12)


def test_statsmodels_tables_are_read_as_files_and_as_frames(read):
    fit = smf.ols(LINEAR, si.datasets.load("apisrs")).fit()
    printed = read(fit.summary().tables[1].as_csv())
    pd.testing.assert_series_equal(printed.coef, fit.params, atol=5e-5)
    pd.testing.assert_series_equal(printed.se, fit.bse, atol=5e-4)
    frame = fit.summary2(alpha=0.1).tables[1]
    pd.testing.assert_series_equal(si.Summary.from_table(frame, LINEAR).coef, fit.params)
    intervals = si.Summary.from_table(frame.drop(columns="Std.Err."), LINEAR, df=fit.df_resid)
    pd.testing.assert_series_equal(intervals.se, fit.bse, rtol=1e-9)


RATIO_TABLES = {
    "journal": """\
Characteristic,Adjusted OR (95% CI),P value
Intercept,15.6627 (5.62058 to 43.647),<.001
meals,"0.989517 (0.975705, 1.00353)",.14
stype,,
E,1.00 (reference),
H,0.0868766 (0.0312949–0.241175),<.001
M,0.264564 [0.0996177; 0.702625],.008
""",
    "gtsummary with decimal commas": """\
Characteristic;OR;95% CI;p-value
(Intercept);15,6627;5,62058, 43,647;<0,001
meals;0,989517;0,975705-1,00353;0,14
stype;;;
E;—;—;
H;0,0868766;0,0312949 – 0,241175;<0,001
M;0,264564;(0,0996177 to 0,702625);0,008
""",
    "Stata's errors of ratios": """\
y,Odds ratio,Std. err.,z
meals,.989517,.0070968,-1.47
H.stype,.0868766,.0452579,-4.69
M.stype,.264564,.131845,-2.67
_cons,15.6627,8.18992,5.26
""",
}
EXPONENTIATED = """\
term,estimate,std.error,statistic
(Intercept),15.6627,0.522893,5.26166
meals,0.989517,0.007172,-1.46933
stypeH,0.0868766,0.520945,-4.69006
stypeM,0.264564,0.498347,-2.66817
"""


@pytest.mark.parametrize("style", RATIO_TABLES)
def test_odds_ratios_give_the_coefficients_that_r_fitted(style, read, survey):
    coef, se = as_matched(survey, read(RATIO_TABLES[style], LOGISTIC, family="binomial"))
    assert coef == pytest.approx(LOG_ODDS, rel=1e-4)
    assert se == pytest.approx(LOG_SE, rel=1e-3)


def test_brooms_exponentiated_table_is_not_taken_for_coefficients(read):
    with pytest.raises(si.InputError, match=r"fit their logarithms.*odds_ratios=True"):
        read(EXPONENTIATED, LOGISTIC, family="binomial")
    source = read(EXPONENTIATED, LOGISTIC, family="binomial", odds_ratios=True)
    assert source.coef.tolist() == pytest.approx(LOG_ODDS, rel=1e-4)
    assert source.se.tolist() == LOG_SE


def test_scale_of_a_ratios_error_is_as_stated(read):
    table, options = "term,OR,SE\nmeals,2.0,0.5\n", {"family": "binomial"}
    assert read(table, LOGISTIC, se_scale="ratio", **options).se["meals"] == 0.25
    assert read(table, LOGISTIC, se_scale="log", **options).se["meals"] == 0.5


def test_rounding_of_a_ratio_is_carried_to_its_logarithm(read, survey):
    table = "term,OR\nstypeH,0.09\nstypeM,0.26\n"
    source = read(table, LOGISTIC, family="binomial", exact=True, decimals=2)
    errors = si.calibrate(survey, source).diagnostics.benchmarks["source_se"]
    assert errors.tolist() == pytest.approx(0.01 / math.sqrt(12) / np.array([0.09, 0.26]))


def test_t_statistics_are_converted_when_the_table_says_so(read):
    table = ",(1)\nmeals,-3.81***\n,(-22.04)\n_cons,873.94***\n,(78.34)\n"
    expected = pytest.approx([3.81 / 22.04, 873.94 / 78.34])
    assert read(table + "t statistics in parentheses\n").se.tolist() == expected
    assert read(table, brackets="t").se.tolist() == expected


def test_one_of_several_models_keeps_its_own_errors(read):
    table = "term,Estimate,SE,Estimate,SE\nmeals,-3.4,0.2,-3.81,0.17\nstypeH,,,-127.72,15.7\n"
    with pytest.raises(si.InputError, match=r'side by side: "Estimate", "Estimate #2".*columns='):
        read(table)
    assert read(table, columns={"estimate": "Estimate"}).se.to_dict() == {"meals": 0.2}
    assert read(table, columns={"estimate": "Estimate #2"}).se.tolist() == [0.17, 15.7]


def test_spss_intervals_are_not_given_to_the_coefficients(read):
    table = "term,B,S.E.,Wald,Exp(B),Lower,Upper\nstypeH,-2.443,.521,22.0,.087,.031,.241\n"
    assert read(table, LOGISTIC, family="binomial", columns={"estimate": "B"}).se.iloc[0] == 0.521
    ratios = read(table, LOGISTIC, family="binomial", columns={"estimate": "Exp(B)"})
    assert ratios.se.iloc[0] == pytest.approx(math.log(0.241 / 0.031) / 2 / 1.959964)


def test_level_of_the_intervals_comes_from_their_heading(read):
    source = read("term,Estimate,90% CI\nmeals,-3.8,-4.1 to -3.5\n")
    assert source.se["meals"] == pytest.approx(0.3 / 1.644854)


@pytest.mark.parametrize("interval", ["-4.1--3.5", "−4.1 – −3.5", "(-4.1; -3.5)", "– 4.1 to – 3.5"])
def test_dashes_are_told_from_minus_signs(interval, read):
    source = read(f"term,Estimate,95% CI\nmeals,-3.8,{interval}\n")
    assert source.se["meals"] == pytest.approx(0.3 / 1.959964)


def test_labels_are_renamed_or_skipped(read):
    table = (
        "Variable,Coefficient (SE)\nSchool type,\nHigh,-127.7 (15.7)\nM,-66.7 (14.0)\n"
        "Free lunches (%),-3.8 (0.2)\nYear effects,Yes\n"
    )
    terms = {"School type": "stype", "High": "H", "Free lunches (%)": "meals", "Year effects": None}
    assert list(read(table, terms=terms).coef.index) == ["stype: H", "stype: M", "meals"]


def test_levels_called_n_and_f_are_not_footers(read):
    table = "term,B,SE\nsex,,\nF,0.4,0.1\nM,Ref,\nsmokes,,\nY,Ref,\nN,0.2,0.1\nN,1200,\nF,31.2,\n"
    source = read(table, "y ~ sex + smokes")
    assert source.coef.to_dict() == {"sex: F": 0.4, "sex: M": 0, "smokes: Y": 0, "smokes: N": 0.2}
    assert source.n == 1200


def test_sheets_numbers_may_stand_beside_text_with_decimal_commas(tmp_path):
    book = openpyxl.Workbook()
    for row in (["term", "Estimate", "95% CI"], ["meals", -3.807, "-4,107 to -3,507"]):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    source = si.Summary.from_table(tmp_path / "table.xlsx", LINEAR, decimal=",")
    assert (source.coef["meals"], source.se["meals"]) == (-3.807, pytest.approx(0.3 / 1.959964))


def test_census_table_is_exact_whatever_errors_it_prints(read):
    source = read(LINEAR_TABLES["broom"], exact=True)
    assert (source.coef.tolist(), source.se, source.exact) == (COEF, None, True)


def test_result_states_how_the_brackets_were_read(read, survey):
    calibrated = si.calibrate(survey, read(LINEAR_TABLES["brackets that cannot be t"]))
    assert any("read as standard errors" in note for note in calibrated.mean("api00").notes)


LOGIT = {"family": "binomial"}


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (",(1),(2)\nmeals,-3.4 (0.2),-3.8 (0.2)\n", {}, r'"\(1\)", "\(2\)".*columns='),
        (",Model\nmeals,3.8 (2.2)\n", {}, "t statistics.*brackets="),
        (",Model\nmeals,-3.8 (-2.2)\n", {}, "t statistics.*brackets="),
        (",Model\nmeals,-0.8** (2.6)\n", {}, "t statistics.*brackets="),
        (",Model\nmeals,-0.8** (0.01)\n", {}, "p-values.*brackets="),
        (",Model\nmeals,-0.8\n,(0.01)\np-values in parentheses\n", {}, "p-values in brackets"),
        ("term,OR,SE\nmeals,2.0,0.5\n", LOGIT, "se_scale="),
        ("term,Estimate\nmeals,1.57 (1.10 to 2.24)\n", {}, "may be odds.*odds_ratios="),
        ("term,Estimate\nmeals,1.02 (1.01 to 1.03)\n", LOGIT, "all are positive.*odds_ratios="),
        ("term,OR\nmeals,1.57 (1.24 to 1.99)\n", {}, "link logit, not identity.*family="),
        ("term,HR\nmeals,1.57 (1.24 to 1.99)\n", LOGIT, "link log or cloglog, not logit"),
        ("term,OR\nmeals,0.00 (0.00 to 0.20)\n", LOGIT, "line 2.*no logarithm"),
        ("term;B;SE\nmeals;1,234;1,120\n", {}, "line 2.*thousands separator.*decimal="),
        ("term;B;SE\nmeals;0,23;0,12\nstypeH;2.963;1,5\n", {}, 'line 3: "2.963".*decimal mark'),
        ("term,B,SE\nmeals,0.01,0.00\n", {}, "rounded to zero.*decimals="),
        ("term,B,SE\nmeals,0.00,0.00\nstypeH,1,2\n", {}, "rounded to zero"),
        ("term,B,SE\nmeals,-3.8,0.2\nstypeH,-127,\n", {}, 'line 3: "stypeH" has no standard'),
        ("term,B,SE\nmeals,(3.8),0.2\n", {}, "minus sign"),
        ("term,B,SE\nmeals,,0.2\nell,1,2\n", {}, "an error but no estimate"),
        ("term,B,SE\nmeals,-3.8,<0.01\n", {}, 'line 2: "<0.01" under "SE" cannot be read'),
        ("term,B,CI\nmeals,3.8,-4.1 to -3.5\n", {}, "outside its interval"),
        ("term,B,CI\nmeals,-3.8,-4.1 -3.5\n", {}, "cannot be read"),
        ("term,B,SE\nell,1,2\nmeals,-3,8,0,2\nfull,1,2\n", {}, "line 3 has more cells"),
        ("term,B,SE\nYes,1,2\nYes,3,4\n", {}, '"Yes" is in .* twice.*terms='),
        ("term,B,p\nmeals,-3.8,0.01\n", {}, "no standard errors or intervals"),
        ("term,B,SE\nmeals,-3.8,0.2\n", {"terms": {"meal": "x"}}, 'Did you mean "meals"'),
        ("term,B,SE\nmeals,-3.8,0.2\n", {"se_scale": "log"}, "only to odds"),
        ("term,B,SE\nmeals,-3.8,0.2\n", {"brackets": "se"}, "does not apply"),
        ("term,B,SE\nmeals,-3.8,0.2\n", {"famly": "binomial"}, 'Did you mean "family"'),
        ("term,B,SE\nmeals,-3.8,0.2\n", {"se": {"meals": 1}}, "comes from the table"),
        ("term,B,90% CI\nmeals,-3.8,-4 to -3.6\n", {"ci_level": 0.95}, "headed 90%"),
    ],
)
def test_doubtful_table_is_refused_with_the_cause(table, options, message, read):
    with pytest.raises(si.InputError, match=message):
        read(table, **options)


@given(
    st.lists(
        st.tuples(st.integers(-(10**8), 10**8), st.integers(1, 10**7)), min_size=1, max_size=4
    ),
    st.sampled_from("-−–—"),
    st.sampled_from([",.", ".,", " ,"]),
    st.sampled_from(["", "*", "***", "†"]),
)
def test_printing_a_table_and_reading_it_loses_nothing(figures, minus, marks, stars):
    def printed(hundredths):
        return f"{hundredths / 100:,.2f}".translate(str.maketrans(",.-", marks + minus))

    cells = [f"{printed(value)}{stars} ({printed(se)})" for value, se in figures]
    frame = pd.DataFrame({"Coef. (SE)": cells}, index=TERMS[: len(cells)])
    source = si.Summary.from_table(frame, LINEAR)
    assert list(zip(source.coef, source.se, strict=True)) == [
        (v / 100, s / 100) for v, s in figures
    ]


@pytest.mark.parametrize(
    ("heading", "note", "quantile"),
    [
        ("Model", "Confidence intervals in brackets. * significant at 10%", 1.959964),
        ("Estimate per 10% rise (95% CI)", "", 1.959964),
        ("Model", "* significant at 5%; 99% confidence intervals in brackets", 2.575829),
        ("Model", "Note: 90% confidence intervals.", 1.644854),
        ("Model", "Note: confidence interval (90%).", 1.644854),
    ],
)
def test_only_a_percentage_about_intervals_sets_their_level(heading, note, quantile):
    rows = [["Intercept", "5.0 [4.0, 6.0]"], ["x", "-2.0 [-3.0, -1.0]"], [note, ""]]
    found = si.Summary.from_table(pd.DataFrame(rows, columns=["term", heading]), formula="y ~ x")
    assert found.se.tolist() == pytest.approx([1 / quantile] * 2, rel=1e-6)


def test_a_note_that_coefficients_are_exponentiated_is_not_overruled_by_their_heading():
    rows = [["Intercept", "0.5", "0.05"], ["x", "1.5", "0.2"], ["Exponentiated coefs", "", ""]]
    table = pd.DataFrame(rows, columns=["term", "b", "se"])
    with pytest.raises(si.InputError, match="may be odds or rate ratios"):
        si.Summary.from_table(table, formula="y ~ x", family="binomial")
