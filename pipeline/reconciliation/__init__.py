"""Steady-state data reconciliation."""
