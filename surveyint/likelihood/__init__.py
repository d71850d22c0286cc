"""Likelihood methods that use outside information."""
