"""The manual's reference of job keys, from their declarations."""

from __future__ import annotations

import inspect
import json
from collections.abc import Iterator

from surveyint.jobs.keys import design
from surveyint.jobs.keys.base import DataFile, Keys, ReadOptions, in_words
from surveyint.jobs.keys.estimates import KINDS, EstimateKeys
from surveyint.jobs.keys.sources import FORMS, SourceKeys


def reference() -> str:
    """Every key of a job file as Markdown, with headings from the second level down."""
    return "\n\n".join(_sections()) + "\n"


def _sections() -> Iterator[str]:
    yield _section("## Top of the file", design.TopKeys)
    yield _section("## A file of records", DataFile)
    yield _section("## `[survey]`", design.SurveyKeys, ReadOptions)
    yield _section("### `[survey.replicates]`", design.ReplicateKeys)
    yield _section("### `[survey.with_replicates]`", design.ResamplingKeys)
    yield _section("## `[[source]]`", SourceKeys)
    for kind, forms in FORMS.items():
        for marker, form in forms.items():
            yield _section(f'### `kind = "{kind}"` with `{marker}`', form, SourceKeys, ReadOptions)
    yield _section("## `[calibration]`", design.CalibrationKeys)
    yield _section("## `[[estimate]]`", EstimateKeys)
    for kind, keys in KINDS.items():
        yield _section(f'### `kind = "{kind}"`', keys, EstimateKeys, ReadOptions)


def _section(heading: str, keys: type[Keys], *listed_above: type[Keys]) -> str:
    known = {name for base in listed_above if issubclass(keys, base) for name in base.model_fields}
    rows = ["| key | value | default | meaning |", "|---|---|---|---|"]
    for name, field in sorted(keys.model_fields.items(), key=lambda f: not f[1].is_required()):
        if name not in known:
            default = "" if field.default is None else f"`{json.dumps(field.default, default=str)}`"
            cells = [
                f"`{field.alias or name}`",
                in_words(field.annotation),
                "required" if field.is_required() else default,
                str(field.description),
            ]
            rows.append(f"| {' | '.join(cells)} |")
    return "\n\n".join([heading, inspect.cleandoc(keys.__doc__ or ""), "\n".join(rows)])
