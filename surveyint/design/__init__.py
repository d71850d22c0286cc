"""Strata, stages and replicates, and the variance that they imply."""
