"""Read and check a job and its files, and estimate nothing."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from surveyint.calibration.calibrate import checked_distance
from surveyint.errors import suggestion
from surveyint.jobs.estimators import Call, prepare_estimate
from surveyint.jobs.inputs import Inputs
from surveyint.jobs.job import Job, read_job
from surveyint.jobs.keys.base import Names
from surveyint.jobs.keys.design import CalibrationKeys
from surveyint.jobs.keys.estimates import EstimateKeys, Reweight, WithSources
from surveyint.jobs.keys.sources import BigFile
from surveyint.jobs.problems import Place, Problem, Problems
from surveyint.jobs.samples import Sample, identifiers, read_sample, with_replicates
from surveyint.jobs.sources import read_source
from surveyint.sources.evidence import Source
from surveyint.tables.table import as_list


@dataclass(frozen=True)
class Step:
    """One calibration, with the places of its sources."""

    place: Place
    keys: CalibrationKeys
    sources: list[Place]


@dataclass(frozen=True)
class Task:
    """One estimate, with the places of the sources that it takes itself."""

    place: Place
    name: str
    keys: EstimateKeys
    call: Call
    sources: list[Place]


@dataclass
class Plan:
    """A job that is ready to run, unless it has problems."""

    path: Path
    job: Job
    inputs: Inputs
    sample: Sample = field(default_factory=Sample)
    identifiers: pd.DataFrame | None = None
    sources: dict[Place, Source] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    tasks: list[Task] = field(default_factory=list)

    @property
    def problems(self) -> Problems:
        return self.inputs.problems

    def source_name(self, place: Place) -> str | None:
        source = self.sources.get(place)
        return (source.name or source._default_name()) if source else self.job.sources[place].name


def check(job: str | os.PathLike[str]) -> list[Problem]:
    """Every problem that can be found in a job file and its files without estimating."""
    return prepare(Path(job)).problems.listed()


def prepare(path: Path, client: str | None = None) -> Plan:
    problems = Problems(str(path))
    job = read_job(path, problems)
    plan = Plan(path, job, Inputs(path.parent, problems))
    plan.inputs.files[path] = path.name
    _read_survey(plan)
    for place, keys in job.sources.items():
        if source := read_source(keys, place, plan.sample, plan.inputs, client):
            plan.sources[place] = source
    _plan_tasks(plan, client)
    _plan_steps(plan)
    _check_uses(plan)
    sections = (*job.sources.values(), *job.estimates.values())
    big = (isinstance(k, BigFile | Reweight) or getattr(k, "register_file", None) for k in sections)
    if client and not any(big):
        problems.add((), "a client was given, but the job has no big file to work on.")
    return plan


def _read_survey(plan: Plan) -> None:
    if (keys := plan.job.survey) is None:
        return
    plan.sample = sample = read_sample(keys, ("survey",), plan.inputs)
    if sample.frame is not None and not plan.problems.within(("survey", "id")):
        with plan.problems.noting(("survey", "id")):
            plan.identifiers = identifiers(keys, sample.frame)
    if sample.survey and keys.with_replicates:
        with plan.problems.noting(("survey", "with_replicates")):
            plan.sample = Sample(sample.frame, with_replicates(sample.survey, keys.with_replicates))


def _plan_tasks(plan: Plan, client: str | None) -> None:
    taken = {keys.name for keys in plan.job.estimates.values()}
    for place, keys in plan.job.estimates.items():
        call = prepare_estimate(keys, place, plan.sample, plan.inputs, client)
        names = [task.name for task in plan.tasks]
        name = keys.name or keys.kind
        if keys.name in names:
            plan.problems.add((*place, "name"), f'another estimate is called "{name}" too.')
        elif not keys.name and (name in names or name in taken):
            name = f"{name} ({len(names) + 1})"
        sources = _chosen(plan, keys.sources, place) if isinstance(keys, WithSources) else []
        plan.tasks.append(Task(place, name, keys, call, sources))


def _plan_steps(plan: Plan) -> None:
    """Without a `[calibration]`, calibrate to every source unless no estimate would use that."""
    steps = plan.job.steps
    is_wanted = not plan.tasks or any(task.keys.is_calibrated for task in plan.tasks)
    if plan.job.sources and is_wanted and "calibration" not in plan.job.content:
        steps = {("calibration",): CalibrationKeys.model_validate({})}
    for place, keys in steps.items():
        if len(steps) > 1 and keys.sources is None:
            plan.problems.add((*place, "sources"), "each of several steps must name its sources.")
        with plan.problems.noting((*place, "bounds")):
            checked_distance(keys.distance, keys.bounds)
        plan.steps.append(Step(place, keys, _chosen(plan, keys.sources, place)))


def _chosen(plan: Plan, names: Names | None, place: Place) -> list[Place]:
    """The sources that a section names, or all of them."""
    problems, key = plan.problems, (*place, "sources")
    known = {plan.source_name(own): own for own in plan.job.sources}
    if not plan.job.content.get("source") or names == []:
        problems.add(key, "this needs at least one [[source]].")
        return []
    if names is None:
        return list(plan.job.sources)
    all_are_named = None not in known and len(known) == _count(plan, "source")
    for name in as_list(names):
        if name not in known and all_are_named:
            problems.add(key, f'there is no source "{name}". {suggestion(name, known)}')
    return [known[name] for name in as_list(names) if name in known]


def _check_uses(plan: Plan) -> None:
    """No source may be left unused, or counted twice in one estimate."""
    problems = plan.problems
    calibrating = {place for step in plan.steps for place in step.sources}
    used = calibrating.union(*(task.sources for task in plan.tasks))
    is_whole = not any(problems.within((name,)) for name in ("source", "calibration", "estimate"))
    names: set[str | None] = set()
    contents: list[object] = []
    for place, keys in plan.job.sources.items():
        if (name := plan.source_name(place)) and name in names:
            problems.add((*place, "name"), f'another source is called "{name}". Give each a name.')
        elif keys.arguments("name") in contents:
            problems.add(place, "this repeats an earlier source, which would then count twice.")
        elif place not in used and is_whole:
            problems.add(place, "nothing uses this source. Name it in sources, or remove it.")
        names.add(name)
        contents.append(keys.arguments("name"))
    for task in plan.tasks:
        key = (*task.place, "calibrated")
        if task.keys.calibrated and not plan.steps and is_whole:
            problems.add(key, "the job has no source to calibrate to.")
        if task.keys.is_calibrated and calibrating.intersection(task.sources):
            problems.add(key, "a source would count twice: in the weights and in this estimate.")


def _count(plan: Plan, section: str) -> int:
    given = plan.job.content.get(section, [])
    return len(given) if isinstance(given, list) else 1
