"""New weights that make a survey agree with its sources."""
