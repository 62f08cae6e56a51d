"""Loads a CSV of ten million rows with hkc and with pandas, and prints the ratios.

    python benches/loading.py [--hkc target/release/hkc] [--rows 10000000]

Both read three of the four columns and add them up. hkc's time is its whole process; pandas's is
`read_csv` alone, without starting Python. The targets are a speed of at least 1x pandas, and peak
memory of at most 2x the columns used.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy
import pandas

MODEL = """fn x array(real): fn y array(real): fn k array(nat):
  summate i from 0 to size(x): x[i] + y[i] + k[i]"""
USED = ["x", "y", "k"]
# A child's peak memory starts at its parent's, so a small process starts hkc and measures it.
MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)"""


def write_table(path: Path, rows: int) -> None:
    random = numpy.random.default_rng(1)
    columns = {
        "x": random.normal(size=rows),
        "site": random.choice(["north", "south", "east"], rows),
        "y": random.gamma(2, 50, rows).round(2),
        "k": random.poisson(20, rows),
    }
    pandas.DataFrame(columns).to_csv(path, index=False)


def with_hkc(hkc: str, path: Path) -> tuple[float, float, int]:
    """The CPU seconds, the sum, and the peak bytes."""
    command = [hkc, "run", "-e", MODEL, "--data", str(path), "--json"]
    output = subprocess.check_output(
        [sys.executable, "-c", MEASURE, *command], text=True
    )
    value, usage = output.splitlines()
    seconds, kilobytes = usage.split()
    return float(seconds), json.loads(value)["value"], 1024 * int(kilobytes)


def with_pandas(path: Path) -> tuple[float, float]:
    start = time.process_time()
    table = pandas.read_csv(path, usecols=USED)
    return time.process_time() - start, float(table.sum().sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hkc", default="target/release/hkc")
    parser.add_argument("--rows", default=10_000_000, type=int)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        write_table(path, options.rows)
        ours, our_sum, peak = min(with_hkc(options.hkc, path) for _ in range(3))
        theirs, their_sum = min(with_pandas(path) for _ in range(3))
    if not math.isclose(our_sum, their_sum, rel_tol=1e-9):
        sys.exit(f"the sums differ: {our_sum} and {their_sum}")
    columns = 8 * len(USED) * options.rows
    print(f"hkc {ours:.2f} s, pandas {theirs:.2f} s: {theirs / ours:.2f}x as fast")
    print(f"peak memory {peak / 1e6:.0f} MB: {peak / columns:.2f}x the columns used")


if __name__ == "__main__":
    main()
