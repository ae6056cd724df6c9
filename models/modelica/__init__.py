"""Modelica in and out."""
