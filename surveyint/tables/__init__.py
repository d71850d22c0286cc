"""Files to data frames, and formulas to matrices."""
