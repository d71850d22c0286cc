"""What the simulation scripts share: their options, and how they print a table."""

import argparse

import pandas as pd


def options(description: str | None, runs: int) -> argparse.Namespace:
    """`runs`, `seed` and `workers`. `quick` cuts the runs to a few, to show that a script works."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs, help=f"runs per cell (default: {runs})")
    parser.add_argument("--seed", type=int, default=2023)
    parser.add_argument("--workers", type=int, help="processes (default: one per core)")
    parser.add_argument("--quick", action="store_true", help="a few runs; the figures mean little")
    chosen = parser.parse_args()
    if chosen.quick:
        chosen.runs, chosen.workers = 4, 1
    return chosen


def show(title: str, table: pd.DataFrame, decimals: int = 3) -> None:
    print(f"\n{title}\n{table.to_string(float_format=lambda value: f'{value:.{decimals}f}')}")
