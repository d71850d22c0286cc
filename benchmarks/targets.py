"""The ratios that the package is held to, from the measurements of compare.py."""

from collections.abc import Mapping
from typing import NamedTuple

# A measurement is named by its case, its package and its unit.
Key = tuple[str, str, str]
IMPORT = "import numpy, scipy.linalg, pandas"


class Target(NamedTuple):
    label: str
    above: Key
    below: Key
    least: float = 0.0
    most: float = float("inf")


def _faster(label: str, case: str, peer: str, least: float, theirs: str | None = None) -> Target:
    return Target(label, (theirs or case, peer, "seconds"), (case, "surveyint", "seconds"), least)


def _memory(label: str, case: str) -> Target:
    return Target(label, (case, "surveyint", "bytes"), (case, "matrix", "bytes"), most=2.5)


def _growth(label: str, large: str, case: str, unit: str) -> Target:
    return Target(label, (large, "surveyint", unit), (case, "surveyint", unit), most=12)


def _start_up(command: str, most: float) -> Target:
    own, base = (("start-up", each, "seconds") for each in (command, IMPORT))
    return Target(f"{command}, over the libraries' import", own, base, most=most)


TARGETS = (
    _faster("Main case, svy's time over ours", "main", "svy", 4),
    _faster("Calibrated, R's time over ours", "calibrated", "R", 20),
    _faster("Calibrated, svy's uncalibrated time over ours", "calibrated", "svy", 2, "main"),
    _faster("The same, with an uncertain source", "uncertain", "svy", 2, "main"),
    _memory("Main case, memory over the model matrix", "main"),
    _memory("Calibrated, memory over the model matrix", "calibrated"),
    _memory("The same, with an uncertain source", "uncertain"),
    _memory("The same, on ten times the rows", "large-uncertain"),
    _growth("Ten times the rows, time", "large", "main", "seconds"),
    _growth("Ten times the rows, memory", "large", "main", "bytes"),
    _growth("Ten times the rows, calibrated, time", "large-uncertain", "uncertain", "seconds"),
    _growth("Ten times the rows, calibrated, memory", "large-uncertain", "uncertain", "bytes"),
    _faster("Domains, svy's time over ours", "domains", "svy", 1),
    _faster("Raking, svy's time over ours", "raking", "svy", 1),
    _faster("Replicates, R's time over ours", "replicates", "R", 10),
    _faster("1,000 rows, statsmodels' plain time over ours", "small", "statsmodels", 1),
    _start_up("import surveyint", 1.5),
    _start_up("surveyint --help", 1),
)


def report_targets(measured: Mapping[Key, float]) -> None:
    """Print each ratio whose two sides were measured, beside its bound."""
    print("\nTargets")
    for label, above, below, least, most in TARGETS:
        if above in measured and below in measured:
            ratio = measured[above] / measured[below]
            bound = f"at least {least:g}" if least else f"at most {most:g}"
            verdict = "" if least <= ratio <= most else "MISSED"
            print(f"  {label:<50}{ratio:>7.2f}   {bound:<14}{verdict}".rstrip())
