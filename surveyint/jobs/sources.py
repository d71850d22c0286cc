"""From a `[[source]]` to the source itself."""

from __future__ import annotations

from typing import Any

import pandas as pd

import surveyint as si
from surveyint.errors import InputError
from surveyint.jobs.figure_table import read_figures
from surveyint.jobs.inputs import Inputs
from surveyint.jobs.keys import sources as forms
from surveyint.jobs.keys.base import DataFile, TextOptions
from surveyint.jobs.mentions import check_columns, check_mentions, columns_in, open_big
from surveyint.jobs.problems import Place
from surveyint.jobs.samples import Sample
from surveyint.sources.evidence import Source, gather
from surveyint.sources.moments import Means, Totals
from surveyint.sources.summary import Summary
from surveyint.tables.table import as_list


def read_source(
    keys: forms.SourceKeys, place: Place, sample: Sample, inputs: Inputs, client: str | None
) -> Source | None:
    """A source that is known to fit the survey, as far as that can be told without estimating."""
    problems = inputs.problems
    check_mentions(keys, place, sample.columns, problems)
    if isinstance(keys, forms.BigFile):
        return _big(keys, place, sample, inputs, client)
    if problems.within(place):
        return None
    source = None
    given_by = next(marker for marker in forms.FORMS[keys.kind] if marker in keys.model_fields_set)
    with problems.noting((*place, given_by)):
        source = _summary(keys, inputs) if keys.kind == "summary" else _figures(keys, place, inputs)
        check_columns(_columns_of(source), (*place, given_by), sample.columns, problems)
        if sample.survey and not problems.within(place):
            gather(sample.survey, [source])
    return source


def _summary(keys: forms.SourceKeys, inputs: Inputs) -> Summary:
    if isinstance(keys, forms.SummaryFile):
        summary = Summary.load(inputs.path(keys.file))
        return summary.renamed(keys.name) if keys.name else summary
    arguments = _arguments(keys)
    if isinstance(keys, forms.SummaryTable):
        if keys.terms:
            arguments["terms"] = {label: term or None for label, term in keys.terms.items()}
        return Summary.from_table(inputs.path(arguments.pop("table")), **arguments)
    return Summary(**arguments)


def _figures(keys: forms.SourceKeys, place: Place, inputs: Inputs) -> Means | Totals:
    if isinstance(keys, forms.TotalsPopulation):
        population = inputs.records(keys.population, keys, place)
        try:
            return Totals.from_frame(population, as_list(keys.columns), name=keys.name)
        except InputError as error:
            raise InputError(f'"{keys.population}": {error}') from None
    arguments = _arguments(keys, "table", "columns", *TextOptions.model_fields)
    if isinstance(keys, forms.FigureTable):
        reading = keys.model_dump(include=set(TextOptions.model_fields))
        figures = read_figures(inputs.path(keys.table), keys.columns, **reading)
        arguments.update(values=figures.values, se=figures.se)
        if figures.size is not None:
            if keys.kind == "means":
                raise InputError(f'"{keys.table}" gives a population size, which means cannot use.')
            if arguments.setdefault("size", figures.size) != figures.size:
                raise InputError(f'"{keys.table}" gives another size, {figures.size:,.10g}.')
    return Totals(**arguments) if keys.kind == "totals" else Means(**arguments)


def _big(
    keys: forms.BigFile, place: Place, sample: Sample, inputs: Inputs, client: str | None
) -> Source | None:
    problems, needed = inputs.problems, as_list(keys.weights)
    with problems.noting((*place, "formula")):
        needed += columns_in(keys.formula, "formula")
    if keys.selection not in (None, "ignorable"):
        with problems.noting((*place, "selection")):
            selecting = columns_in(str(keys.selection), "formula")
            check_columns(selecting, (*place, "selection"), sample.columns, problems)
            needed += selecting
    data = open_big(keys, place, needed, inputs)
    if not problems.within(place):
        with problems.noting(place):
            return si.BigData(data, **keys.arguments(*DataFile.model_fields), client=client)
    return None


def _arguments(keys: forms.SourceKeys, *apart: str) -> dict[str, Any]:
    arguments = keys.arguments(*apart)
    if isinstance(arguments.get("cov"), dict):
        arguments["cov"] = pd.DataFrame(arguments["cov"])
    return arguments


def _columns_of(source: Summary | Means | Totals) -> list[str]:
    domain = columns_in(source.where, "expression") if source.where else []
    own = columns_in(source.formula, "formula") if isinstance(source, Summary) else source._columns
    return [*own, *domain]
