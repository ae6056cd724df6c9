"""State and parameter estimators."""
