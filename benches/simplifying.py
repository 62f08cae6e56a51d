"""What the simplifier gains: against the rows, against hand-written samplers, and against itself."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import datasets
from harness import Measured, hkc_command, measure, print_head, print_row
from sampling import MODELS, PEERS, build_peers, disagreements, samples_for

# Each conjugate model with its data set.
CONJUGATE = {"level": "kidiq", "proportion": "wells", "line": "kidiq"}


def hkc(name: str, data: Path, observed: str | None, flags: list[str], samples: int) -> Measured:
    fixed = ["--method", "importance", "--seed", 1, "--threads", 1, "-n", samples]
    return measure(hkc_command(name, data, observed, *flags, *fixed), 1)


def peer(name: str, data: Path, samples: int) -> Measured:
    return measure([PEERS / "peers", name, data, samples], 1)


def marginal(run: Callable[[int], Measured], options: Namespace) -> tuple[float, float, Measured]:
    """The CPU seconds of one more sample, the effective share of the samples, and a run."""
    start = min(run(1000).cpu for _ in range(options.repeats))

    def after_start(samples: int) -> Measured:
        whole = run(samples)
        return Measured(whole.report, whole.wall, whole.cpu - start)

    samples = samples_for(max(options.seconds, 8 * start), after_start)
    best = min((after_start(samples) for _ in range(options.repeats)), key=lambda run: run.cpu)
    return best.cpu / samples, best.report["ess"] / samples, best


def rows(options: Namespace) -> None:
    print_head("Regression with unknown noise: nanoseconds a sample", "100 rows", "100,000", "ratio")
    sets = [datasets.write(f"kidiq-{count}", None) for count in (100, 100_000)]
    few, many = (marginal(partial(hkc, "kidiq", data, "kid_score", []), options)[0] for data in sets)
    print_row(f"{1e9 * few:.1f}", f"{1e9 * many:.1f}", f"{many / few:.2f}")


def conjugate(options: Namespace) -> list[str]:
    title = "Conjugate models: millions of effective samples a second"
    print_head(title, "model", "Rust's ESS", "Rust", "hkc", "ratio")
    build_peers()
    faults = []
    for name, source in CONJUGATE.items():
        data = datasets.write(source, options.data)
        their_cost, their_share, theirs = marginal(partial(peer, name, data), options)
        cost, share, ours = marginal(partial(hkc, name, data, None, []), options)
        # hkc's evidence is exact here, so the allowance is the peer's own error.
        ours.report["log_evidence_se"] = ours.report["ess"] ** -0.5
        faults += [f"{name}: {fault}" for fault in disagreements(ours.report, theirs.report)]
        rates = [their_share / their_cost / 1e6, share / cost / 1e6]
        cells = [f"{rate:.3g}" for rate in rates]
        print_row(name, f"{their_share:.2%}", *cells, f"{rates[1] / rates[0]:.0f}×")
    return faults


def run(options: Namespace) -> list[str]:
    faults = []
    if not options.models:
        rows(options)
        faults = conjugate(options)
    title = "Thousands of effective samples a second"
    print_head(title, "model", "as written", "simplified", "ratio")
    for name in options.models or MODELS:
        model = partial(hkc, name, datasets.write(name, options.data), MODELS[name].observed)
        runs = (marginal(partial(model, flags), options) for flags in (["--no-simplify"], []))
        before, after = (share / cost / 1e3 for cost, share, _ in runs)
        print_row(name, f"{before:.0f}", f"{after:.0f}", f"{after / before:.2f}×")
    return faults
