"""A data frame seen as numbers and factors, whatever its dtypes and index."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from surveyint.errors import InputError, listing
from surveyint.numerics.arrays import Codes, Mask, Vector
from surveyint.tables.column_names import find_column

Level: TypeAlias = Any
_NUMBER_KINDS = {"boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"}
_READING_OPTION = re.compile(r"\b(sheet|encoding|separator|decimal|missing)=")


def plain_level(value: Any) -> Level:
    """A level as a Python value, and the same whether its column held 2 or 2.0."""
    if isinstance(value, np.generic):
        value = value.item()
    return int(value) if isinstance(value, float) and value.is_integer() else value


@dataclass(frozen=True)
class Factor:
    """A categorical variable. A code of -1 is a missing value."""

    codes: Codes
    levels: tuple[Level, ...]

    @staticmethod
    def of(values: pd.Series[Any] | Vector) -> Factor:
        """Levels in the order of a categorical dtype, and otherwise sorted."""
        if isinstance(values, pd.Series) and isinstance(values.dtype, pd.CategoricalDtype):
            codes, levels = values.array.codes, values.dtype.categories
        elif values.dtype in (np.int64, np.int32):
            numbers = np.asarray(values, dtype=np.intp)
            codes, count = renumber(numbers)
            distinct = np.empty(count, dtype=np.intp)
            distinct[codes] = numbers
            return Factor(codes, tuple(distinct.tolist()))
        else:
            if isinstance(values, pd.Series) and isinstance(values.dtype, pd.ArrowDtype):
                values = _from_arrow(values)
            codes, levels = pd.factorize(values, sort=True)  # type: ignore[assignment]
        return Factor(codes.astype(np.intp), tuple(map(plain_level, levels.tolist())))

    @property
    def labels(self) -> list[str]:
        return [str(level) for level in self.levels]

    def recoded(self, levels: Iterable[Level]) -> Factor:
        """The same rows under other levels, matched by their text. Any other level goes missing."""
        levels = tuple(levels)
        if levels == self.levels:
            return self
        position = {str(level): code for code, level in enumerate(levels)}
        codes = np.array([*(position.get(label, -1) for label in self.labels), -1])
        return Factor(codes.take(self.codes), levels)

    def present(self, rows: Mask) -> tuple[Level, ...]:
        """The levels that occur in some rows."""
        counts = np.bincount((self.codes + 1) * rows, minlength=len(self.levels) + 1)[1:]
        return tuple(level for level, count in zip(self.levels, counts, strict=True) if count)


def _from_arrow(values: pd.Series[Any]) -> pd.Series[Any]:
    """Arrow's NaN is a value and its dictionaries do not sort, so go by plain objects."""
    return pd.Series(values.astype(object).where(values.notna()))


class Table:
    """Read access to a frame's columns, by position and never by index label."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._numbers: dict[Hashable, Vector | None] = {}
        self._factors: dict[Hashable, Factor] = {}

    @staticmethod
    def of(data: Any) -> Table:
        """From a path, or a pandas, polars or Arrow table whose later changes will not show."""
        if isinstance(data, str | os.PathLike):
            from surveyint.tables.read import read_table

            try:
                return Table(read_table(data))
            except InputError as error:
                if not _READING_OPTION.search(str(error)):
                    raise
                advice = "Give that option to si.read_table, and pass on the frame."
                raise InputError(f"{error} {advice}") from None
        if isinstance(data, pd.DataFrame):
            copies_on_write = int(pd.__version__.partition(".")[0]) >= 3
            return Table(data.copy(deep=not copies_on_write))
        if hasattr(data, "to_pandas") and isinstance(frame := data.to_pandas(), pd.DataFrame):
            return Table(frame)
        raise InputError(
            f"the data must be a pandas frame, a polars or Arrow table, or a path, "
            f"not {type(data).__name__}."
        )

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, name: Hashable) -> Hashable:
        """The frame's own spelling of a column's name."""
        found: Hashable = find_column(name, self.frame.columns)
        return found

    def variable(self, name: Hashable) -> Vector | Factor:
        """Numbers if the column holds numbers or truth values, with NaN for missing."""
        if name not in self._numbers:
            self._numbers[name] = _as_numbers(self._series(name))
        numbers = self._numbers[name]
        return self.factor(name) if numbers is None else numbers

    def numbers(self, name: Hashable) -> Vector:
        values = self.variable(name)
        if isinstance(values, Factor):
            words = [level for level in values.levels if not _reads_as_number(level)]
            raise InputError(
                f'column "{name}" must hold numbers, but it holds text or categories such as '
                f"{listing(words or values.levels, 3)}. Convert it, or mark those values missing."
            )
        return values

    def factor(self, name: Hashable) -> Factor:
        """Any column, as categories."""
        if name not in self._factors:
            try:
                self._factors[name] = Factor.of(self._series(name))
            except TypeError as error:
                raise InputError(f'the values of column "{name}" cannot be ordered.') from error
        return self._factors[name]

    def value_labels(self, name: Hashable) -> Mapping[Any, str]:
        """The codes behind a column that was read with value labels."""
        labels: Mapping[Any, str] = self.frame.attrs.get("value_labels", {}).get(
            self.find(name), {}
        )
        return labels

    def describe_rows(self, rows: Mask) -> str:
        """Some rows by their index labels, for a message."""
        count = int(rows.sum())
        labels = listing(self.frame.index[np.flatnonzero(rows)[:5]], quote=False)
        more = f" and {count - 5:,} more" if count > 5 else ""
        return f"{'row' if count == 1 else 'rows'} {labels}{more}"

    def _series(self, name: Hashable) -> pd.Series[Any]:
        series = self.frame[self.find(name)]
        if not isinstance(series, pd.Series):
            raise InputError(f'several columns are called "{name}". Give each its own name.')
        return series


def _as_numbers(series: pd.Series[Any]) -> Vector | None:
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return series.to_numpy(dtype=float)
    if isinstance(dtype, pd.CategoricalDtype):
        return None
    if types.is_object_dtype(dtype):
        if types.infer_dtype(series, skipna=True) not in _NUMBER_KINDS:
            return None
    elif not (types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype)):
        return None
    return series.to_numpy(dtype=float, na_value=np.nan)


def _reads_as_number(level: Level) -> bool:
    with suppress(TypeError, ValueError):
        float(level)
        return True
    return False


def is_present(values: Vector | Factor) -> Mask:
    """The rows that have a value."""
    return values.codes >= 0 if isinstance(values, Factor) else values == values


def as_list(names: Hashable | Iterable[Hashable] | None) -> list[Any]:
    """One name or several, as a list."""
    if names is None:
        return []
    return [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)


def cross_factors(factors: Iterable[Factor], rows: Mask) -> tuple[Codes, Codes]:
    """Number the combinations of levels that occur in `rows`, in the order of the levels.

    Gives each row's number, which is zero outside `rows`, and one row for each combination.
    """
    codes, count = np.zeros(len(rows), dtype=np.intp), 1
    for factor in factors:
        codes, count = renumber(codes * len(factor.levels) + factor.codes, rows)
    examples = np.zeros(count, dtype=np.intp)
    examples[codes[rows]] = np.flatnonzero(rows)
    return codes, examples


def renumber(keys: Codes, rows: Mask | None = None) -> tuple[Codes, int]:
    """Replace whole numbers by their rank among those in `rows`, and the others by zero."""
    if rows is not None and not rows.all():
        codes = np.zeros(len(keys), dtype=np.intp)
        codes[rows], count = renumber(keys[rows])
        return codes, count
    if len(keys) and keys.min() >= 0 and keys.max() <= 4 * len(keys):
        ranks = np.cumsum(np.bincount(keys) > 0)
        return keys if ranks[-1] == len(ranks) else (ranks - 1)[keys], int(ranks[-1])
    codes, distinct = pd.factorize(keys, sort=True)
    return codes, len(distinct)
