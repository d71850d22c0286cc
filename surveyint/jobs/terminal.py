"""Results as the terminal shows them."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping, Sequence

from surveyint.estimation.display import View, as_text, printable
from surveyint.jobs.results import CalibrationRecord, EstimateRecord, Results, frame_of


def describe(results: Results, census: Mapping[str, Sequence[float]] | None = None) -> str:
    """Each calibration and each estimate. `census` adds a column of true values, by estimate."""
    parts = [printable(results.title), *map(_calibration, results.calibrations)]
    for each in results.estimates:
        parts.append(as_text(view_of(each, results.alpha, (census or {}).get(each.name))))
    return "\n\n".join(parts)


def view_of(record: EstimateRecord, alpha: float, census: Sequence[float] | None = None) -> View:
    table = frame_of(record.rows).set_axis([row.label for row in record.rows])
    if record.has_baseline:
        extra = ["baseline_estimate", "baseline_se", "gain"]
    else:
        extra = ["pvalue"] if record.kind == "glm" else ["cv", "deff"]
    table = table[["estimate", "se", "lower", "upper", *extra]]
    if census is not None:
        table = table.assign(census=list(census))
    title = f"{record.name}. {record.method}" + (f", where {record.where}" if record.where else "")
    return View(title, facts_of(record, alpha), table, tuple(record.notes), ())


def facts_of(record: EstimateRecord, alpha: float) -> str:
    left_out = ", ".join(f"{count:,} {reason}" for reason, count in record.excluded.items())
    facts = f"{record.nobs:,} rows" + (f" (left out: {printable(left_out)})" if left_out else "")
    dfs = {row.df for row in record.rows}
    df = f" on {max(dfs):,g} degrees of freedom" if len(dfs) == 1 and 0 < max(dfs) < 1e14 else ""
    return f"{facts}; {100 * (1 - alpha):g}% intervals{df}"


def remarks(label: str, texts: Iterable[str]) -> list[str]:
    return [
        textwrap.fill(printable(f"{label}: {text}"), 100, subsequent_indent="  ") for text in texts
    ]


def _calibration(record: CalibrationRecord) -> str:
    weights = record.weights
    lines = [
        f"Calibrated with distance {record.distance} and pooling {record.pooling}; the weights "
        f"changed by factors from {weights['min_ratio']:.2f} to {weights['max_ratio']:.2f}."
    ]
    lines += [
        f"  {each.name}: agreement with the survey, p = {each.pvalue:.2g}"
        if each.pvalue == each.pvalue
        else f"  {each.name}: agreement with the survey cannot be tested"
        for each in record.compatibility
    ]
    return "\n".join([*map(printable, lines), *remarks("Note", record.notes)])
