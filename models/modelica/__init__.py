"""Modelica in and out."""

from .reading import read_modelica
from .writing import write_modelica

__all__ = ["read_modelica", "write_modelica"]
