"""Writes runtime/src/math/coefficients.rs, the polynomials of the wide maths.

    pip install mpmath && python scripts/coefficients.py

The runtime's tests hold the routines that use them to the bounds in docs/numerics.md.
"""

import subprocess
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from mpmath import (
    atanh,
    cos,
    digamma,
    erf,
    erfc,
    exp,
    expm1,
    findroot,
    floor,
    log,
    log1p,
    loggamma,
    lu_solve,
    matrix,
    mp,
    mpf,
    pi,
    sin,
    sqrt,
)

mp.dps = 80

HEAD = """//! Polynomial coefficients, from the constant term up. `scripts/coefficients.py` writes this file.
//!
//! Each interpolates the stated function at the Chebyshev nodes of the stated interval, in 80-digit
//! arithmetic, with the fewest terms that leave the error below rounding.

// A coefficient that is close to a named constant is still the fitted value.
#![allow(clippy::approx_constant)]
"""


def fit(function: Callable[[mpf], mpf], lo: mpf, hi: mpf, terms: int) -> list[mpf]:
    # The middle node is moved a hair, off the zero at which several functions are 0 / 0.
    turns = [cos(pi * (k + mpf(0.5)) / terms) + mpf(10) ** -25 for k in range(terms)]
    nodes = [(lo + hi) / 2 + (hi - lo) / 2 * turn for turn in turns]
    powers = matrix([[x**k for k in range(terms)] for x in nodes])
    return list(lu_solve(powers, matrix([function(x) for x in nodes])))


def of_square(function: Callable[[mpf], mpf], most: mpf, terms: int) -> list[mpf]:
    """A polynomial in `z = x²`, for `x` up to `most`."""
    return fit(lambda z: function(sqrt(z)), mpf(0), most**2, terms)


def parts(value: mpf, count: int) -> Iterator[mpf]:
    """A sum whose leading parts have 33 bits."""
    for _ in range(count - 1):
        unit = mpf(2) ** (floor(log(value, 2)) - 32)
        part = floor(value / unit) * unit
        yield part
        value -= part
    yield value


def log_normal_cdf(x: mpf) -> mpf:
    tail = erfc(abs(x) / sqrt(2)) / 2
    return log(tail) if x < 0 else log1p(-tail)


def scaled_erfc(t: mpf) -> mpf:
    x = 4 * (1 + t) / (1 - t)
    return (1 + 2 * x) * exp(x * x) * erfc(x)


def normal_quantile(t: mpf) -> mpf:
    s = exp(t + 2)
    return s * (s - findroot(lambda x: log_normal_cdf(-x) + s * s / 2, s - 1 / s))


def stirling(x: mpf) -> mpf:
    return loggamma(x) - (x - mpf(0.5)) * log(x) + x - log(2 * pi) / 2


def tables() -> Iterator[tuple[str, str, Iterable[mpf]]]:
    def past_line(r: mpf) -> mpf:
        return (expm1(r) - r) / r**2

    half, ln2 = mpf(0.5), log(2)
    yield (
        "EXP",
        "`(exp(r) - 1 - r) / r²` for `|r| ≤ log(2) / 2`.",
        fit(past_line, -ln2 / 2, ln2 / 2, 11),
    )
    yield "EXP_NARROW", "The same for `|r| ≤ log(2) / 32`.", fit(past_line, -ln2 / 32, ln2 / 32, 5)
    yield "ROOTS_OF_TWO", "`2^(j / 16)`.", [2 ** (mpf(j) / 16) for j in range(16)]
    yield (
        "LOG",
        "`(2 atanh(s) / s - 2) / z` for `z = s² ≤ (3 - 2√2)²`.",
        of_square(lambda s: (2 * atanh(s) / s - 2) / s**2, 3 - 2 * sqrt(2), 7),
    )
    yield (
        "SINE",
        "`(sin(r) / r - 1) / z` for `z = r² ≤ (π / 2)²`.",
        of_square(lambda r: (sin(r) / r - 1) / r**2, pi / 2, 8),
    )
    yield (
        "SINE_OF_QUARTER_TURNS",
        "`sin(πt / 2) / t` for `t² ≤ 1/4`.",
        of_square(lambda t: sin(pi * t / 2) / t, half, 7),
    )
    yield (
        "COSINE_OF_QUARTER_TURNS",
        "`cos(πt / 2)` for `t² ≤ 1/4`.",
        of_square(lambda t: cos(pi * t / 2), half, 7),
    )
    yield (
        "LGAMMA",
        "`lgamma(2 + t) / t` for `|t| ≤ 1/2`.",
        fit(lambda t: loggamma(2 + t) / t, -half, half, 18),
    )
    yield (
        "STIRLING",
        "`x (lgamma(x) - (x - 1/2) log(x) + x - log(2π) / 2)` for `z = 1 / x² ≤ 1/64`.",
        of_square(lambda r: stirling(1 / r) / r, half / 4, 6),
    )
    yield (
        "DIGAMMA",
        "`x² (log(x) - 1 / (2x) - digamma(x))` for `z = 1 / x² ≤ 1/64`.",
        of_square(lambda r: (-log(r) - r / 2 - digamma(1 / r)) / r**2, half / 4, 6),
    )
    yield "ERF", "`erf(x) / x` for `z = x² ≤ 1`.", of_square(lambda x: erf(x) / x, mpf(1), 12)
    yield (
        "ERFC",
        "`(1 + 2x) exp(x²) erfc(x)` for `x ≥ 0`, in `t = (x - 4) / (x + 4)`.",
        fit(scaled_erfc, mpf(-1), mpf(1), 24),
    )
    yield (
        "NORMAL_QUANTILE",
        "`s (s - x)` where `Φ(-x) = exp(-s² / 2)`, for `√log(4) ≤ s ≤ 40`, in `log(s) - 2`.",
        fit(normal_quantile, log(log(4)) / 2 - 2, log(40) - 2, 30),
    )
    yield (
        "PI_PARTS",
        "π as a sum whose leading parts have 33 bits, so that small multiples of them are exact.",
        parts(+pi, 4),
    )
    yield "LN_2_PARTS", "`log(2)` likewise.", parts(ln2, 2)
    yield (
        "STIRLING_ERRORS",
        "`log(k!) - (k log(k) - k + log(2π max(k, 1)) / 2)`.",
        [-log(2 * pi) / 2] + [stirling(mpf(k)) for k in range(1, 16)],
    )


def normal_cdf_table() -> str:
    def piece(k: int) -> list[mpf]:
        def scaled(t: mpf) -> mpf:
            x = k + mpf(0.5) + t
            return log_normal_cdf(x) * (1 if k < 0 else exp(x * x / 2))

        return fit(scaled, mpf(-0.5), mpf(0.5), 16)

    pieces = [piece(k) for k in [*range(8), *range(-8, 0)]]
    text = (
        "\n/// For each power of `t`, its coefficient for `x = k + 1/2 + t` at `k mod 16`, with"
        " `-8 ≤ k < 8` and\n/// `|t| ≤ 1/2`: of `log Φ(x)` where `k` is negative, and elsewhere of"
        " `exp(x² / 2) log Φ(x)`.\n#[rustfmt::skip]\npub const LOG_NORMAL_CDF: [[f64; 16]; 16] = [\n"
    )
    for power in range(16):
        numbers = [f"{float(each[power])!r}," for each in pieces]
        rows = ["        " + " ".join(numbers[at : at + 4]) + "\n" for at in range(0, 16, 4)]
        text += "    [\n" + "".join(rows) + "    ],\n"
    return text + "];\n"


def main() -> None:
    text = HEAD
    for name, doc, values in tables():
        numbers = [repr(float(value)) for value in values]
        text += f"\n/// {doc}\npub const {name}: [f64; {len(numbers)}] = [{', '.join(numbers)}];\n"
    path = Path(__file__).parent.parent / "runtime/src/math/coefficients.rs"
    path.write_text(text + normal_cdf_table())
    subprocess.run(["rustfmt", "--edition", "2024", path], check=True)


if __name__ == "__main__":
    main()
