"""From an `[[estimate]]` to a call of its estimator."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import surveyint as si
from surveyint.errors import InputError
from surveyint.estimation.estimates import Estimates
from surveyint.estimation.survey import Survey
from surveyint.jobs.equations import WrittenEquations
from surveyint.jobs.inputs import Inputs
from surveyint.jobs.keys import estimates as kinds
from surveyint.jobs.keys.base import DataFile
from surveyint.jobs.mentions import check_columns, check_mentions, columns_in, open_big
from surveyint.jobs.problems import Place
from surveyint.jobs.samples import Sample, read_sample
from surveyint.sources.evidence import Source
from surveyint.tables.formula import parse_regression
from surveyint.tables.table import as_list

Call: TypeAlias = Callable[[Survey, Sequence[Source]], Estimates]

_JOB_ONLY = ("name", "calibrated", "sources")


class _Rehearsal(Survey):
    """A survey whose estimators check their arguments against the data, and solve nothing."""

    def __init__(self, survey: Survey) -> None:
        self.__dict__.update(survey.__dict__)

    def _report(self, *_: Any, **__: Any) -> Any:
        return None


def prepare_estimate(
    keys: kinds.EstimateKeys, place: Place, sample: Sample, inputs: Inputs, client: str | None
) -> Call:
    """The call that makes an estimate, with its files read and its problems noted."""
    problems = inputs.problems
    check_mentions(keys, place, sample.columns, problems)
    if isinstance(keys, kinds.Reweight):
        return _reweighted(keys, place, inputs, client)
    if isinstance(keys, kinds.OfSurvey):
        _check_expressions(keys, place, sample, inputs)
        call = rehearsal = _of_survey(keys)
    else:
        assert isinstance(keys, kinds.WithSources | kinds.FullInformationLogit)
        call, rehearsal = _integrating(keys, place, inputs, client), _plain_fit(keys)
    if sample.survey and not problems.within(place):
        with problems.noting(place):
            rehearsal(_Rehearsal(sample.survey), ())
    return call


def _check_expressions(keys: kinds.OfSurvey, place: Place, sample: Sample, inputs: Inputs) -> None:
    """Those that `check_mentions` cannot, because not every name in them is a column."""
    name, texts, others = "offset", [], set[str]()
    if isinstance(keys, kinds.Equations):
        name, texts, others = "equations", as_list(keys.equations), set(keys.start)
    elif isinstance(keys, kinds.Glm) and keys.offset not in (sample.columns or ()):
        texts = as_list(keys.offset)
    for text in texts:
        with inputs.problems.noting((*place, name)):
            columns = [c for c in columns_in(text, "expression") if c not in others]
            check_columns(columns, (*place, name), sample.columns, inputs.problems)


def _of_survey(keys: kinds.OfSurvey) -> Call:
    def call(survey: Survey, _: Sequence[Source]) -> Estimates:
        arguments = keys.arguments(*_JOB_ONLY)
        if isinstance(keys, kinds.Equations):
            scope = survey._scope(keys.where, keys.by)
            arguments["equations"] = WrittenEquations(as_list(keys.equations), keys.start, scope)
        result: Estimates = getattr(survey, keys.kind)(**arguments)
        return result

    return call


def _plain_fit(keys: kinds.WithSources | kinds.FullInformationLogit) -> Call:
    family, link = getattr(keys, "family", "binomial"), getattr(keys, "link", None)
    return lambda survey, _: survey.glm(keys.formula, family=family, link=link)


def _integrating(
    keys: kinds.WithSources | kinds.FullInformationLogit,
    place: Place,
    inputs: Inputs,
    client: str | None,
) -> Call:
    problems = inputs.problems
    arguments = keys.arguments(*_JOB_ONLY, "formula")
    covariates: list[str] = []
    with problems.noting((*place, "formula")):
        covariates = parse_regression(keys.formula).without_response().columns
    if isinstance(keys, kinds.ConstrainedMl) and keys.reference:
        reference = read_sample(keys.reference, (*place, "reference"), inputs)
        check_columns(covariates, (*place, "reference"), reference.columns, problems)
        arguments["reference"] = reference.survey
    if isinstance(keys, kinds.FullInformationLogit) and keys.register_file:
        register = open_big(keys.register_file, (*place, "register"), covariates, inputs)
        arguments.update(register=register, client=client)
        if keys.means:
            problems.add((*place, "means"), "give register or means, not both.")

    def call(survey: Survey, sources: Sequence[Source]) -> Estimates:
        result: Estimates = getattr(si, keys.kind)(survey, keys.formula, *sources, **arguments)
        return result

    return call


def _reweighted(keys: kinds.Reweight, place: Place, inputs: Inputs, client: str | None) -> Call:
    needed = [*as_list(keys.mean), *as_list(keys.total), *as_list(keys.by)]
    for name in ("selection", "formula", "where", "offset"):
        with inputs.problems.noting((*place, name)):
            if text := getattr(keys, name):
                needed += columns_in(
                    text, "expression" if name in ("where", "offset") else "formula"
                )
    options = keys.arguments(*_JOB_ONLY, *DataFile.model_fields, "selection", "method")
    asked = [name for name in ("mean", "total", "formula") if name in options]
    with inputs.problems.noting(place):
        if len(asked) != 1:
            raise InputError('reweight needs exactly one of "mean", "total" and "formula".')
        if asked != ["formula"] and options.keys() & {"family", "link", "offset"}:
            raise InputError("family, link and offset apply only together with formula.")
    data = open_big(keys, place, needed, inputs)

    def call(survey: Survey, _: Sequence[Source]) -> Estimates:
        big = si.reweight(data, survey, keys.selection, method=keys.method, client=client)
        estimator = getattr(big, "glm" if keys.formula else asked[0])
        others = {name: value for name, value in options.items() if name != asked[0]}
        result: Estimates = estimator(options[asked[0]], **others)
        return result

    return call
