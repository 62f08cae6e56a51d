"""Observed columns that are clamped, binned or summarised, at ten times the rows."""

import json
from argparse import Namespace
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from harness import HKC, SCRATCH, measure, print_head, print_row

SIZES = (100, 1_000, 10_000)
TRUTH = 0.7
Simulator = Callable[[np.random.Generator, int], Any]

# The measure of one row, given `m`, and a way to simulate the column at the true `m`.
MODELS: dict[str, tuple[str, Simulator]] = {
    "clamped": (
        "z <~ normal(m, 1); return max(0, min(z, 1))",
        lambda rng, n: rng.normal(TRUTH, 1, n).clip(0, 1),
    ),
    "ordinal": (
        "z <~ normal(m, 1); return (if z < 0: 0 else: if z < 1: 1 else: 2)",
        lambda rng, n: np.digitize(rng.normal(TRUTH, 1, n), [0, 1]),
    ),
    "interval": (
        "z <~ normal(m, 2); return floor(z)",
        lambda rng, n: np.floor(rng.normal(TRUTH, 2, n)).astype(int),
    ),
    "top-coded": (
        "k <~ poisson(exp(m)); return min(k, 3)",
        lambda rng, n: np.minimum(rng.poisson(np.exp(TRUTH), n), 3),
    ),
    "zero-inflated": (
        "on <~ binomial(1, 0.6); k <~ poisson(exp(m)); return on * k",
        lambda rng, n: rng.binomial(1, 0.6, n) * rng.poisson(np.exp(TRUTH), n),
    ),
    "greatest": (
        "ks <~ plate _ of 5: poisson(exp(m)); return maximum(ks)",
        lambda rng, n: rng.poisson(np.exp(TRUTH), (n, 5)).max(axis=1),
    ),
}


def run(options: Namespace) -> list[str]:
    title = "CPU seconds of a whole run with default flags, on one core"
    print_head(title, "model", *(f"{size:,} rows" for size in SIZES), "worst step")
    faults, data = [], SCRATCH / "rows.json"
    SCRATCH.mkdir(parents=True, exist_ok=True)
    for name in options.models or MODELS:
        row, simulate = MODELS[name]
        lines = ["fn n nat:", "m <~ normal(0, 1)", f"y <~ plate _ of n: do {{ {row} }}"]
        text, seconds = "\n  ".join([*lines, "return (y, m)"]), []
        for size in SIZES:
            column = simulate(np.random.default_rng(1), size).tolist()
            data.write_text(json.dumps({"n": size, "y": column}))
            command = [HKC, "run", "-e", text, "--data", data, "--observe", "y", "--json"]
            runs = [measure([*command, "--seed", seed], 1) for seed in range(options.repeats)]
            seconds.append(min(run.cpu for run in runs))
            report = runs[0].report
            [found] = report["quantities"]
            if report["warnings"] or not abs(found["mean"] - TRUTH) <= 5 * found["sd"]:
                faults.append(f"{name}, {size} rows: {found} {report['warnings']}")
        worst = max(more / fewer for fewer, more in pairwise(seconds))
        print_row(name, *(f"{each:.2f}" for each in seconds), f"{worst:.1f}×")
    return faults
