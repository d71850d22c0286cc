"""A job that mixes totals, a summary and a big file, on the bundled schools.

With --out, the job and its files stay in that folder, ready for `surveyint run`.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
from scipy.special import expit

import surveyint as si
from surveyint import datasets, jobs


def prepare(folder: Path) -> Path:
    """Write the job and its files. The register is a selective draw from all schools."""
    (folder / "register").mkdir(parents=True, exist_ok=True)
    here = Path(__file__).parent
    for file in (here / "job.toml", here / "totals.csv", datasets.path("apistrat")):
        shutil.copyfile(file, folder / file.name)

    second = si.Survey(datasets.load("apisrs"), weights="pw", fpc="fpc")
    si.Summary.from_fit(second.glm("api00 ~ mobility + full")).save(folder / "second_sample.json")

    schools = datasets.load("apipop")
    chance = expit((schools["api00"] - 700) / 100)
    register = schools[np.random.default_rng(1).random(len(schools)) < chance]
    for kind, part in register.groupby("stype"):
        part[["api00", "meals", "ell"]].to_parquet(folder / "register" / f"{kind}.parquet")
    return folder / "job.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a new folder in which to keep the files")
    parser.add_argument("--quick", action="store_true", help="only check the job")
    options = parser.parse_args()
    if options.out and options.out.exists():
        parser.error(f"{options.out} exists already")
    with tempfile.TemporaryDirectory() as scratch:
        job = prepare(options.out or Path(scratch))
        if problems := jobs.check(job):
            raise SystemExit("\n".join(map(str, problems)))
        print("The job has no problems.")
        if not options.quick:
            table = jobs.run(job).to_frame().set_index(["name", "group", "term"])
            columns = ["estimate", "se", "baseline_estimate", "baseline_se", "gain"]
            print(table[columns].round(2).to_string())


if __name__ == "__main__":
    main()
