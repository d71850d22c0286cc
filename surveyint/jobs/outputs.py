"""The four files that a run writes."""

from __future__ import annotations

import csv
import fnmatch
import io
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from surveyint.errors import InputError
from surveyint.estimation.survey import Survey
from surveyint.jobs.inputs import Inputs
from surveyint.jobs.results import Results
from surveyint.jobs.together import Writer, text_writer, write_together

OUTPUTS = ("estimates.csv", "weights.csv", "results.json", "report.html")

_FORMULA_START = r"^([\t\r\n]|\s*[-=+@＝＋－＠])"
_PLAIN_NUMBER = r"^[-+]?[0-9]+(\.[0-9]+)?$"


def check_destination(targets: Sequence[Path], inputs: Inputs) -> None:
    """Refuse to write over an input, or where the next run would take an output for one."""
    for target in targets:
        if os.path.isdir(target):  # noqa: PTH112 (Path's own raises on a name that is too long)
            raise InputError(f'"{target}" is a folder. Move it, or choose another --out.')
        if any(is_same(target, file) for file in inputs.files):
            raise InputError(f'"{target}" is an input, and would be lost. Choose another --out.')
        for pattern in (pattern.resolve() for pattern in inputs.patterns):
            depth = len(target.resolve().parts if "**" in pattern.parts else pattern.parts)
            if fnmatch.fnmatch(str(Path(*target.resolve().parts[:depth])), str(pattern)):
                raise InputError(f'"{target}" would join the files of "{pattern}". Give --out.')


def is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return False


def write_outputs(
    folder: Path, results: Results, survey: Survey, identifiers: pd.DataFrame
) -> None:
    columns = {"design_weight": survey.design_weights, "calibrated_weight": survey.weights}
    weights = pd.concat([pd.DataFrame(columns), survey.replicate_weights], axis=1)
    apart = {name: f"id_{name}" for name in identifiers if name in weights}
    writers: list[Writer] = [
        partial(write_csv, results.to_frame()),
        partial(write_csv, pd.concat([identifiers.rename(columns=apart), weights], axis=1)),
        text_writer(results.model_dump_json(indent=1) + "\n"),
        text_writer(results.to_html()),
    ]
    write_together(folder, dict(zip(OUTPUTS, writers, strict=True)))


def write_csv(frame: pd.DataFrame, stream: BinaryIO) -> None:
    """UTF-8, with numbers in full and text that a spreadsheet will not take for a formula."""
    names = _as_text(pa.array(map(str, frame.columns), pa.string())).to_pylist()
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(names)
    stream.write(header.getvalue().encode())
    table = pa.table([_cells(column) for _, column in frame.items()], names=names)
    pyarrow.csv.write_csv(table, stream, pyarrow.csv.WriteOptions(include_header=False))


def _cells(column: pd.Series[Any]) -> pa.Array:
    if not pd.api.types.is_numeric_dtype(column):
        return _as_text(pa.array(column.astype(str).tolist(), pa.string()))
    values = column.to_numpy()
    # Stata and SPSS hold long identifiers as floats, which must not come out as 1.2e+11.
    if values.dtype.kind == "f" and (abs(values) < 2**53).all() and (values % 1 == 0).all():
        return pa.array(values.astype("int64"))
    return pa.array(column, from_pandas=True)


def _as_text(texts: pa.Array) -> pa.Array:
    risky = pc.and_not(
        pc.match_substring_regex(texts, _FORMULA_START),
        pc.match_substring_regex(texts, _PLAIN_NUMBER),
    )
    return pc.if_else(risky, pc.binary_join_element_wise("'", texts, ""), texts)
