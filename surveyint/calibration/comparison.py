"""The sources' values beside the survey's own estimates of the same parameters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from surveyint.design.influence import Influence, OutsideError
from surveyint.design.leverage import Fit
from surveyint.design.weighting import Shifts, Weighting
from surveyint.errors import InfeasibleError, SurveyintError
from surveyint.estimation.estimator import Equations
from surveyint.numerics.arrays import Mask, Matrix, Vector
from surveyint.numerics.linalg import block_diagonal, split_directions, spreads
from surveyint.numerics.rows import Rows
from surveyint.sources.evidence import Evidence, attributed, blame

# A gap with less than this share of the survey's variance is taken to have none.
_REPEATS_THE_SURVEY = 0.1


class Comparison:
    """The stacked reduced models, and the stacked values of the sources.

    Attributes:
        models: Each reduced model once, with its place in the stack. Those known exactly are first.
        estimates: α̂1, the survey's fit of them. Before any pooling, its totals are scaled to the
            population's size, if that is known.
        values: a, the sources' values; `places` has each source's place among them.
        picks: For each value, the parameter that it estimates.
        exact: The values that have no error.
        fixed: The parameters of the models that exact values determine wholly.
        joint: The influence of α̂1 followed by a.
        covariance: V, the sources' own covariance.
        independent: V0, the covariance of α̂1 were the survey's rows independent.
        squares: The same without centring; it is singular only where parameters are redundant.
    """

    def __init__(self, weighting: Weighting, evidence: list[Evidence]) -> None:
        self.weighting, self.evidence = weighting, evidence
        self.values = np.concatenate([each.values for each in evidence])
        self.exact: Mask = np.concatenate([each.exact for each in evidence])
        self.places = _slices([len(each.values) for each in evidence])
        parameters = [parameter for each in evidence for parameter in each.parameters]

        known = {
            parameter for parameter, exact in zip(parameters, self.exact, strict=True) if exact
        }
        is_fixed = {
            model: all((model, i) in known for i in range(len(model.terms)))
            for model in dict.fromkeys(model for model, _ in parameters)
        }
        ordered = sorted(is_fixed, key=lambda model: not is_fixed[model])
        widths = [len(model.terms) for model in ordered]
        self.models = dict(zip(ordered, _slices(widths), strict=True))
        self.fixed: Mask = np.repeat([is_fixed[model] for model in ordered], widths)
        self.picks = np.array([self.models[model].start + i for model, i in parameters])
        self.rows = np.repeat([m.selection.domain.sizes()[0] for m in ordered], widths) * 1.0

        # Pooling takes every gap for sampling error, which a wrong scale of the weights is not.
        sizes = [each.size for each in evidence if each.size]
        self._size = sizes[0] if sizes and not self.fixed.all() else None
        self._totals = np.repeat([model.is_total for model in ordered], widths)

        self.estimates = self.fit(weighting.weights)
        self.influence = Influence.stacked(
            [model.influence(weighting.weights, own) for model, own in self.split(self.estimates)]
        )
        self.independent, self.squares = weighting.independent_covariance(self.influence.rows)
        factors = self._rescaling(weighting.weights)
        self.independent *= np.outer(factors, factors)
        self.squares *= np.outer(factors, factors)
        self.notes: tuple[str, ...] = ()
        self._resolve_sources()
        if self._size is not None:
            self._allow_for_rescaling(factors)
        self.joint = Influence.stacked([self.influence, self._of_sources])
        self._check_exact_values_agree()

    @property
    def gap(self) -> Vector:
        """δ = a − S α̂1."""
        return np.asarray(self.values - self.estimates[self.picks])

    @property
    def scale(self) -> Vector:
        """What is large for each element of the gap, whatever the design makes of it."""
        return spreads(self.squares[np.ix_(self.picks, self.picks)] + self.covariance)

    @cached_property
    def design_covariance(self) -> Matrix:
        """Of α̂1 followed by a, under the design."""
        return self.weighting.covariance(self.joint, fits=self.fits)

    @cached_property
    def working_covariance(self) -> Matrix:
        """Of α̂1 followed by a, were the rows independent and the sources' own errors zero."""
        if all(each.dependence is None for each in self.evidence):
            return np.pad(self.independent, (0, len(self.values)))
        return self.weighting.independent_covariance(self.joint.rows)[0]

    def informative(self, variance: Matrix, survey: Matrix) -> list[Matrix]:
        """For each source, the combinations of its gaps that say something, one to a column.

        A source that was reweighted to the survey repeats the survey in some directions. There the
        gap's `variance` is only noise of second order, far below the `survey`'s own covariance,
        and weighing by its inverse would take that noise for precise information.
        """
        found = []
        for each, place in zip(self.evidence, self.places, strict=True):
            picks = self.picks[place]
            if each.dependence is None or np.isnan(variance[place, place]).any():
                found.append(np.eye(len(picks)))
                continue
            total = survey[np.ix_(picks, picks)] + self.covariance[place, place]
            whitening = split_directions(total, self.scale[place])[0]
            shares, axes = np.linalg.eigh(whitening.T @ variance[place, place] @ whitening)
            found.append(whitening @ axes[:, shares > _REPEATS_THE_SURVEY])
        return found

    def with_gap(self, joint: Matrix) -> tuple[Matrix, Matrix]:
        """−Cov(α̂1, δ) and Var(δ), from a covariance of α̂1 followed by a."""
        count = len(self.estimates)
        cross = joint[:, self.picks] - joint[:, count:]
        return cross[:count], cross[self.picks] - cross[count:]

    def split(self, params: Vector) -> Iterator[tuple[Equations, Vector]]:
        return ((model, params[place]) for model, place in self.models.items())

    def fit(self, weights: Vector, start: Vector | None = None, only: Mask | None = None) -> Vector:
        """Every reduced model's fit; or `start`, for those that have no parameter in `only`."""
        fits, factors = [], self._rescaling(weights)
        for model, place in self.models.items():
            own = None if start is None else start[place]
            try:
                skip = own is not None and only is not None and not only[place].any()
                fits.append(own if skip else model.solve(weights, own) * factors[place])
            except SurveyintError as error:
                raise blame(error, self.source_of(place.start)) from None
        return np.concatenate(fits)  # type: ignore[arg-type]

    def values_under(self, weights: Vector, shifts: Shifts) -> Vector:
        """The sources' values in a replicate. Their dependence on the survey is taken as linear."""
        values = self.values.copy()
        for each, place in zip(self.evidence, self.places, strict=True):
            if each.dependence is not None:
                values[place] += each.dependence.total(weights - self.weighting.weights)
            if error := self.errors.get(each.name):
                values[place] += shifts.get(error, 0.0)
        return values

    def fits(self, offset: int = 0) -> list[Fit]:
        """The reduced models' fits, for a stack in which they start at `offset`."""
        found = []
        for model, place in self.models.items():
            shift = offset + place.start
            for fit in model.fits(self.weighting.weights, self.estimates[place]):
                own = slice(fit.estimates.start + shift, fit.estimates.stop + shift)
                found.append(replace(fit, estimates=own))
        return found

    def model_of(self, parameter: int) -> tuple[Equations, int]:
        model, place = next(item for item in self.models.items() if parameter < item[1].stop)
        return model, parameter - place.start

    def source_of(self, parameter: int) -> str:
        model = self.model_of(parameter)[0]
        return next(e.name for e in self.evidence if any(m is model for m, _ in e.parameters))

    def label(self, parameter: int) -> str:
        model, position = self.model_of(parameter)
        return f'source "{self.source_of(parameter)}", term "{model.terms[position]}"'

    def _rescaling(self, weights: Vector) -> Vector:
        """What brings the survey's totals to the population's size."""
        return np.where(self._totals, self._size / weights.sum() if self._size else 1.0, 1.0)

    def _allow_for_rescaling(self, factors: Vector) -> None:
        """A rescaled total is the size times a mean, and has a mean's influence."""
        rows, own_size = self.influence.rows, self.weighting.weights.sum()
        per_unit = self.estimates * self._totals / own_size
        self.influence = Influence(rows * factors - Rows.ones(rows.count) @ per_unit[None])
        self.independent = self.weighting.independent_covariance(self.influence.rows)[0]
        if np.abs(factors - 1).max() > 1e-3:
            self.notes += (
                f"The weights sum to {own_size:,.6g}, so the survey's totals were scaled to the "
                f"population's {self._size:,.6g} before pooling.",
            )

    def _resolve_sources(self) -> None:
        """Complete each source's covariance, and build the influence of its values."""
        self.errors: dict[str, OutsideError] = {}
        blocks, influences = [], []
        for each, place in zip(self.evidence, self.places, strict=True):
            picks = self.picks[place]
            independent = self.independent[np.ix_(picks, picks)]
            covariance, notes = each.uncertainty.covariance(independent, self.rows[picks])
            self.notes += (*each.notes, *attributed(each.name, notes))
            loadings = {}
            if covariance.any():
                error = self.errors[each.name] = OutsideError(each.source, each.name, covariance)
                loadings[error] = np.eye(len(picks))
            rows = each.dependence or Rows.zeros(self.influence.rows.count, len(picks))
            blocks.append(covariance)
            influences.append(Influence(rows, loadings))
        self.covariance, self._of_sources = block_diagonal(blocks), Influence.stacked(influences)

    def _check_exact_values_agree(self) -> None:
        names = [each.name for each in self.evidence for _ in each.values]
        first: dict[int, int] = {}
        scale = self.scale
        for i in np.flatnonzero(self.exact).tolist():
            j = first.setdefault(self.picks[i], i)
            if abs(self.values[i] - self.values[j]) > 1e-8 * (abs(self.values[j]) + scale[j]):
                model, position = self.model_of(self.picks[i])
                raise InfeasibleError(
                    f'the exact sources "{names[j]}" and "{names[i]}" contradict each other: '
                    f'"{model.terms[position]}" is {self.values[j]:,.10g} in one and '
                    f"{self.values[i]:,.10g} in the other. Keep one, or state their errors."
                )


def _slices(widths: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]
