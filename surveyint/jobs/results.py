"""`results.json`: all that a run found, and no unit record."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer, ValidationError

from surveyint.errors import InputError
from surveyint.tables.formats.text import decode_text

VERSION = 1
MAX_BYTES = 500_000_000

# JSON has no NaN and no infinity. The first is written as null, and the second as text.
Number = Annotated[
    float,
    BeforeValidator(lambda value: math.nan if value is None else value),
    PlainSerializer(
        lambda x: x if math.isfinite(x) else None if math.isnan(x) else str(x), when_used="json"
    ),
]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, validate_default=True)


class InputFile(_Record):
    file: str
    bytes: int
    sha256: str


class ReplicateRecord(_Record):
    """The variance is Σ scale × (replicate's estimate − center)², over `weights.csv`'s columns."""

    method: str
    center: str
    scales: dict[str, Number]


class SurveyRecord(_Record):
    rows: int
    weight_total: Number
    df: Number
    replicates: ReplicateRecord | None = None


class SourceRecord(_Record):
    name: str
    kind: str
    formula: str | None = None


class Grid(_Record):
    """A small table of figures, with one label for each row."""

    title: str
    columns: list[str]
    labels: list[str]
    values: list[list[Number]]

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, self.labels, self.columns)


class Checks(_Record):
    """What a method or a big file reports of itself."""

    figures: dict[str, Number] = {}
    tables: list[Grid] = []


class Benchmark(_Record):
    name: str
    term: str
    survey: Number
    source: Number
    pooled: Number
    achieved: Number
    survey_se: Number
    source_se: Number


class Compatibility(_Record):
    name: str
    statistic: Number
    df: Number
    pvalue: Number


class Histogram(_Record):
    edges: list[Number]
    counts: list[int]


class CalibrationRecord(_Record):
    distance: str
    bounds: list[Number] | None = None
    pooling: str
    iterations: int
    benchmarks: list[Benchmark]
    compatibility: list[Compatibility]
    weights: dict[str, Number]
    ratios: Histogram
    dropped: list[str]
    sources: dict[str, Checks]
    notes: list[str]


class Row(_Record):
    term: str
    estimate: Number
    se: Number
    lower: Number
    upper: Number
    baseline_estimate: Number
    baseline_se: Number
    group: str
    baseline_lower: Number
    baseline_upper: Number
    gain: Number
    pvalue: Number
    df: Number
    cv: Number
    deff: Number

    @property
    def label(self) -> str:
        return f"{self.group}: {self.term}" if self.group else self.term


class EstimateRecord(_Record):
    name: str
    kind: str
    method: str
    where: str | None = None
    nobs: int
    excluded: dict[str, int]
    has_baseline: bool
    rows: list[Row]
    covariance: list[list[Number]] | None = None
    checks: Checks | None = None
    notes: list[str]
    warnings: list[str]


class Results(_Record):
    """What a job found. `run` returns it, and `load` opens it again from `results.json`.

    Attributes:
        job: The job file's keys.
        inputs: The size and SHA-256 of the job file and of each file that it read.
        seed: The bootstrap's seed; None if nothing was random.
        calibrations: Each step's benchmarks, compatibility and weight ratios.
        estimates: Each estimate's rows, covariance, notes and own warnings.
        warnings: Every doubt about the files, the calibration and the estimates.
    """

    format: Literal["surveyint results"] = "surveyint results"
    version: Literal[1] = 1
    surveyint: str
    title: str
    alpha: float
    seed: int | None
    job: dict[str, Any]
    inputs: list[InputFile]
    survey: SurveyRecord
    sources: list[SourceRecord]
    calibrations: list[CalibrationRecord]
    estimates: list[EstimateRecord]
    warnings: list[str]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Results:
        """Read a `results.json` that this or any earlier release wrote."""
        try:
            return cls.model_validate(_content(Path(path)))
        except InputError as error:
            raise InputError(f'"{path}": {error}') from None
        except ValidationError as error:
            problem = error.errors()[0]
            key = ".".join(map(str, problem["loc"]))
            raise InputError(f'"{path}", key {key}: {problem["msg"].lower()}.') from None

    def to_frame(self) -> pd.DataFrame:
        """Every estimate, as `estimates.csv` has them."""
        rows = [{"name": each.name, **dict(row)} for each in self.estimates for row in each.rows]
        return pd.DataFrame(rows, columns=["name", *Row.model_fields])

    def to_html(self) -> str:
        """The report, as `report.html` has it."""
        from surveyint.jobs.report.page import render

        return render(self)

    def __repr__(self) -> str:
        return f"<Results: {self.title}, {len(self.estimates)} estimates>"


def frame_of(records: Sequence[BaseModel]) -> pd.DataFrame:
    return pd.DataFrame([dict(record) for record in records])


def _content(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_BYTES:,} bytes.")
        content = json.loads(decode_text(path.read_bytes(), name=path.name))
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None
    except (json.JSONDecodeError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.get("format") != "surveyint results":
        raise InputError("it is not a whole results.json from surveyint run.")
    if isinstance(version := content.get("version"), int) and version > VERSION:
        raise InputError(
            f"it has format version {version}, and this release reads up to {VERSION}. "
            f"Upgrade surveyint."
        )
    return content
