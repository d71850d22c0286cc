"""Whether each source agrees with the survey."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from surveyint.calibration.comparison import Comparison
from surveyint.estimation.small_df import WARNING_LEVEL, hotelling_pvalue
from surveyint.numerics.arrays import Matrix, Vector
from surveyint.numerics.linalg import split_directions


class Agreement(NamedTuple):
    """A Wald statistic on `df` values, whose p-value allows for noise in its covariance."""

    statistic: float
    df: int
    pvalue: float


def check_sources(comparison: Comparison) -> tuple[dict[str, Agreement], list[str]]:
    """δ' Var(δ)⁻¹ δ for each source, and a warning for each that fails."""
    variance = comparison.with_gap(comparison.design_covariance)[1]
    working = comparison.with_gap(comparison.working_covariance)[1] + comparison.covariance
    survey_df, scale, gaps = (
        comparison.weighting.degrees_of_freedom(),
        comparison.scale,
        comparison.gap,
    )
    tests, doubts = {}, []
    informative = comparison.informative(variance, comparison.design_covariance)
    for each, place, kept in zip(comparison.evidence, comparison.places, informative, strict=True):
        gap, total = gaps[place], variance[place, place]
        sizes = np.sqrt(scale[place] ** 2 @ kept**2)
        if survey_df < 1 or np.isnan(total).any():
            test = Agreement(np.nan, len(gap), np.nan)
        elif 2 * len(gap) <= survey_df or len(gap) == 1:
            whitening = kept @ split_directions(kept.T @ total @ kept, sizes)[0]
            source = whitening.T @ comparison.covariance[place, place] @ whitening
            test = _wald(gap @ whitening, source, survey_df, each.df or np.inf)
        else:
            whitening = kept @ split_directions(kept.T @ working[place, place] @ kept, sizes)[0]
            test = _rao_scott(gap @ whitening, whitening.T @ total @ whitening, survey_df)
        tests[each.name] = test
        is_as_large = each.n == comparison.rows[comparison.picks[place]].max()
        if is_as_large and (np.abs(gap) < 1e-6 * scale[place]).all():
            doubts.append(
                f'Source "{each.name}" has the survey\'s own size and values. If it was computed '
                f"from this survey, the standard errors are too small."
            )
        if test.pvalue < WARNING_LEVEL:
            errors = np.sqrt(np.maximum(total.diagonal(), 0))
            worst = np.argmax(np.abs(gap) / np.where(errors > 1e-6 * scale[place], errors, np.inf))
            doubts.append(
                f'Source "{each.name}" disagrees with the survey (p = {test.pvalue:.2g}), most on '
                f'"{each.terms[worst]}": {each.values[worst]:,.6g} against '
                f"{each.values[worst] - gap[worst]:,.6g}. Check its units and family, and for "
                f"missing-value codes such as 999. If the two describe different populations or "
                f"measure differently, the estimates are biased."
            )
    return tests, doubts


def _wald(gap: Vector, source: Matrix, survey_df: float, source_df: float) -> Agreement:
    """With Var(δ) whitened to the identity. The two df combine in Satterthwaite's way."""
    count = len(gap)
    if not count:
        return Agreement(0.0, 0, np.nan)
    parts = (np.eye(count) - source, survey_df), (source, source_df)
    noise = sum((np.sum(part * part) + np.trace(part) ** 2) / df for part, df in parts)
    df = (count + count**2) / max(noise, 1e-300)
    return Agreement(float(gap @ gap), count, hotelling_pvalue(float(gap @ gap), count, df))


def _rao_scott(gap: Vector, effects: Matrix, survey_df: float) -> Agreement:
    """For too many values to invert their covariance: a working one, times the design effect."""
    trace = np.trace(effects)
    if not trace > 1e-10:
        return Agreement(0.0, 0, np.nan)
    ratio, shape = gap @ gap / trace, trace**2 / np.sum(effects * effects)
    pvalue = special.fdtrc(shape, shape * survey_df, ratio)
    return Agreement(float(ratio * len(gap)), len(gap), float(pvalue))
