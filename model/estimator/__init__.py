"""From the bank's sums to delays, error bars, warnings, tracks and drift."""

from tauscope.model.estimator.solver import Estimate, Estimator, Path

__all__ = ["Estimate", "Estimator", "Path"]
