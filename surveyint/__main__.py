"""`python -m surveyint` is the `surveyint` command."""

from surveyint.jobs.cli import main

if __name__ == "__main__":
    main()
