"""Job files, their outputs and the command line."""
