"""Logistic regression given the population's count of cases (Chambers and Wang 2008)."""
