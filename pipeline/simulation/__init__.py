"""Discretisation and simulation."""
