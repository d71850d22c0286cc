"""The keys of a `[[source]]`, in each of its forms."""

from __future__ import annotations

from typing import Literal

from surveyint.jobs.keys.base import (
    Code,
    Covariance,
    DataFile,
    Family,
    Keys,
    Names,
    ReadOptions,
    TextOptions,
    Values,
    key,
)

_N = "The source's sample size. It sets the error if nothing else does."
_DF = "The degrees of freedom of the source's variances."
_EXACT = "Whether the values are free of sampling error."
_WHERE = "The domain that the source describes, if not the whole population."


class SourceKeys(Keys):
    """Every source has these keys, and those of one form below."""

    kind: Literal["summary", "means", "totals", "bigdata"] = key("The kind of source.", ...)
    name: str | None = key("What messages, tables and `sources` call it.")


class SummaryFile(SourceKeys):
    """A regression that `surveyint summarize` saved."""

    file: str = key("The summary file.", ...)


class _Regression(SourceKeys):
    formula: str = key("The model, in the survey's column names.", ..., "formula")
    family: Family = key("The model's family.", "gaussian")
    link: str | None = key("The model's link, if not the family's usual one.")
    where: str | None = key(_WHERE, holds="expression")
    n: float | None = key(_N)
    df: float | None = key(_DF)
    exact: bool = key(_EXACT, False)
    decimals: float | dict[str, float] | None = key("The places to which they were rounded.")
    ci_level: float = key("The level of the intervals.", 0.95)
    reference: dict[str, Code | bool] | None = key(
        "Each factor's reference level, where the terms leave it in doubt."
    )


class SummaryInline(_Regression):
    """A regression whose figures are written in the job."""

    coef: dict[str, float] = key("The published coefficients, by term.", ...)
    se: dict[str, float] | None = key("Their standard errors, by term.")
    ci: dict[str, list[float]] | None = key("Or their intervals, as `[lower, upper]` by term.")
    cov: Covariance | None = key("Or their covariance: rows in the order of `coef`, or by term.")


class SummaryTable(TextOptions, _Regression):
    """A regression as a journal prints it."""

    table: str = key("A CSV or Excel table of terms, estimates, and errors or intervals.", ...)
    columns: dict[str, str] | None = key(
        "The headings of `term`, `level`, `estimate`, `se`, `ci`, `lower` or `upper`, if unusual."
    )
    terms: dict[str, str] | None = key('The term of a row, by its label; `""` skips the row.')
    odds_ratios: bool | None = key("Whether the estimates are odds or rate ratios.")
    se_scale: Literal["ratio", "log"] | None = key("What the errors of such ratios refer to.")
    brackets: Literal["se", "t"] | None = key("What a number in brackets is.")


class _Inline(SourceKeys):
    values: Values = key(
        "A number for each column, or for each level: `{ age = 46, sex = { f = 0.5, m = 0.5 } }`.",
        ...,
    )
    se: Values | None = key("Their standard errors, in the shape of `values`.")
    cov: Covariance | None = key("Or their covariance: rows in order, or by name, as `sex[f]`.")


class FigureTable(TextOptions, SourceKeys):
    table: str = key("A CSV or Excel table of `variable`, `level`, `value` and `se`.", ...)
    columns: dict[str, str] | None = key("The headings of those four, if unusual.")


class _Means(SourceKeys):
    where: str | None = key(_WHERE, holds="expression")
    n: float | None = key(_N)
    df: float | None = key(_DF)
    exact: bool = key(_EXACT, False)


class MeansInline(_Means, _Inline):
    """Means or shares that are written in the job."""


class MeansTable(_Means, FigureTable):
    """Means or shares in a spreadsheet."""


class _Totals(SourceKeys):
    size: float | None = key("The population's size, unless a margin sums to it.")
    where: str | None = key(_WHERE, holds="expression")


class TotalsInline(_Totals, _Inline):
    """Totals and counts that are written in the job. They are exact without `se` or `cov`."""


class TotalsTable(_Totals, FigureTable):
    """Totals and counts in a spreadsheet. They are exact unless it has standard errors."""


class TotalsPopulation(ReadOptions, SourceKeys):
    """Totals summed from a file of the whole population. It takes a file of records' keys."""

    population: str = key("The file, with a row for each unit of the population.", ...)
    columns: Names = key("The columns to sum. A categorical one gives counts.", ..., "columns")


class BigFile(DataFile, SourceKeys):
    """A big file of unknown selection. It takes the keys of a file of records."""

    file: str = key("A file, or a folder or glob of Parquet or CSV files.", ...)
    formula: str = key("The reduced model to fit on it.", ..., "formula")
    family: Family = key("The model's family.", "gaussian")
    link: str | None = key("The model's link, if not the family's usual one.")
    selection: str | None = key(
        'What selection depends on, as `"~ age + sex"`, or `"ignorable"`. By default, every '
        "variable of `formula`."
    )
    weights: str | None = key("Or the big file's column of known weights.")


# For each kind, its forms by the key that tells them apart.
FORMS: dict[str, dict[str, type[SourceKeys]]] = {
    "summary": {"file": SummaryFile, "coef": SummaryInline, "table": SummaryTable},
    "means": {"values": MeansInline, "table": MeansTable},
    "totals": {"values": TotalsInline, "table": TotalsTable, "population": TotalsPopulation},
    "bigdata": {"file": BigFile},
}
