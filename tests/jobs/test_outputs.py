"""What a run writes, and what it leaves alone."""

import csv
import errno
import hashlib
import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import surveyint as si

pytestmark = pytest.mark.usefixtures("no_report")

VERSION_1 = Path(__file__).with_name("version_1")
MEAN = '[[estimate]]\nkind = "mean"\ncolumns = "api00"\n'
MEANS = '[[source]]\nkind = "means"\nvalues = { api99 = 632 }\nse = { api99 = 3 }\n'
BOOTSTRAP = 'id = "snum"\nwith_replicates = { method = "bootstrap", count = 10 }\n'


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}


def test_the_written_weights_give_the_estimate_and_its_whole_error(job):
    (row,) = si.jobs.run(job(BOOTSTRAP + MEANS + MEAN)).estimates[0].rows
    weights = pd.read_csv("job-results/weights.csv").merge(pd.read_csv("apistrat.csv"), on="snum")
    scales = json.loads(Path("job-results/results.json").read_text())["survey"]["replicates"][
        "scales"
    ]
    means = {name: np.average(weights["api00"], weights=weights[name]) for name in scales}
    estimate = np.average(weights["api00"], weights=weights["calibrated_weight"])
    variance = sum(scale * (means[name] - estimate) ** 2 for name, scale in scales.items())
    assert len(scales) == 11
    assert_allclose(weights["design_weight"], weights["pw"], rtol=1e-15)
    assert_allclose([estimate, variance], [row.estimate, row.se**2], rtol=1e-9)


def test_the_same_job_writes_the_same_bytes_and_records_what_it_read(job):
    results = si.jobs.run(job(BOOTSTRAP + MEANS + MEAN), "first")
    si.jobs.run("job.toml", "second")
    assert contents("first") == contents("second")
    assert (results.seed, results.surveyint) == (1, si.__version__)
    assert results.job["source"][0]["values"] == {"api99": 632}
    assert {each.file: each.sha256 for each in results.inputs} == {
        name: hashlib.sha256(Path(name).read_bytes()).hexdigest()
        for name in ("job.toml", "apistrat.csv")
    }


def test_results_are_strict_json_and_open_again_as_they_were(job):
    keys = MEANS.replace("se = { api99 = 3 }", "exact = true") + MEAN.replace("api00", "api99")
    results = si.jobs.run(job(keys + "[calibration]\nbounds = [0.1, inf]\n"))
    json.loads(Path("job-results/results.json").read_text(), parse_constant=pytest.fail)
    assert results.estimates[0].rows[0].gain == np.inf
    assert si.jobs.Results.load("job-results/results.json").to_frame().equals(results.to_frame())


def test_version_1_files_still_work(folder, cli):
    shutil.copytree(VERSION_1, folder, dirs_exist_ok=True)
    earlier, now = (
        si.jobs.Results.load("results.json").to_frame(),
        si.jobs.run("job.toml").to_frame(),
    )
    assert_allclose(now[["estimate", "se"]], earlier[["estimate", "se"]], rtol=1e-6)
    assert "mobility" in cli("show", "results.json").stdout


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        (lambda text: text.replace('"version": 1', '"version": 2', 1), "Upgrade"),
        (lambda text: text[:500], "not a whole results.json"),
        (lambda text: text.replace('"nobs"', '"n"'), "estimates.0.nobs"),
    ],
)
def test_results_that_cannot_be_opened_say_why(folder, change, phrase):
    Path("results.json").write_text(change((VERSION_1 / "results.json").read_text()))
    with pytest.raises(si.InputError, match=phrase):
        si.jobs.Results.load("results.json")


def test_text_stays_text_in_a_spreadsheet_and_on_a_terminal(job, cli):
    ids = ["=1+1", "+a", "@b", "-c", "-5", "007"]
    pd.DataFrame({"=id": ids, "y": range(6), "g": ["\x1b[2J", "b"] * 3}).to_parquet("s.parquet")
    head = "version = 1\n[survey]\nfile = 's.parquet'\nid = '=id'\n"
    result = cli("run", job("[[estimate]]\nname = '=A1'\nkind = 'mean'\ncolumns = 'g'", head))
    with Path("job-results/weights.csv").open() as stream:
        first = [row[0] for row in csv.reader(stream)]
    assert first == ["'=id", "'=1+1", "'+a", "'@b", "'-c", "-5", "007"]
    assert set(pd.read_csv("job-results/estimates.csv")["name"]) == {"'=A1"}
    assert "\x1b" not in result.output
    assert "g[\\x1b[2J]" in result.stdout


def test_a_long_numeric_identifier_keeps_its_digits(job):
    pd.DataFrame({"id": [123456789012345.0, 2e14], "y": [1, 2]}).to_parquet("s.parquet")
    si.jobs.run(job("version = 1\n[survey]\nfile = 's.parquet'\nid = 'id'", head=""))
    lines = Path("job-results/weights.csv").read_text().split()
    assert lines[1:] == ["123456789012345,1,1", "200000000000000,1,1"]


@pytest.mark.parametrize("stop", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
@pytest.mark.parametrize(
    ("owner", "name", "calls"), [(os, "fsync", 3), (Path, "replace", 3), (Path, "replace", 7)]
)
def test_a_run_that_stops_leaves_the_earlier_outputs(
    job, cli, monkeypatch, stop, owner, name, calls
):
    si.jobs.run(job(MEAN))
    before, usual, seen = contents("job-results"), getattr(owner, name), []

    def failing(*arguments):
        seen.append(arguments)
        if len(seen) == calls:
            raise stop
        return usual(*arguments)

    monkeypatch.setattr(owner, name, failing)
    result = cli("run", job(MEANS + MEAN))
    assert result.exit_code == (2 if isinstance(stop, OSError) else 130)
    assert contents("job-results") == before


def test_ctrl_c_waits_until_all_four_files_are_swapped(job, monkeypatch):
    si.jobs.run(job(MEANS + MEAN), "expected")
    usual = Path.replace

    def interrupted(path, target):
        signal.raise_signal(signal.SIGINT)
        return usual(path, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        si.jobs.run("job.toml")
    signal.signal(signal.SIGINT, earlier)
    assert contents("job-results") == contents("expected")


def test_an_input_is_never_overwritten(job, folder):
    shutil.copy("apistrat.csv", "weights.csv")
    path = job(MEAN, "version = 1\n[survey]\nfile = 'weights.csv'\n")
    before = contents(folder)
    with pytest.raises(si.InputError, match="is an input"):
        si.jobs.run(path, f"../{folder.name}")
    assert contents(folder) == before


@pytest.mark.parametrize("file", ["parts", "parts/*.csv"])
def test_outputs_do_not_join_a_big_files_partitions(job, folder, file):
    (folder / "parts").mkdir()
    shutil.copy(si.datasets.path("apisrs"), "parts")
    path = job(f"[[source]]\nkind = 'bigdata'\nfile = '{file}'\nformula = 'api00 ~ ell'")
    with pytest.raises(si.InputError, match="would join"):
        si.jobs.run(path, "parts")
