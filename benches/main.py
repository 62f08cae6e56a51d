"""Runs hkc beside its peers, checks that their answers agree, and prints ratios."""

import argparse
import sys
from pathlib import Path

import inference
import rows
import sampling
import simplifying


def main() -> int:
    suites = {"sampling": sampling.run, "inference": inference.run, "scale": inference.scale}
    suites |= {"simplifying": simplifying.run, "rows": rows.run}
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("suite", nargs="?", choices=suites, default="sampling")
    parser.add_argument("models", nargs="*", help="only these models")
    parser.add_argument("--data", type=Path, help="a folder of real data sets, used where present")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each; the best counts")
    parser.add_argument("--seconds", type=float, default=1.0, help="length of a sampling run")
    options = parser.parse_args()
    disagreements = suites[options.suite](options)
    for disagreement in disagreements:
        print(f"DISAGREE {disagreement}", file=sys.stderr)
    return 1 if disagreements else 0


if __name__ == "__main__":
    sys.exit(main())
