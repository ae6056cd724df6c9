"""Nonlinear model predictive control."""

from .controller import Controller
from .move import Move
from .record import ClosedLoop

__all__ = ["ClosedLoop", "Controller", "Move"]
