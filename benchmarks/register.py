"""Time and memory of FIMLE as the register grows, from a Parquet file and from a frame."""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.special import expit

import surveyint as si

Result = TypeVar("Result")

FORMULA = "y ~ age + log(income) + region"
REGIONS = ["east", "north", "south", "west"]
SAMPLE = 5000
ROW_GROUP = 250_000


def units(count: int, random: np.random.Generator) -> pd.DataFrame:
    age, income = random.uniform(18, 90, count), random.lognormal(10, 0.7, count)
    region = random.integers(len(REGIONS), size=count)
    y = random.random(count) < expit(0.03 * age - 0.4 * np.log(income) + 0.2 * region)
    regions = pd.Categorical.from_codes(region, pd.Index(REGIONS))
    return pd.DataFrame({"age": age, "income": income, "region": regions, "y": y})


def write_register(path: Path, rows: int) -> tuple[pd.DataFrame, int]:
    """Gives a sample of the register, and its count of cases. Its rows are in random order."""
    random = np.random.default_rng(2023)
    sample = units(SAMPLE, random)
    total, first = int(sample["y"].sum()), pa.table(sample.drop(columns="y"))
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for start in range(SAMPLE, rows, ROW_GROUP):
            part = units(min(ROW_GROUP, rows - start), random)
            total += int(part["y"].sum())
            writer.write_table(pa.table(part.drop(columns="y")))
    return sample, total


def measure(path: Path, sample: pd.DataFrame, total: int, kind: str) -> dict[str, float]:
    register = path if kind == "file" else pd.read_parquet(path)
    si.Survey(sample).glm(FORMULA, family="binomial")  # So that no import is timed.
    wall, cpu = time.perf_counter(), time.process_time()
    fit = si.full_information_logit(sample, FORMULA, total=total, register=register)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "passes": fit.diagnostics.passes,
        "seconds": wall,
        "CPU seconds": cpu,
        "CPU per million rows": 1e6 * cpu / fit.diagnostics.size,
        "peak MB": peak / (1e6 if sys.platform == "darwin" else 1e3),
    }


def in_new_process(function: Callable[..., Result], *arguments: Any) -> Result:
    """A process's peak memory never falls, so each measurement needs its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--quick", action="store_true", help="one small register")
    chosen = parser.parse_args()
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "register.parquet")
        for rows in [20_000] if chosen.quick else chosen.rows:
            sample, total = in_new_process(write_register, path, rows)
            for kind in ("file", "frame"):
                results[kind, rows] = in_new_process(measure, path, sample, total, kind)
    table = pd.DataFrame(list(results.values()), pd.MultiIndex.from_tuples(list(results)))
    print(table.rename_axis(["register", "rows"]).sort_index().round(2).to_string())


if __name__ == "__main__":
    main()
