"""Runs a process that prints JSON, and measures it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
SCRATCH = HERE.parent / "target" / "benches"
HKC = os.environ.get("HKC", HERE.parent / "target" / "release" / "hkc")


@dataclass
class Measured:
    report: dict[str, Any]
    wall: float
    cpu: float


def measure(command: Sequence[object], cores: int, env: Mapping[str, str] = {}) -> Measured:
    """Confines the process to the last `cores` CPUs."""
    allowed = sorted(os.sched_getaffinity(0))[-cores:]
    words = [str(word) for word in ["taskset", "-c", ",".join(map(str, allowed)), *command]]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(words, stdout=output, stderr=errors, env={**os.environ, **env})
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(words)} failed:\n{errors.read()}")
        return Measured(json.load(output), wall, usage.ru_utime + usage.ru_stime)


def hkc_command(model: str, data: Path, observed: str | None, *flags: object) -> list[object]:
    observe = ["--observe", observed] if observed else []
    path = HERE / "models" / f"{model}.hk"
    return [HKC, "run", path, "--data", data, *observe, "--json", *flags]


def peak_megabytes(command: Sequence[object]) -> tuple[dict[str, Any], float]:
    """The report and the peak memory, from /proc: a child's `ru_maxrss` starts at Python's own."""
    with tempfile.TemporaryFile("w+") as output:
        process, peak = subprocess.Popen([str(word) for word in command], stdout=output), 0.0
        while process.poll() is None:
            for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
                if line.startswith("VmHWM:"):
                    peak = int(line.split()[1]) * 1024 / 1e6
            time.sleep(0.001)
        output.seek(0)
        return json.load(output), peak


def print_row(*cells: object) -> None:
    print("| " + " | ".join(f"{cell!s:>10}" for cell in cells) + " |", flush=True)


def print_head(title: str, *cells: str) -> None:
    print(f"\n{title}\n")
    print_row(*cells)
    print_row(*("---:" for _ in cells))
