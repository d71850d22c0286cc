"""Weights that meet the constraints, or the reason why there are none."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surveyint.calibration.constraints import Constraints
from surveyint.errors import ConvergenceError, InfeasibleError, SurveyintError
from surveyint.estimation.ratios import Ratios
from surveyint.numerics.arrays import Vector
from surveyint.numerics.dual import Distance, DualSolution, solve_dual
from surveyint.numerics.newton import NoMinimumError

# A ratio below this is a weight on its way to zero: the benchmark is on the edge of the possible.
_VANISHING = 1e-9


def try_weights(
    constraints: Constraints, weights: Vector, distance: Distance, start: Vector | None = None
) -> DualSolution | Vector:
    """The solution; or, if there is none, the multipliers as they ran away."""
    basis = constraints.basis
    # Without bounds the distances do not depend on the weights' scale, so start at the right one.
    scale = 1.0 if distance.is_bounded else constraints.size / weights.sum()
    targets = constraints.targets @ basis.transform / scale
    try:
        found = solve_dual(basis.rows, targets, weights, distance, basis.gram, start)
    except NoMinimumError as error:
        return error.last.point
    must_be_positive = distance.name in ("el", "raking")
    if not np.isfinite(found.ratios).all() or (
        must_be_positive and found.ratios.min() < _VANISHING
    ):
        return found.multipliers
    return found if scale == 1 else replace(found, ratios=found.ratios * scale)


def find_weights(
    constraints: Constraints, weights: Vector, distance: Distance, *, advise: bool = True
) -> DualSolution:
    """The solution, or an error that names the constraint. `advise` also seeks bounds that work."""
    found = try_weights(constraints, weights, distance)
    if isinstance(found, DualSolution) and (found.ratios.min() > 0 or not advise):
        return found
    if fault := _out_of_range(constraints, weights):
        raise InfeasibleError(fault)
    if isinstance(found, DualSolution):
        return found
    if not distance.is_bounded:
        raise _unreachable(constraints, found, distance)
    free = try_weights(constraints, weights, Distance("linear" if distance.low < 0 else "raking"))
    if not isinstance(free, DualSolution):
        raise _unreachable(constraints, free, distance)
    advice = _narrowest_bounds(constraints, weights, distance, free.ratios) if advise else ""
    raise InfeasibleError(
        f"no weights within the bounds ({distance.low:g}, {distance.high:g}) meet the sources. The "
        f"strain is greatest at {_strained(constraints, found)}.{advice}"
    )


def _out_of_range(constraints: Constraints, weights: Vector) -> str | None:
    """The first constraint that positive weights cannot meet even on its own."""
    for column in sorted(
        constraints.basis.kept[constraints.basis.kept < len(constraints.benchmark)]
    ):
        model, _ = constraints.comparison.model_of(column)
        used = model.selection.domain.rows
        rows = (weights > 0) & (used | model.is_total)
        values = constraints.matrix.columns(np.array([column])).dense()[rows, 0]
        low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
        mean, stated = constraints.targets[column] / constraints.size, constraints.benchmark[column]
        if low < mean < high or (math.isclose(low, high) and math.isclose(low, mean)):
            continue
        opening = f"no positive weights meet {constraints.label(column)}.\n"
        if not isinstance(model, Ratios):
            return (
                f"{opening}The source's model misses every survey row of that term on the same "
                f"side. Check the units and the coding, or merge the level if it is rare."
            )
        if model.is_total:
            claim = f"Its total of {stated:,.8g} is a mean of {mean:,.6g}"
        else:
            claim, low, high = f"The benchmark's mean is {stated:,.6g}", low + stated, high + stated
        return (
            f"{opening}{claim}, but the survey's values run from {low:,.6g} to {high:,.6g}. "
            f"Check the units, or leave the term out."
        )
    return None


def _strained(constraints: Constraints, multipliers: Vector) -> str:
    """The constraints that weigh most in the direction along which the dual falls forever."""
    spreads = np.sqrt(constraints.matrix.gram(np.ones(constraints.matrix.count)).diagonal())
    pull = np.abs(constraints.basis.transform @ multipliers * spreads)[:-1]
    chief = [int(i) for i in np.argsort(-pull)[:3] if pull[i] >= 0.2 * pull.max()]
    return "; ".join(constraints.label(column) for column in chief or [len(pull)])


def _unreachable(
    constraints: Constraints, multipliers: Vector, distance: Distance
) -> SurveyintError:
    if distance.name == "linear" and not distance.is_bounded:
        return ConvergenceError("the calibration did not converge. Check for negative weights.")
    return InfeasibleError(
        f"no positive weights meet all the benchmarks at once. The conflict is chiefly in "
        f"{_strained(constraints, multipliers)}.\nCheck their units and coding, merge rare levels, "
        f"or leave a term out."
    )


def _narrowest_bounds(
    constraints: Constraints, weights: Vector, distance: Distance, free: Vector
) -> str:
    """Widen both bounds until they work, then bring each back as far as it will go."""
    given = np.array([distance.low, distance.high])

    def works(bounds: Vector) -> bool:
        trial = replace(distance, low=bounds[0], high=bounds[1])
        return isinstance(try_weights(constraints, weights, trial), DualSolution)

    ratios = free[weights > 0]
    bounds = np.array([min(given[0], ratios.min()), max(given[1], ratios.max())])
    bounds = _rounded_outward(bounds, given, margin=0.01)
    if not works(bounds):
        return ""
    for moving in ([True, True], [True, False], [False, True]):
        bounds = _bisect(works, bounds, np.where(moving, given, bounds))
    bounds = _rounded_outward(bounds, given, margin=0.001)
    return f"\nThe narrowest bounds around yours that work are ({bounds[0]:g}, {bounds[1]:g})."


def _bisect(works: Callable[[Vector], bool], good: Vector, wanted: Vector) -> Vector:
    if works(wanted):
        return wanted
    while not np.allclose(good, wanted, rtol=2e-3, atol=1e-5):
        middle = (good + wanted) / 2
        good, wanted = (middle, wanted) if works(middle) else (good, middle)
    return good


def _rounded_outward(bounds: Vector, given: Vector, margin: float) -> Vector:
    """To three figures, where they are not as given."""
    rounded = bounds.copy()
    for side, sign in enumerate((-1, 1)):
        if bounds[side] != given[side] and bounds[side] != 0:
            unit = 10.0 ** (math.floor(math.log10(abs(bounds[side]))) - 2)
            rounded[side] = (
                sign * math.ceil((sign * bounds[side] + margin * abs(bounds[side])) / unit) * unit
            )
    return rounded
