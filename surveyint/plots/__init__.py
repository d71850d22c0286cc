"""The report's plots. Each function returns a matplotlib `Figure`, and none touches pyplot."""

from surveyint.plots.figures import balance, benchmarks, estimates, weight_ratios

__all__ = ["balance", "benchmarks", "estimates", "weight_ratios"]
