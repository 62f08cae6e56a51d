"""Importance sampling on one core, against hand-written Rust and JAX."""

import math
import os
import subprocess
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import datasets
from harness import (
    HERE,
    SCRATCH,
    Measured,
    hkc_command,
    measure,
    peak_megabytes,
    print_head,
    print_row,
)

PEERS = SCRATCH / "peers" / "release"


@dataclass
class Model:
    # The draws and transcendental functions of one sample, whose time is the model's floor.
    routines: dict[str, float]
    observed: str | None = None
    has_jax_peer: bool = True


MODELS = {
    "skill": Model({"normal": 3}),
    "schools": Model({"normal": 9, "cauchy": 1, "exp": 1}, "y"),
    "wells": Model({"normal": 2, "exp": 3021}, "switched"),
    "ball": Model({"uniform": 6}),
    "insects": Model({"gamma": 8, "poisson": 5, "exp": 1}),
    "labels": Model({"normal": 1, "gamma": 2, "uniform": 30, "exp": 1}),
    "volatility": Model({"normal": 201, "exp": 201}),
    "classes": Model({"normal": 74, "exp": 1}),
    "family": Model({"uniform": 4.6, "exp": 1}, has_jax_peer=False),
    "wave": Model({"uniform": 2, "sin": 20, "exp": 1}, "y"),
}


def importance(name: str, data: Path, samples: int, threads: int = 1) -> list[object]:
    flags = ["--no-simplify", "--method", "importance", "--seed", 1, "--threads", threads]
    return hkc_command(name, data, MODELS[name].observed, *flags, "-n", samples)


def samples_for(seconds: float, run: Callable[[int], Measured]) -> int:
    samples = 1000
    while (taken := run(samples).cpu) < seconds / 8:
        samples *= 6
    return round(samples * seconds / taken)


def disagreements(ours: dict[str, Any], peer: dict[str, Any]) -> Iterator[str]:
    """Allows five standard errors, taking the peer's from hkc's and the ratio of their ESS."""
    allowance = 5 * math.sqrt(1 + ours["ess"] / peer["ess"])
    triples = [("log evidence", ours["log_evidence"], ours["log_evidence_se"])]
    triples += [(f"mean of {q['name']}", q["mean"], q["mcse"]) for q in ours["quantities"]]
    theirs = [peer["log_evidence"], *peer["means"]]
    for (what, value, error), other in zip(triples, theirs, strict=True):
        if not abs(value - other) <= allowance * error:
            yield f"{what} is {other}, but hkc has {value} ± {error}"


@dataclass
class Race:
    """The best CPU nanoseconds a sample of each runner, and the other figures of one model."""

    nanoseconds: dict[str, float]
    two_threads: float
    first_sample: float | None
    faults: list[str]

    def ratio(self, kernels: str) -> float:
        fastest = min(self.nanoseconds.get(peer, math.inf) for peer in ("rust", "jax"))
        return fastest / self.nanoseconds[kernels]


def race(name: str, sets: list[str], options: Namespace) -> Race:
    data = datasets.write(name, options.data)

    def with_kernels(kernels: str) -> Callable[[int], Measured]:
        return lambda samples: measure(importance(name, data, samples), 1, {"HKC_KERNELS": kernels})

    runners = {kernels: with_kernels(kernels) for kernels in sets}
    runners["rust"] = lambda samples: measure([PEERS / "peers", name, data, samples], 1)
    sizes = {key: samples_for(options.seconds, run) for key, run in runners.items()}
    runs: dict[str, list[Measured]] = {key: [] for key in runners}
    paired = []
    for _ in range(options.repeats):
        for key, run in runners.items():
            runs[key].append(run(sizes[key]))
        paired.append(measure(importance(name, data, sizes[sets[0]], threads=2), 2))
    nanoseconds = {key: 1e9 * min(run.cpu for run in runs[key]) / sizes[key] for key in runs}

    def least(of: list[Measured], stage: str) -> float:
        return float(min(run.report["seconds"][stage] for run in of))

    reports, first_sample = {"rust": runs["rust"][0].report}, None
    if MODELS[name].has_jax_peer:
        script = HERE / "peers" / "jax_samplers.py"
        jax = measure([sys.executable, script, name, data, options.seconds, options.repeats], 1)
        reports["jax"], nanoseconds["jax"] = jax.report, jax.report["nanoseconds"]
        firsts = [measure(importance(name, data, 256), 1).report["seconds"] for _ in range(5)]
        first_sample = jax.report["first_sample"] / min(sum(each.values()) for each in firsts)
    faults = [
        f"{name}, {peer} against {kernels}: {fault}"
        for peer, report in reports.items()
        for kernels in sets
        for fault in disagreements(runs[kernels][0].report, report)
    ]
    two_threads = least(runs[sets[0]], "sample") / least(paired, "sample")
    return Race(nanoseconds, two_threads, first_sample, faults)


def build_peers() -> None:
    build = ["cargo", "build", "--quiet", "--release", "--target-dir", str(PEERS.parent)]
    native = {**os.environ, "RUSTFLAGS": "-C target-cpu=native"}
    subprocess.run(build, cwd=HERE / "peers", env=native, check=True)


def run(options: Namespace) -> list[str]:
    build_peers()
    floors = measure([PEERS / "floors"], 1).report
    sets = [floors["set"], "avx2"] if floors["set"] == "avx512" else [floors["set"]]

    title = "CPU nanoseconds a sample, and hkc's speed over the faster peer's"
    ratio_heads = (f"{kernels} ×" for kernels in sets)
    print_head(
        title, "model", "floor", *sets, "Rust", "JAX", *ratio_heads, "2 threads", "1st sample"
    )
    races = []
    for name in options.models or MODELS:
        races.append(found := race(name, sets, options))
        floor = sum(floors["nanoseconds"][key] * n for key, n in MODELS[name].routines.items())
        times = [floor, *(found.nanoseconds.get(key) for key in [*sets, "rust", "jax"])]
        ratios = [*map(found.ratio, sets), found.two_threads, found.first_sample]
        cells = [f"{time:.1f}" if time else "" for time in times]
        print_row(name, *cells, *(f"{ratio:.2f}×" if ratio else "" for ratio in ratios))
    print()
    for kernels in sets:
        speeds = [found.ratio(kernels) for found in races]
        print(f"{kernels}: geometric mean {geometric_mean(speeds):.2f}×, worst {min(speeds):.2f}×")
    if not options.models:
        _, peak = peak_megabytes(importance("skill", datasets.write("skill", None), 10**9, 2))
        print(f"peak memory for 1e9 samples of skill: {peak:.0f} MB")
    return [fault for found in races for fault in found.faults]
