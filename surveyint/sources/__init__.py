"""What is known from outside the survey."""
