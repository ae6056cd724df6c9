"""The study file, which joins a model to data."""

from .study import Study

__all__ = ["Study"]
