"""A delimited file, split into blocks of text cells."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.csv as arrow_csv

from surveyint.errors import InputError
from surveyint.tables.formats.cells import tidy
from surveyint.tables.formats.compression import _opened
from surveyint.tables.formats.dialect import Dialect, split_rows
from surveyint.tables.formats.identify import DELIMITED, damaged
from surveyint.tables.formats.layout import _TOTAL
from surveyint.tables.formats.numbers import is_number

BLOCK_BYTES = 1 << 22
_TAIL_BYTES = 1 << 16
_PADDED_ROWS = 1 << 14


def read_blocks(path: Path, dialect: Dialect, positions: Iterable[int]) -> Iterator[pa.RecordBatch]:
    """The cells at some positions of every row, in columns called "0", "1" and so on."""
    wanted = [str(position) for position in sorted(set(positions) or {0})]
    split = _split_padded if dialect.padded else _split
    try:
        with _opened(path) as (stream, _):
            watched = _Watched(stream)
            yield from split(watched, dialect, wanted)
    except (pa.ArrowException, csv.Error, UnicodeError) as error:
        raise damaged(str(path), DELIMITED, error) from None
    _refuse_totals(watched.tail.decode(dialect.encoding, errors="ignore"), dialect, path)


class _Watched(io.BufferedIOBase):
    """A stream that remembers its last bytes."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self.tail = stream, b""

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        data = self._stream.read(-1 if size is None else size)
        self.tail = (self.tail + data[-_TAIL_BYTES:])[-_TAIL_BYTES:]
        return data

    def read1(self, size: int = -1) -> bytes:
        return self.read(size)


def _split(stream: _Watched, dialect: Dialect, wanted: list[str]) -> Iterator[pa.RecordBatch]:
    with arrow_csv.open_csv(
        stream,
        arrow_csv.ReadOptions(
            column_names=[str(position) for position in range(dialect.width)],
            skip_rows=dialect.header_line,
            encoding=dialect.encoding,
            block_size=BLOCK_BYTES,
            use_threads=False,
        ),
        arrow_csv.ParseOptions(delimiter=dialect.separator, newlines_in_values=True),
        arrow_csv.ConvertOptions(
            include_columns=wanted,
            column_types=dict.fromkeys(wanted, pa.string()),
            null_values=["NA"],
            strings_can_be_null=dialect.bare_na_is_missing,
            quoted_strings_can_be_null=False,
        ),
    ) as reader:
        yield from reader


def _split_padded(
    stream: _Watched, dialect: Dialect, wanted: list[str]
) -> Iterator[pa.RecordBatch]:
    """Arrow cannot parse spaces after the separator, so Python does it, more slowly."""
    text = io.TextIOWrapper(stream, dialect.encoding, newline="")  # type: ignore[type-var]
    lines = islice(text, dialect.header_line, None)
    reader = csv.reader(lines, delimiter=dialect.separator, skipinitialspace=True, strict=True)
    absent = "NA" if dialect.bare_na_is_missing else None
    while rows := list(islice(filter(None, reader), _PADDED_ROWS)):
        for row in rows:
            if len(row) < len(dialect.header[: dialect.width]) or any(row[dialect.width :]):
                raise csv.Error(f"a row has {len(row)} fields, not {dialect.width}: {row[:3]}")
        columns = {name: [row[int(name)] for row in rows] for name in wanted}
        cells = {n: [None if x == absent else x for x in column] for n, column in columns.items()}
        yield pa.record_batch({n: pa.array(column, pa.string()) for n, column in cells.items()})


def _refuse_totals(tail: str, dialect: Dialect, path: Path) -> None:
    """`read_table` leaves such a row out, but a stream has used it by the time it is seen."""
    lines = tail.strip().splitlines()
    last = next(split_rows(lines[-1], dialect.separator), []) if lines else []
    label, *sums = [cell for cell in map(tidy, last) if cell] or [""]
    is_alone = not any(label in line for line in lines[1:-1])
    if re.fullmatch(_TOTAL, label) and any(map(is_number, sums)) and is_alone:
        raise InputError(
            f'"{path}" ends in a row labelled "{label}", which looks like a row of totals. Remove '
            f"it; or, if it is data, give it another label."
        )
