"""Faults: what they do, and how they are detected, isolated and corrected for."""

from .faults import Fault, distort_inputs, distort_readings

__all__ = ["Fault", "distort_inputs", "distort_readings"]
