"""The protocol that every source meets: given a survey, say what you know of it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar, cast, runtime_checkable

import numpy as np

from surveyint.errors import InputError, SurveyintError
from surveyint.estimation.estimator import Equations
from surveyint.estimation.scope import Scope
from surveyint.estimation.survey import Survey
from surveyint.numerics.arrays import Codes, Vector
from surveyint.numerics.rows import Rows
from surveyint.sources.uncertainty import Uncertainty

Model = TypeVar("Model", bound=Equations)


@dataclass(frozen=True)
class Evidence:
    """A source's values, each matched to a parameter that the survey can estimate too.

    Attributes:
        parameters: For each value, a reduced model on the survey and a position in it.
        n: The size of the source's sample; infinite for a census.
        df: The degrees of freedom of its variances.
        size: The population's size, if the source gives it exactly.
        dependence: (survey rows, values). The values' derivative in the survey's weights, if they
            were computed with the survey's help.
        diagnostics: Whatever else the source has to report.
        name, source: Filled in by `gather`.
    """

    parameters: tuple[tuple[Equations, int], ...]
    values: Vector
    uncertainty: Uncertainty
    n: float | None = None
    df: float | None = None
    size: float | None = None
    dependence: Rows | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    diagnostics: Any = None
    name: str = ""
    source: object = None

    @property
    def terms(self) -> list[str]:
        return [model.terms[position] for model, position in self.parameters]

    @property
    def exact(self) -> np.ndarray:
        return self.uncertainty.exact & (self.dependence is None)

    def take(self, chosen: Codes) -> Evidence:
        """As if only some of the values had been published."""
        return replace(
            self,
            parameters=tuple(self.parameters[i] for i in chosen),
            values=self.values[chosen],
            uncertainty=self.uncertainty.take(chosen),
            dependence=self.dependence and self.dependence.columns(chosen),
        )


@dataclass(frozen=True)
class Context:
    """The survey that the sources are read against, and the reduced models that they share."""

    survey: Survey
    _models: dict[Hashable, Equations] = field(default_factory=dict)

    def scope(self, where: str | None) -> Scope:
        return self.survey._scope(where)

    def model(self, key: Hashable, build: Callable[[], Model]) -> Model:
        """The reduced model that `key` identifies, built for the first source that asks."""
        if key not in self._models:
            self._models[key] = build()
        return cast(Model, self._models[key])


@runtime_checkable
class Source(Protocol):
    """Anything that a survey can be calibrated to."""

    @property
    def name(self) -> str | None: ...

    def _default_name(self) -> str: ...

    def _evidence(self, context: Context) -> Evidence: ...


def gather(survey: Survey, sources: Sequence[Source]) -> list[Evidence]:
    """Each source's evidence under a name of its own, which its errors and notes then carry."""
    if not isinstance(survey, Survey):
        raise InputError(f"the survey must be a Survey, not {type(survey).__name__}.")
    if not sources:
        raise InputError("give at least one source, such as a Summary, Means or Totals.")
    context = Context(survey)
    gathered: list[Evidence] = []
    for position, source in enumerate(sources, start=1):
        if not isinstance(source, Source):
            advice = "For a fit, use Summary.from_fit."
            if isinstance(source, list | tuple):
                advice = "Give each source as an argument of its own, or write *sources."
            elif isinstance(source, dict):
                advice = "Put the figures in Totals(...) or Means(...)."
            raise InputError(
                f"source {position} must be a Summary, Means, Totals or BigData, not "
                f"{type(source).__name__}. {advice}"
            )
        name = source.name or source._default_name()
        if any(source is earlier.source for earlier in gathered):
            raise InputError(f'source "{name}" is given twice, which would count it twice.')
        if any(name == earlier.name for earlier in gathered):
            name = f"{name} ({position})"
        try:
            evidence = source._evidence(context)
        except SurveyintError as error:
            raise blame(error, name) from None
        doubts = [doubt for model, _ in evidence.parameters for doubt in model.selection.doubts]
        doubts += [
            f'it has the very values of "{earlier.name}". If it is a copy, that counts twice.'
            for earlier in gathered
            if earlier.parameters == evidence.parameters
            and np.array_equal(earlier.values, evidence.values)
            and not evidence.exact.all()
        ]
        doubts = list(dict.fromkeys([*evidence.warnings, *doubts]))
        notes, warnings = attributed(name, evidence.notes), attributed(name, doubts)
        gathered.append(replace(evidence, name=name, source=source, notes=notes, warnings=warnings))
    return gathered


def attributed(name: str, remarks: Sequence[str]) -> tuple[str, ...]:
    return tuple(f'Source "{name}": {remark}' for remark in remarks)


def blame(error: SurveyintError, name: str) -> SurveyintError:
    """The same error, beginning with the source's name."""
    error.args = (f'source "{name}": {error}',)
    return error
