"""Formulas. formulaic expands the algebra of terms; each factor is a checked expression."""

from __future__ import annotations

import functools
import math
import re
from dataclasses import dataclass
from typing import Any

from surveyint.errors import InputError
from surveyint.tables.grammar import (
    MAX_DEPTH,
    MAX_LENGTH,
    NAME,
    STRING,
    Expression,
    parse_expression,
)

MAX_TERMS = 2_000
_MAX_ORDER = 8

_PIECE = re.compile(rf"{STRING}|`[^`]*`|{NAME}\s*\(|{NAME}|%in%|\d+|\S")


@dataclass(frozen=True, eq=False)
class Formula:
    """A parsed formula. A term is a product of factors, and the empty term is the intercept."""

    text: str
    response: Expression | None
    terms: tuple[tuple[Expression, ...], ...]
    offsets: tuple[Expression, ...]

    @property
    def factors(self) -> list[Expression]:
        return list({factor.text: factor for term in self.terms for factor in term}.values())

    @property
    def columns(self) -> list[str]:
        """Every column that the formula reads."""
        parts = [*([self.response] if self.response else []), *self.factors, *self.offsets]
        return list(dict.fromkeys(column for part in parts for column in part.columns))

    def without_response(self) -> Formula:
        return Formula(self.text, None, self.terms, self.offsets)


def factor_name(factor: Expression) -> str:
    """What a factor is called in the names of terms."""
    return factor.columns[0] if factor.is_column else factor.text


def parse_regression(text: str, offset: str | None = None) -> Formula:
    """A formula that must have a response. An offset becomes one of its terms."""
    if offset is not None and not isinstance(offset, str):
        raise InputError("offset must be a column's name or an expression, such as 'log(t)'.")
    formula = parse_formula(text if offset is None else f"{text} + offset({offset})")
    if formula.response is None:
        raise InputError(f'the formula "{text}" has no response. Write it as "y ~ x".')
    return formula


def parse_formula(text: str) -> Formula:
    """Parse `response ~ terms`, in which the response may be absent."""
    if not isinstance(text, str):
        raise InputError(f'a formula must be text such as "y ~ x", not {type(text).__name__}.')
    if len(text) > MAX_LENGTH:
        raise InputError(f"a formula may have {MAX_LENGTH:,} characters, not {len(text):,}.")
    return _parse(text)


@functools.lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    pieces = _outermost_pieces(text)
    split = pieces.index("~") if "~" in pieces else -1
    left = _factor(pieces[0]) if split > 0 else None
    factors: dict[str, Expression] = {}
    masked = []
    for piece in pieces[split + 1 :]:
        if re.fullmatch(r"[-+*/:^()]|%in%|\d+", piece):
            masked.append(piece)
        elif len(piece) == 1 and not re.fullmatch(NAME, piece):
            raise InputError(
                f'the formula "{text}" cannot have "{piece}" there. Put arithmetic and comparisons '
                f"inside I(), and a column name with spaces between backticks."
            )
        else:
            factor = _factor(piece)
            factors.setdefault(factor.text, factor)
            masked.append(f"_{list(factors).index(factor.text)}")
    every = list(factors.values())
    terms = [tuple(every[i] for i in term) for term in _expand(" ".join(masked), text)]

    with_offset = [term for term in terms if any(f.function == "offset" for f in term)]
    if any(len(term) > 1 for term in with_offset):
        raise InputError(f'in the formula "{text}", an offset cannot be part of an interaction.')
    terms = [term for term in terms if term not in with_offset]
    if not terms:
        raise InputError(f'the formula "{text}" has no terms.')
    return Formula(text.strip(), left, tuple(terms), tuple(term[0] for term in with_offset))


def _factor(text: str) -> Expression:
    return parse_expression(text[1:-1] if text[0] + text[-1] == "{}" else text)


def _outermost_pieces(text: str) -> list[str]:
    """Operators, names, and whole calls. The response, if there is one, is one piece."""
    pieces: list[str] = []
    start, depth = 0, 0
    for match in _PIECE.finditer(text):
        token = match[0]
        if depth == 0:
            start = match.start()
        if token == "{" or (token[-1] == "(" and (depth or len(token) > 1)):
            depth += 1
        elif depth and token in ")}":
            depth -= 1
        if depth == 0 and token == "~" and "~" not in pieces:
            pieces = [text[:start].strip(), "~"] if pieces else ["~"]
        elif depth == 0:
            pieces.append(text[start : match.end()])
    if depth:
        raise InputError(f'the formula "{text}" has a bracket that is never closed.')
    return pieces


def _expand(masked: str, text: str) -> list[list[int]]:
    """The terms of a right-hand side whose factors are called _0, _1 and so on."""
    import formulaic
    from formulaic.parser import DefaultFormulaParser

    masked = masked.replace("* *", "**")
    too_large = InputError(
        f"a formula may expand to {MAX_TERMS:,} terms of up to {_MAX_ORDER} factors, and nest "
        f"{MAX_DEPTH} deep. This one is larger."
    )
    try:
        if not masked or _most_terms(DefaultFormulaParser().get_ast(masked), 0) > 10 * MAX_TERMS:
            raise too_large if masked else InputError(f'the formula "{text}" has no terms.')
        parsed: Any = formulaic.Formula(masked)
        terms = [[factor.expr for factor in term.factors] for term in parsed]
    except InputError:
        raise
    except Exception as error:  # formulaic raises several kinds, and they show the masked text.
        raise InputError(
            f'cannot read the formula "{text}". Join its terms with +, : or *, put arithmetic '
            f"inside I(), and a column name with spaces between backticks."
        ) from error
    if len(terms) > MAX_TERMS or max(map(len, terms), default=0) > _MAX_ORDER:
        raise too_large
    if any(term != ["1"] and not all(name[0] == "_" for name in term) for term in terms):
        raise InputError(f'in the formula "{text}", put arithmetic inside I(), as in I(2 * x).')
    return [[int(name[1:]) for name in term if name != "1"] for term in terms]


def _most_terms(node: Any, depth: int) -> float:
    """A bound on the work of expanding, so that a hopeless formula is refused before it starts."""
    if depth > MAX_DEPTH:
        return math.inf
    total = 0.0
    while hasattr(node, "operator") and node.operator.symbol in "+-" and len(node.args) == 2:
        total += _most_terms(node.args[1], depth + 1)
        node = node.args[0]
    if not hasattr(node, "operator"):
        return total + 1
    sizes = [_most_terms(argument, depth + 1) for argument in node.args]
    if node.operator.symbol in ("**", "^"):
        power = getattr(node.args[1], "token", "")
        return total + (sizes[0] ** int(power) if power in set("12345678") else math.inf)
    if node.operator.symbol == ":":
        return total + math.prod(sizes)
    return total + math.prod(size + 1 for size in sizes) - 1
