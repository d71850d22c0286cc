"""Model matrices beside formulaic's own, and the grammar of expressions."""

import contextlib

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveyint import InputError
from surveyint.tables.evaluate import Evaluator
from surveyint.tables.formula import parse_formula
from surveyint.tables.grammar import parse_expression
from surveyint.tables.model_matrix import model_matrix
from surveyint.tables.table import Table

random = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "x": random.uniform(1, 2, 400),
        "a b": random.normal(size=400),
        "g": random.choice(list("pqr"), 400),
        "h": random.choice(list("uv"), 400),
        "many": random.integers(15, size=400),
        "flag": random.random(400) < 0.5,
    }
)
FACTORS = ["x", "`a b`", "g", "h", "C(many)", "flag", "log(x)", "I(x ** 2)"]


def assert_as_formulaic(formula):
    ours = model_matrix(parse_formula(formula), Table(DATA))
    theirs = formulaic.model_matrix(formula, DATA)
    assert list(ours.names) == list(theirs.columns)
    np.testing.assert_allclose(ours.matrix.dense(), theirs.to_numpy(dtype=float), atol=1e-12)


@settings(max_examples=60)
@given(
    st.lists(
        st.lists(st.sampled_from(FACTORS), min_size=1, max_size=2, unique=True),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([":", "*"]),
    st.sampled_from(["", "0 + "]),
)
def test_columns_and_names_are_formulaics(terms, product, start):
    assert_as_formulaic(start + " + ".join(product.join(term) for term in terms))


@pytest.mark.parametrize(
    "formula",
    [
        "(x + g + h) ** 2 - x:h",
        "g / x",
        "g * h * x",
        "center(x) + scale(`a b`) + {x + 1}",
        "bs(x, df=4) + poly(`a b`, 2):h",
        "cr(x, df=3) - 1",
        "poly(x, 2, raw=True)",
        "C(g, contr.treatment('q')) + np.log(x)",
    ],
)
def test_other_forms_are_formulaics_too(formula):
    assert_as_formulaic(formula)


def evaluate(text, **columns):
    table = Table(pd.DataFrame(columns))
    return Evaluator(table, np.ones(len(table), dtype=bool))(parse_expression(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a > 1 & b < 2", [0, 1, 0]),
        ("a > 1 | b == 0", [1, 1, np.nan]),
        ("~(a > 1)", [1, 0, np.nan]),
        ("1 <= a < 2", [1, 0, np.nan]),
        ("(a + b) ^ 2", [1, 9, np.nan]),
        ("g in ['x', 'y'] and b not in [0]", [0, 1, np.nan]),
        ("is.na(a) or in.study == TRUE", [1, 0, 1]),
        ("ifelse(g == 'x', a, -b)", [1, -1, np.nan]),
        ("cut(a, [0, 1, 9]) == '(0,1]'", [1, 0, np.nan]),
        ("Q('in.study') + `class`", [2, 1, 1]),
    ],
)
def test_expressions_treat_a_missing_value_as_unknown(text, expected):
    columns = {"a": [1, 2, None], "b": [0, 1, 5], "g": ["x", "y", None], "class": [1, 1, 1]}
    values = evaluate(text, **columns, **{"in.study": [True, False, False]})
    np.testing.assert_array_equal(values, expected)


ARITHMETIC = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([" + ", "-", " * "]), inner).map("".join),
        inner.map("abs({})".format),
        inner.map("(-{})".format),
    ),
    max_leaves=8,
)


@given(ARITHMETIC)
def test_arithmetic_is_pythons_and_survives_being_written_out(text):
    expected = eval(text, {"a": 1.5, "b": -4.0})
    assert evaluate(text, a=[1.5], b=[-4.0]) == pytest.approx([expected])
    assert evaluate(parse_expression(text).text, a=[1.5], b=[-4.0]) == pytest.approx([expected])


@pytest.mark.parametrize(
    "text",
    [
        "print(x)",
        "np.load('f')",
        "x.sum()",
        "(x).real",
        "x[0]",
        "[v for v in x]",
        "(lambda: 1)()",
        "log(x)(x)",
        "f'{x}'",
        "(y := 1)",
        "log(*x)",
        "log(**x)",
        "x if x else x",
        "x # comment",
        "b'x'",
    ],
)
def test_what_is_outside_the_grammar_is_refused_before_evaluation(text):
    with pytest.raises(InputError):
        parse_expression(text)
    with pytest.raises(InputError):
        parse_formula(f"y ~ I({text})")


PIECES = [
    *FACTORS,
    *"+-*/:()~^`'\"[],.=<{}!&% ",
    "0",
    "1",
    "1e999",
    "C(",
    "bs(",
    "cut(",
    "in",
    "_0",
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_gives_a_matrix_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert np.isfinite(model_matrix(parse_formula(text), Table(DATA)).matrix.dense()).all()
    with contextlib.suppress(InputError):
        every = np.ones(len(DATA), dtype=bool)
        assert Evaluator(Table(DATA), every).condition(parse_expression(text)).shape == every.shape


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("*".join(f"x{i}" for i in range(40)), "may expand to"),
        ("(" + "+".join(f"x{i}" for i in range(40)) + ") ** 7", "may expand to"),
        ("I(" + "-" * 500 + "x)", "nests more than|cannot read"),
        ("x + " * 9000 + "x", "characters"),
        ("C(x):C(`a b`)", "160,000 columns"),
        ("bs(x, df=1000000)", "at most 100"),
        ("2 * x", "inside I"),
        ("x > 1", "inside I"),
        ("lgo(x)", 'Did you mean "log"'),
        ("log(x - 1.5)", "undefined in rows"),
        ("I(g + 1)", "text or categories as numbers"),
    ],
)
def test_a_hopeless_formula_is_refused_with_its_cause(formula, message):
    with pytest.raises(InputError, match=message):
        model_matrix(parse_formula(formula), Table(DATA))


def test_a_long_plain_formula_is_within_the_limits():
    assert len(parse_formula(" + ".join(f"x{i}" for i in range(500))).terms) == 501
