import shutil

import pytest
from typer.testing import CliRunner

import surveyint as si
from surveyint.jobs.cli import app

SURVEY = """version = 1
[survey]
file = "apistrat.csv"
weights = "pw"
strata = "stype"
fpc = "fpc"
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, which holds the stratified sample of schools."""
    shutil.copy(si.datasets.path("apistrat"), tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def job(folder):
    """Writes a job whose text goes on from the last key of the schools' [survey]."""

    def write(text, head=SURVEY):
        (folder / "job.toml").write_text(head + text, encoding="utf-8")
        return "job.toml"

    return write


@pytest.fixture
def no_report(monkeypatch):
    """Most of a small job's time goes into its plots."""
    monkeypatch.setattr(si.jobs.Results, "to_html", lambda results: results.title)


@pytest.fixture
def cli():
    return lambda *arguments: CliRunner().invoke(app, [str(each) for each in arguments])


@pytest.fixture(scope="session")
def survey():
    return si.Survey(si.datasets.load("apistrat"), weights="pw", strata="stype", fpc="fpc")


@pytest.fixture(scope="session")
def schools():
    return si.datasets.load("apipop")
