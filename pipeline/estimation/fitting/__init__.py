"""Fitting constants, start states and noise levels to a whole log. `Study.fit` does it."""
