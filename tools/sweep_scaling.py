"""Measure how much faster a sweep is with two local workers than with one.

Run as `tools/python tools/sweep_scaling.py [RUNS]` on an idle machine. The time is that of the
whole `dsrnet sweep` command, with its start and its report.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SWEEP = ["bloom", "--set", "group.nodes=300", "--set", "demand.shuffle=0.1"]


def timed_sweep(runs: int, jobs: int) -> tuple[float, bytes]:
    """Return the seconds that a sweep took, and its rows."""
    with tempfile.TemporaryDirectory() as folder:
        options = ["--seeds", str(runs), "--jobs", str(jobs), "--out", folder]
        command = [sys.executable, "-m", "dsrnet", "sweep", *SWEEP, *options]
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - start, Path(folder, "results.csv").read_bytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=int, nargs="?", default=24)
    runs = parser.parse_args().runs
    (one, rows), (two, same_rows) = timed_sweep(runs, 1), timed_sweep(runs, 2)
    if rows != same_rows:
        sys.exit("One worker and two gave different rows.")
    print("| Runs | Each | One worker | Two workers | Speed-up |")
    print("|--:|--:|--:|--:|--:|")
    print(f"| {runs} | {one / runs:.1f} s | {one:.1f} s | {two:.1f} s | {one / two:.2f}× |")


if __name__ == "__main__":
    main()
