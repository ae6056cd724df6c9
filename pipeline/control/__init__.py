"""Nonlinear model predictive control."""

from .controller import Controller
from .move import Move

__all__ = ["Controller", "Move"]
