"""The keys of an `[[estimate]]`, for each estimator."""

from __future__ import annotations

from typing import Literal

from surveyint.jobs.keys.base import DataFile, Family, Keys, Names, Values, key
from surveyint.jobs.keys.design import SampleKeys

_FORMULA = 'The model, such as `"sbp ~ age * sex + log(bmi)"`.'
_FAMILY = "The model's family."
_LINK = "The model's link, if not the family's usual one."
_OFFSET = "A column or an expression to add to the linear predictor."
_CASE_CONTROL = "Whether the sample was drawn by the response."


class EstimateKeys(Keys):
    """Every estimate has these keys, and those of its kind."""

    kind: str = key("The estimator: one of those below.", ...)
    name: str | None = key("What the outputs call it. By default, its kind.")
    calibrated: bool | None = key(
        "Whether it starts from the calibrated weights. By default it does, unless it brings in "
        "outside information itself, as the last four kinds do."
    )

    @property
    def is_calibrated(self) -> bool:
        return isinstance(self, OfSurvey) if self.calibrated is None else self.calibrated


class OfSurvey(EstimateKeys):
    where: str | None = key("The domain, such as `'age >= 18'`.", holds="expression")
    by: Names | None = key("Columns, for an estimate in each of their groups.", holds="columns")


class Glm(OfSurvey):
    """A generalised linear model."""

    formula: str = key(_FORMULA, ..., "formula")
    family: Family = key(_FAMILY, "gaussian")
    link: str | None = key(_LINK)
    offset: str | None = key(_OFFSET)


class Mean(OfSurvey):
    """Means. A categorical column gives its shares."""

    columns: Names = key("The column or columns.", ..., "columns")


class Total(OfSurvey):
    """Totals. A categorical column gives its counts."""

    columns: Names = key("The column or columns.", ..., "columns")


class Ratio(OfSurvey):
    """Ratios of totals."""

    numerator: Names = key("The column or columns above the line.", ..., "columns")
    denominator: Names = key("The column or columns below it.", ..., "columns")


class Quantile(OfSurvey):
    """Quantiles."""

    column: str = key("A numeric column.", ..., "columns")
    q: float | list[float] = key("The shares, from 0 to 1.", ...)
    interval: Literal["woodruff", "replicates"] = key("How intervals are made.", "woodruff")


class Cdf(OfSurvey):
    """The share of the population at or below a point."""

    column: Names = key("A column, or several for their joint distribution.", ..., "columns")
    at: float | list[float] | list[list[float]] = key("The point or points.", ...)


class Equations(OfSurvey):
    """The parameters at which your own equations have a weighted sum of zero."""

    equations: Names = key(
        'Expressions in columns and parameters, such as `["y - mu", "(y - mu)^2 - variance"]`.', ...
    )
    start: dict[str, float] = key("Each parameter's name and starting value.", ...)


class WithSources(EstimateKeys):
    formula: str = key(_FORMULA, ..., "formula")
    sources: Names | None = key("The names of the sources to use. By default, all.")
    link: str | None = key(_LINK)
    case_control: bool = key(_CASE_CONTROL, False)


class RegressionEstimator(WithSources):
    """The survey's fit, moved by its regression on the gap between sources and survey."""

    family: Family = key(_FAMILY, "gaussian")
    pooling: Literal["auto", "gls", "stable", "size", "external"] = key(
        "As in `[calibration]`.", "auto"
    )


class ConstrainedMl(WithSources):
    """Maximum likelihood, constrained by the sources."""

    family: Family = key(_FAMILY, "binomial")
    method: Literal["cml", "scml", "el1", "el2", "gmm"] = key("The estimator.", "cml")
    reference: SampleKeys | None = key(
        "A sample of the covariates from the sources' population, with the keys of `[survey]`."
    )
    reference_in_source: bool = key("Whether that sample is part of the source's data.", False)


class FullInformationLogit(EstimateKeys):
    """Logistic regression with a known count of cases: FIMLE, SMEAR or EXP."""

    formula: str = key(_FORMULA, ..., "formula")
    total: float = key("The population's count of cases.", ...)
    size: float | None = key("The population's size.")
    register_file: DataFile | None = key(
        "The covariates of the whole population, for FIMLE.", alias="register"
    )
    means: Values | None = key("Or each term's population mean, for SMEAR.")
    total_se: float | None = key("The standard error of `total`.")
    means_se: Values | None = key("The standard errors of `means`.")
    case_control: bool = key(_CASE_CONTROL, False)
    target: Literal["population", "model"] = key("Whose coefficients are meant.", "population")


class Reweight(DataFile, EstimateKeys):
    """A big file's own estimates, once it is reweighted to the survey.

    Give one of `mean`, `total` and `formula`. It takes the keys of a file of records too.
    """

    file: str = key("A file, or a folder or glob of Parquet or CSV files.", ...)
    selection: str = key('What selection depends on, as `"~ age + sex"`.', ..., "formula")
    method: Literal["entropy", "logit"] = key("How the weights are fitted.", "entropy")
    mean: Names | None = key("The big file's columns to average.")
    total: Names | None = key("Or those to sum.")
    formula: str | None = key("Or a model to fit on it.")
    family: Family = key(_FAMILY, "gaussian")
    link: str | None = key(_LINK)
    offset: str | None = key(_OFFSET)
    where: str | None = key("The domain, in the big file's columns.")
    by: Names | None = key("The big file's columns, for an estimate in each of their groups.")


KINDS: dict[str, type[EstimateKeys]] = {
    "glm": Glm,
    "mean": Mean,
    "total": Total,
    "ratio": Ratio,
    "quantile": Quantile,
    "cdf": Cdf,
    "estimate": Equations,
    "regression_estimator": RegressionEstimator,
    "constrained_ml": ConstrainedMl,
    "full_information_logit": FullInformationLogit,
    "reweight": Reweight,
}
