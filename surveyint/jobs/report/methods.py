"""The report's paragraph of methods, with what it cites."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from surveyint.jobs.results import CalibrationRecord, Results
from surveyint.tables.table import as_list

_WANG, _NI = "Wang, Kim and Kim 2023", "Ni et al."
_REFERENCES = {
    "Chambers and Wang 2008": "Chambers, R. and Wang, S. (2008). Maximum likelihood logistic "
    "regression with auxiliary information. Working Paper 12-08, Centre for Statistical and Survey "
    "Methodology, University of Wollongong.",
    "Chatterjee et al. 2016": "Chatterjee, N., Chen, Y.-H., Maas, P. and Carroll, R. J. (2016). "
    "Constrained maximum likelihood estimation for model calibration using summary-level "
    "information from external big data sources. Journal of the American Statistical Association, "
    "111, 107–117.",
    "Chen and Sitter 1999": "Chen, J. and Sitter, R. R. (1999). A pseudo empirical likelihood "
    "approach to the effective use of auxiliary information in complex surveys. Statistica Sinica, "
    "9, 385–406.",
    "Chen, Li and Wu 2020": "Chen, Y., Li, P. and Wu, C. (2020). Doubly robust inference with "
    "nonprobability survey samples. Journal of the American Statistical Association, 115, "
    "2011–2021.",
    "Chen and Chen 2000": "Chen, Y.-H. and Chen, H. (2000). A unified approach to regression "
    "analysis under double-sampling designs. Journal of the Royal Statistical Society B, 62, "
    "449–460.",
    "Deville and Särndal 1992": "Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators "
    "in survey sampling. Journal of the American Statistical Association, 87, 376–382.",
    "Han and Lawless 2019": "Han, P. and Lawless, J. F. (2019). Empirical likelihood estimation "
    "using auxiliary summary information with different covariate distributions. Statistica "
    "Sinica. doi:10.5705/ss.202017.0308.",
    _NI: "Ni, L., Shao, J., Wang, J. and Wang, L. Empirical likelihood using external summary "
    "information. Statistica Sinica. doi:10.5705/ss.202023.0056.",
    _WANG: "Wang, Z., Kim, H. J. and Kim, J. K. (2023). Survey data integration for regression "
    "analysis using model calibration. Survey Methodology, June 2023.",
}
_DISTANCES = {
    "el": "pseudo empirical likelihood (Chen and Sitter 1999)",
    "raking": "raking (Deville and Särndal 1992)",
    "linear": "the linear method (Deville and Särndal 1992)",
    "logit": "the logit method (Deville and Särndal 1992)",
}
_POOLINGS = {
    "gls": f"pooled with the survey's own by generalised least squares ({_WANG})",
    "stable": f"pooled with the survey's own ({_WANG}), in shares set by the overall sizes of "
    "their variances, which is steadier than least squares when degrees of freedom are few",
    "size": f"pooled with the survey's own in proportion to the sample sizes ({_NI})",
    "external": "taken as given, and their error was added to the variance",
    "mixture": f"met by weights that were then mixed with the survey's by sample size ({_NI})",
}
_REPLICATES = {
    "brr": "balanced repeated",
    "fay": "Fay",
    "jk1": "jackknife",
    "jkn": "stratified jackknife",
    "sdr": "successive difference",
}


def methods(results: Results) -> tuple[str, list[str]]:
    """The paragraph, and its references."""
    sentences = [*_design(results)]
    for number, step in enumerate(results.calibrations):
        sentences += _calibration(step, results, again=number > 0)
    sentences += dict.fromkeys(filter(None, map(_estimator, as_sections(results.job, "estimate"))))
    sentences += _variances(results)
    text = " ".join(sentences)
    return text, [full for short, full in _REFERENCES.items() if short in text]


def as_sections(job: Mapping[str, Any], name: str) -> list[dict[str, Any]]:
    given = job.get(name, [])
    return given if isinstance(given, list) else [given]


def _design(results: Results) -> Iterator[str]:
    keys = results.job["survey"]
    roles = {
        "weights": "weights",
        "probabilities": "inclusion probabilities",
        "strata": "strata",
        "psu": "clusters",
        "fpc": "finite population corrections",
    }
    parts = [f"{role} from {_and(as_list(keys[k]))}" for k, role in roles.items() if keys.get(k)]
    if not keys.get("weights") and not keys.get("probabilities"):
        parts.insert(0, "a weight of 1 for every row")
    yield f"The survey has {results.survey.rows:,} rows, with {_and(parts)}."
    if keys.get("poisson"):
        yield "Its rows were selected independently of each other."
    if keys.get("lonely_psu", "error") != "error":
        yield f"A stratum with one cluster follows the rule “{keys['lonely_psu']}”."


def _calibration(step: CalibrationRecord, results: Results, again: bool) -> Iterator[str]:
    names = [each.name for each in step.compatibility]
    kinds = {source.kind for source in results.sources if source.name in names}
    limits = ", with each weight kept between {:g} and {:g} times its earlier value"
    yield (
        f"The weights were {'then ' * again}calibrated to {_and([f'“{n}”' for n in names])} by "
        f"{_DISTANCES[step.distance]}{limits.format(*step.bounds) if step.bounds else ''}."
    )
    if kinds & {"summary", "bigdata"}:
        yield f"A regression is met when the weighted survey reproduces its coefficients ({_WANG})."
    for source, keys in zip(results.sources, as_sections(results.job, "source"), strict=True):
        if source.kind != "bigdata" or source.name not in names:
            continue
        subject = f"The big file “{source.name}”"
        if keys.get("weights"):
            yield f"{subject} came with its own weights."
        elif keys.get("selection") == "ignorable":
            yield f"{subject} was not reweighted: its selection is assumed not to matter."
        else:
            yield f"{subject} was first reweighted to the survey by a density ratio ({_WANG})."
    if any(each.source_se > 0 for each in step.benchmarks):
        yield f"Values that have sampling error were {_POOLINGS[step.pooling]}."


def _estimator(keys: Mapping[str, Any]) -> str | None:
    match keys["kind"], keys.get("method"):
        case "quantile", _ if keys.get("interval") != "replicates":
            return "Quantiles have Woodruff intervals."
        case "regression_estimator", _:
            return "The regression estimator adjusts the fit, not the weights (Chen and Chen 2000)."
        case "full_information_logit", _:
            return "The full-information logit uses the count of cases (Chambers and Wang 2008)."
        case "constrained_ml", "el1" | "el2" | "gmm":
            return f"{keys['method'].upper()} constrains the likelihood (Han and Lawless 2019)."
        case "constrained_ml", _:
            return "Constrained maximum likelihood needs a true model (Chatterjee et al. 2016)."
        case "reweight", "logit":
            return "A big file was weighted by a logistic propensity (Chen, Li and Wu 2020)."
        case "reweight", _:
            return f"A big file was weighted to the survey's totals by a density ratio ({_WANG})."
    return None


def _variances(results: Results) -> Iterator[str]:
    counted = ", and count the error of each source" if results.sources else ""
    if replicates := results.survey.replicates:
        kind = _REPLICATES.get(replicates.method, replicates.method)
        count = sum(not name.startswith("source") for name in replicates.scales)
        yield f"Standard errors come from {count:,} {kind} replicates{counted}."
        if results.calibrations:
            yield "Each replicate repeats the calibration."
    else:
        yield f"Standard errors come from linearization under the design{counted}."
    if results.job["survey"].get("small_sample"):
        yield "Residuals were enlarged for their leverage."
    yield f"Intervals are at the {100 * (1 - results.alpha):g}% level."
    if results.sources:
        yield "They hold if the sources measure the same things as the survey, in the same way, and"
        yield "in the same population unless a method allows for another."


def _and(items: list[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)
