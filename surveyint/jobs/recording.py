"""From the package's results to the records of `results.json`."""

from __future__ import annotations

from typing import Any

import pandas as pd

from surveyint.calibration.diagnostics import Diagnostics
from surveyint.estimation.estimates import Estimates
from surveyint.estimation.survey import Survey
from surveyint.jobs import results as records
from surveyint.jobs.doubts import shareable
from surveyint.jobs.keys.design import SurveyKeys
from surveyint.jobs.plan import Step, Task
from surveyint.plots.tables import estimate_rows, ratio_histogram

# A covariance of more estimates than this would make the file too large to open.
MAX_COVARIANCE = 500


def record_survey(survey: Survey, keys: SurveyKeys) -> records.SurveyRecord:
    replicates, made = None, keys.replicates or keys.with_replicates
    if made and (scales := survey.replicate_scales) is not None:
        replicates = records.ReplicateRecord(
            method=made.method,
            center=str(survey.replicate_center),
            scales={str(name): scale for name, scale in scales.items()},
        )
    weights = survey.weights
    return records.SurveyRecord(
        rows=len(weights), weight_total=weights.sum(), df=survey.df, replicates=replicates
    )


def record_calibration(step: Step, found: Diagnostics) -> records.CalibrationRecord:
    counts, edges = ratio_histogram(found.ratios)
    return records.CalibrationRecord(
        distance=found.distance,
        bounds=step.keys.bounds,
        pooling=found.pooling,
        iterations=found.iterations,
        benchmarks=_rows(found.benchmarks.reset_index()),
        compatibility=_rows(found.compatibility.reset_index()),
        weights={str(name): value for name, value in found.weights.items()},
        ratios=records.Histogram(edges=edges.tolist(), counts=counts.tolist()),
        dropped=list(found.dropped),
        sources={name: record_checks(checks) for name, checks in found.sources.items()},
        notes=[shareable(note) for note in found.notes],
    )


def record_estimate(
    task: Task, result: Estimates, survey: Survey, alpha: float
) -> records.EstimateRecord:
    """`survey` is the one that it was made from, whose remarks are not repeated."""
    is_small = len(result.params) <= MAX_COVARIANCE
    return records.EstimateRecord(
        name=task.name,
        kind=task.keys.kind,
        method=result.method,
        where=getattr(task.keys, "where", None),
        nobs=result.nobs,
        excluded={reason: count for reason, count in result.excluded.items() if count},
        has_baseline=result.baseline is not result,
        rows=_rows(estimate_rows(result, alpha)),
        covariance=result.cov_params().to_numpy().tolist() if is_small else None,
        checks=None if result.diagnostics is None else record_checks(result.diagnostics),
        notes=[shareable(note) for note in result.notes if note not in survey._notes],
        warnings=[shareable(doubt) for doubt in result.warnings if doubt not in survey._warnings],
    )


def record_checks(diagnostics: Any) -> records.Checks:
    """Those of a method's own checks that are known to say nothing of single rows."""
    figures: dict[str, float] = {}
    for name in ("rows", "prevalence"):
        if (value := getattr(diagnostics, name, None)) is not None:
            figures[name] = value
    for name, value in getattr(diagnostics, "weights", {}).items():
        figures[name if "_" in name else f"{name}_weight"] = value
    names = ("balance", "benchmarks", "compatibility", "covariates")
    frames = {name: getattr(diagnostics, name, None) for name in names}
    tables = [
        records.Grid(
            title=name,
            columns=list(frame.columns),
            labels=[": ".join(x) if isinstance(x, tuple) else str(x) for x in frame.index],
            values=frame.to_numpy(dtype=float).tolist(),
        )
        for name, frame in frames.items()
        if frame is not None and len(frame)
    ]
    return records.Checks(figures=figures, tables=tables)


def _rows(frame: pd.DataFrame) -> Any:
    return frame.to_dict("records")
