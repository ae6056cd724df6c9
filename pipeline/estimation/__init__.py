"""State and parameter estimators. `Study.estimator` makes one."""

from .estimator import Estimator
from .layout import Flag
from .results import Estimate, Estimates

__all__ = ["Estimate", "Estimates", "Estimator", "Flag"]
