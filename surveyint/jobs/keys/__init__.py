"""The keys of a job file. They are the arguments of the Python interface."""
