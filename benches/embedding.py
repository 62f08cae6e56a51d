"""Measures built samplers: the C interface beside the command line, build time and size.

    python benches/embedding.py [--hkc target/release/hkc]

The targets are a C speed of at least 0.9x the command line's, a build 50x quicker than Stan's, and
an executable under 5 MB. Stan is timed if the variable CMDSTAN names an installation that has been
built; otherwise the 28 s once measured for this model stands in, and the output says so.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
SAMPLES = 2**26
RECORDED_STAN_SECONDS = 28.0
STAN_MODEL = """data { int J; vector[J] y; vector<lower=0>[J] sigma; }
parameters { real mu; real<lower=0> tau; vector[J] theta; }
model { mu ~ normal(0, 5); tau ~ cauchy(0, 5); theta ~ normal(mu, tau); y ~ normal(theta, sigma); }
"""
# Only the last batch is added up, to check the answer without timing the caller's own arithmetic.
PROGRAM = r"""#include <math.h>
#include <stdio.h>
#include "schools.h"
enum { BATCH = 16384 };
int main(void) {
    static schools_posterior draws[BATCH];
    static double log_weights[BATCH];
    double total = 0, moment = 0;
    schools_sampler *sampler;
    if (schools_create(NULL, NULL, 1, &sampler, NULL)) return 1;
    for (long done = 0; done < SAMPLES; done += BATCH)
        if (schools_draw_posterior(sampler, BATCH, draws, log_weights, NULL)) return 1;
    for (int i = 0; i < BATCH; i++)
        total += exp(log_weights[i]), moment += exp(log_weights[i]) * draws[i].mu;
    printf("%f", moment / total);
}
"""


def cpu_time(*command: str) -> tuple[float, str]:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    output = subprocess.check_output(command, text=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, output


def wall_time(*command: str) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def compare_builds(hkc: str) -> None:
    ours = min(wall_time(hkc, "schools.hk", "-o", "sampler") for _ in range(5))
    if "CMDSTAN" in os.environ:
        Path("stan.stan").write_text(STAN_MODEL)
        stan = wall_time(
            "make", "-C", os.environ["CMDSTAN"], str(Path("stan").resolve())
        )
        source = "measured now"
    else:
        stan, source = RECORDED_STAN_SECONDS, "recorded, not measured now"
    print(
        f"build {ours:.3f} s, Stan {stan:.0f} s ({source}): {stan / ours:.0f}x as quick"
    )
    print(f"executable {Path('sampler').stat().st_size / 1e6:.2f} MB")


def compare_draws(hkc: str) -> None:
    for output in ["sampler", "libschools.a"]:
        wall_time(
            hkc, "schools.hk", "--data", "schools.csv", "--observe", "y", "-o", output
        )
    Path("main.c").write_text(PROGRAM)
    wall_time(
        "cc",
        "-O2",
        f"-DSAMPLES={SAMPLES}",
        "main.c",
        "libschools.a",
        "-lpthread",
        "-lm",
    )
    flags = f"-n {SAMPLES} --method importance --threads 1 --seed 1 --json".split()
    command_line, summary = min(cpu_time("./sampler", *flags) for _ in range(3))
    library, mean = min(cpu_time("./a.out") for _ in range(3))
    if abs(float(mean) - json.loads(summary)["quantities"][0]["mean"]) > 0.3:
        sys.exit("the C program and the command line disagree")
    print(
        f"C {SAMPLES / library / 1e6:.1f} M samples/s, command line "
        f"{SAMPLES / command_line / 1e6:.1f} M: {command_line / library:.2f}x as fast"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hkc", default="target/release/hkc", type=Path)
    hkc = str(parser.parse_args().hkc.resolve())
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in ["schools.hk", "schools.csv"]:
            shutil.copy(EXAMPLES / name, name)
        compare_builds(hkc)
        compare_draws(hkc)


if __name__ == "__main__":
    main()
