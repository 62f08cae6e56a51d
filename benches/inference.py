"""Posteriors of real models, against nutpie and NumPyro; and a large hierarchical model."""

import csv
import math
import os
import sys
from argparse import Namespace
from statistics import geometric_mean, median

import datasets
from harness import HERE, SCRATCH, hkc_command, measure, peak_megabytes, print_head, print_row

OBSERVED = {
    "kidiq": "kid_score",
    "autoregression": None,
    "mixture": "y",
    "garch": "y",
    "wells": "switched",
    "predators": "y",
    "process": "y",
    "slopes": "y",
}
PEERS = ["nutpie", "numpyro"]
# The models that have no PyMC twin. Its own ODE solver calls SciPy, which nutpie cannot compile.
ONLY_NUMPYRO = {"predators", "process", "slopes"}


def run(options: Namespace) -> list[str]:
    cores = min(4, len(os.sched_getaffinity(0)))
    runners = ["hkc", *PEERS]
    title = f"On {cores} cores: least bulk ESS a second, then seconds from process start to answer"
    print_head(title, "model", *runners, "ratio", *runners, "ratio")
    faults, ratios = [], []
    for name in options.models or OBSERVED:
        data, script = datasets.write(name, options.data), HERE / "peers" / "nuts_samplers.py"
        ours = [
            measure(hkc_command(name, data, OBSERVED[name], "--seed", seed), cores)
            for seed in range(max(5, options.repeats))
        ]
        rates = [median(run.report["ess"] / run.report["seconds"]["sample"] for run in ours)]
        waits = [median(run.wall for run in ours)]
        absent = ["–"] * (name in ONLY_NUMPYRO)
        for peer in PEERS[len(absent) :]:
            # The first run fills the peer's compilation cache.
            command = [sys.executable, script, peer, name, data, SCRATCH / "cache"]
            _, *runs = (
                measure([*command, seed], cores).report for seed in range(1 + options.repeats)
            )
            rates.append(median(run["ess"] / run["sampling"] for run in runs))
            waits.append(median(run["answer"] for run in runs))
            theirs = zip(
                ours[0].report["quantities"], runs[0]["means"], runs[0]["mcse"], strict=True
            )
            for quantity, mean, error in theirs:
                if not abs(quantity["mean"] - mean) <= 5 * math.hypot(quantity["mcse"], error):
                    faults.append(f"{name}: {peer} has {mean}, and hkc {quantity}")
        ratios.append((rates[0] / max(rates[1:]), min(waits[1:]) / waits[0]))
        speeds, times = [f"{rate:.0f}" for rate in rates], [f"{wait:.2f}" for wait in waits]
        cells = [speeds[0], *absent, *speeds[1:], f"{ratios[-1][0]:.1f}×"]
        print_row(name, *cells, times[0], *absent, *times[1:], f"{ratios[-1][1]:.0f}×")
    rate, wait = (geometric_mean(column) for column in zip(*ratios, strict=True))
    print(f"\ngeometric means: {rate:.1f}× the ESS a second, and {wait:.0f}× as soon")
    return faults


def scale(_: Namespace) -> list[str]:
    title = "Logistic regression with 1,000 groups"
    print_head(title, "rows", "seconds", "least ESS", "R-hat", "peak MB", "µs a step")
    faults, costs = [], []
    for rows in (10_000, 100_000):
        draws = SCRATCH / "groups.csv"
        flags = ["--method", "nuts", "--seed", 1, "--draws", draws, "--draws-format", "stan"]
        data = datasets.write(f"groups-{rows}", None)
        report, peak = peak_megabytes(hkc_command("groups", data, "y", *flags))
        steps = 0.0
        for chain in SCRATCH.glob("groups_*.csv"):
            table = csv.DictReader(
                line for line in chain.read_text().splitlines() if line[0] != "#"
            )
            steps += sum(float(row["n_leapfrog__"]) for row in table)
        seconds = report["seconds"]["sample"]
        # The warm-up's time is in this too, as its steps are not recorded.
        costs.append(1e6 * seconds / steps)
        r_hat = max(quantity["r_hat"] for quantity in report["quantities"])
        figures = [f"{seconds:.1f}", f"{report['ess']:.0f}", f"{r_hat:.3f}", f"{peak:.0f}"]
        print_row(rows, *figures, f"{costs[-1]:.0f}")
        faults += [f"{rows} rows: {warning}" for warning in report["warnings"]]
    print(f"\nten times the rows costs {costs[1] / costs[0]:.1f} times as much a step")
    return faults
