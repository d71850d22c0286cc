"""A job file as checked sections."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from surveyint.errors import listing, suggestion
from surveyint.jobs.keys.base import Keys, choices_in, in_words, section_in
from surveyint.jobs.keys.design import VERSION, CalibrationKeys, SurveyKeys, TopKeys
from surveyint.jobs.keys.estimates import KINDS, EstimateKeys
from surveyint.jobs.keys.sources import FORMS, SourceKeys
from surveyint.jobs.problems import Place, Problems
from surveyint.jobs.toml_file import read_toml

MAX_SECTIONS = 1_000

Section = TypeVar("Section", bound=Keys)

_SECTIONS = ("survey", "source", "calibration", "estimate")
_LIMITS = {
    "greater_than": "must be above {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be below {lt}",
    "less_than_equal": "must be at most {le}",
    "too_short": "must list {min_length} values",
    "too_long": "must list {max_length} values",
}
# A scheduler sends its client code to run, so only whoever runs the job may choose one.
_NO_CLIENT = "a job file cannot name a Dask scheduler. Run it with --client ADDRESS."


@dataclass
class Job:
    """A job's sections by their place. One that could not be read at all is absent."""

    content: dict[str, Any] = field(default_factory=dict)
    top: TopKeys | None = None
    survey: SurveyKeys | None = None
    sources: dict[Place, SourceKeys] = field(default_factory=dict)
    steps: dict[Place, CalibrationKeys] = field(default_factory=dict)
    estimates: dict[Place, EstimateKeys] = field(default_factory=dict)


def read_job(path: Path, problems: Problems) -> Job:
    """As much of a job as can be read. Each section is checked on its own."""
    content = read_toml(path, problems)
    if content is None:
        return Job()
    _respell(content, [*TopKeys.model_fields, *_SECTIONS])
    if isinstance(version := content.get("version"), int) and version > VERSION:
        message = f"this release reads jobs up to version {VERSION}. Upgrade surveyint."
        problems.add(("version",), message)
        return Job()
    job = Job(content)
    top = {key: value for key, value in content.items() if key not in _SECTIONS}
    job.top = checked(TopKeys, top, (), problems)
    if isinstance(content.get("survey"), dict):
        job.survey = checked(SurveyKeys, content["survey"], ("survey",), problems)
    else:
        problems.add(("survey",), "a job needs one [survey] section, with the key file.")
    for place, given in _repeated(content, "source", problems):
        form = _form_of_source(given, place, problems)
        if form and (source := checked(form, given, place, problems)):
            job.sources[place] = source
    for place, given in _repeated(content, "calibration", problems):
        if step := checked(CalibrationKeys, given, place, problems):
            job.steps[place] = step
    for place, given in _repeated(content, "estimate", problems):
        kind = _kind(given, KINDS, place, problems)
        if kind and (estimate := checked(KINDS[kind], given, place, problems)):
            job.estimates[place] = estimate
    return job


def checked(
    keys: type[Section], given: dict[str, Any], place: Place, problems: Problems
) -> Section | None:
    """A section without its faulty keys, so that the others can still be checked."""
    _forgive(keys, given)
    try:
        return keys.model_validate(given)
    except ValidationError as error:
        details = error.errors()
    faults: dict[Place, str] = {}
    for detail in details:
        inner, message = _explained(keys, given, detail)
        faults.setdefault(inner, message)
    for inner, message in faults.items():
        # A key with several types fails once for each. The deepest failure says the most.
        if not any(other != inner and other[: len(inner)] == inner for other in faults):
            problems.add((*place, *inner), message)
    faulty = {inner[0] for inner in faults}
    try:
        return keys.model_validate({k: v for k, v in given.items() if k not in faulty})
    except ValidationError:
        return None


def _respell(given: dict[str, Any], known: Collection[str]) -> None:
    """Forgive the letter case of keys, in place."""
    for name in list(given):
        if (plain := name.strip().lower()) in known and plain not in given:
            given[plain] = given.pop(name)


def _forgive(keys: type[Keys], given: dict[str, Any]) -> None:
    """Forgive letter case and stray spaces in keys and in listed choices, in place."""
    fields = {field.alias or name: field.annotation for name, field in keys.model_fields.items()}
    _respell(given, fields)
    for name in given.keys() & fields.keys():
        value, inner = given[name], section_in(fields[name])
        if isinstance(value, str) and (name in ("kind", "link") or choices_in(fields[name])):
            given[name] = value.strip().lower()
        elif inner and isinstance(value, dict):
            _forgive(inner, value)


def _repeated(
    content: Mapping[str, Any], name: str, problems: Problems
) -> Iterator[tuple[Place, dict[str, Any]]]:
    """The sections under `[[name]]`, or the only one under `[name]`."""
    given = content.get(name, [])
    if isinstance(given, dict):
        yield (name,), given
    elif not isinstance(given, list) or not all(isinstance(each, dict) for each in given):
        problems.add((name,), f"must be a section, under the heading [[{name}]].")
    elif len(given) > MAX_SECTIONS:
        problems.add((name,), f"a job may have {MAX_SECTIONS:,} of these, not {len(given):,}.")
    else:
        yield from (((name, position), each) for position, each in enumerate(given))


def _kind(
    given: dict[str, Any], kinds: Mapping[str, Any], place: Place, problems: Problems
) -> str | None:
    _forgive(EstimateKeys, given)
    kind = given.get("kind")
    if isinstance(kind, str) and kind in kinds:
        return kind
    if kind is None:
        problems.add((*place, "kind"), f"this key is needed. Choose from {listing(kinds, 12)}.")
    else:
        problems.add((*place, "kind"), f"cannot be {_shown(kind)}. {suggestion(kind, kinds)}")
    return None


def _form_of_source(
    given: dict[str, Any], place: Place, problems: Problems
) -> type[SourceKeys] | None:
    if (kind := _kind(given, FORMS, place, problems)) is None:
        return None
    forms = FORMS[kind]
    _respell(given, forms)
    present = [marker for marker in forms if marker in given]
    if len(present) == 1 or len(forms) == 1:
        return forms[(present or list(forms))[0]]
    problems.add(place, f'a source of kind "{kind}" needs exactly one of {listing(forms)}.')
    known = {name for form in forms.values() for name in form.model_fields}
    for name in given.keys() - known:
        advice = 'Name a spreadsheet as "table".' if name == "file" else suggestion(name, known)
        problems.add((*place, name), f"there is no such key here. {advice}")
    return None


def _explained(keys: type[Keys], given: Any, detail: Any) -> tuple[Place, str]:
    """One of pydantic's errors in plain words, at the place in the file that it concerns."""
    place: Place = ()
    steps = list(detail["loc"])
    while True:
        name = steps.pop(0)
        place += (name,)
        fields = {field.alias or key: field for key, field in keys.model_fields.items()}
        if name not in fields:
            known = [*fields, *(_SECTIONS if keys is TopKeys else ())]
            unknown = f"there is no such key here. {suggestion(name, known)}"
            return place, _NO_CLIENT if name == "client" else unknown
        declared = fields[name]
        expected = in_words(declared.annotation)
        if name not in given:
            return place, f"this key is needed. {declared.description} It must be {expected}."
        given, inner = given[name], section_in(declared.annotation)
        if not (inner and steps):
            break
        keys = inner
    for step in steps:
        if isinstance(given, dict) and step in given:
            place, given = (*place, step), given[step]
    if detail["type"] in _LIMITS:
        return place, _LIMITS[detail["type"]].format(**detail["ctx"]) + "."
    if isinstance(given, str) and len(choices := choices_in(declared.annotation)) > 1:
        return place, f"cannot be {_shown(given)}. {suggestion(given, choices)}"
    if place[-1] == name:
        return place, f"must be {expected}, not {_shown(given)}."
    return place, (
        f"cannot be {_shown(given)}, as {name} is {expected}. Write numbers without quotes, and "
        f"put quotes around a name that has a dot."
    )


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "a table"
    text = f'"{value}"' if isinstance(value, str) else str(value)
    return text.lower() if isinstance(value, bool) else text[:60] + "..." * (len(text) > 60)
