"""The survey, its estimators and their results."""
