"""Estimators and controllers as a Python package and C sources that do without plantc."""
