//! Observing arrays, and what is gathered from them.

use crate::assert_posteriors;
use crate::law::assert_law;

#[test]
fn plates_and_maps() {
    assert_law(
        &[],
        &[
            ("m <~ normal(0, 1); y <~ plate _ of 2: normal(m, 1); return (y, m)", "[1, 0]"),
            (
                "m <~ normal(0, 1); e <~ plate _ of 2: normal(0, 1); return (array i of 2: m - 0.7 * e[i], m)",
                "[1, 0]",
            ),
            (
                "z <~ plate _ of 2: normal(0, 1); u = array i of 2: exp(z[i]); return (array i of 2: 2 * u[i], z)",
                "[1, 2]",
            ),
            (
                "a <~ plate _ of 2: normal(0, 1); b <~ plate i of 2: normal(a[i], 0.5); return (array i of 2: a[i] + b[i], a)",
                "[1, 0]",
            ),
            (
                "a <~ plate _ of 2: normal(0, 0.5); b <~ plate _ of 2: normal(0, 0.5); return ((array i of 2: a[i] + b[i], array i of 2: a[i] - b[i]), a)",
                "([0.5, 0], [0, 0])",
            ),
            (
                "m <~ normal(0, 1); y <~ plate i of 2: plate _ of i + 1: normal(m, 0.5); return (y, m)",
                "[[1], [0, 0.5]]",
            ),
            (
                "z <~ plate i of 2: plate _ of i + 1: normal(0, 0.5); return (array i of 2: array j of i + 1: z[i][j] + j, z)",
                "[[0], [0, 0.5]]",
            ),
            ("n <~ poisson(1.5); y <~ plate _ of n: normal(0, 1); return (y, n)", "[1, 0]"),
            (
                "c <~ bernoulli(0.5); y <~ (if c: (plate _ of 1: random) else: plate _ of 2: random); return (y, c)",
                "[0.5]",
            ),
            (
                "y <~ plate _ of 2: do { c <~ bernoulli(0.5); x <~ normal(0, 1); return (c, if c: x else: x / 2) }; return (y, ())",
                "[(true, 0), (false, 0)]",
            ),
            (
                "x <~ normal(0, 1); y <~ normal(0, 1); a = [x, y]; return (array i of 2: a[i] + i, x)",
                "[0, 1]",
            ),
            ("z <~ plate _ of 2: normal(0.5, 1); return (array i of 2: abs(z[i]), z)", "[1, 0.5]"),
            (
                "m <~ normal(0, 1); z <~ plate _ of 2: normal(m, 1); return (array i of 2: z[i] > 0, m)",
                "[true, false]",
            ),
            (
                "m <~ normal(0, 1); z <~ plate _ of 2: normal(m, 0.5); return (array i of 2: floor(z[i]), m)",
                "[0, 0]",
            ),
            (
                "c <~ bernoulli(0.5); z <~ (if c: (plate _ of 2: normal(0, 1)) else: plate _ of 2: random); return (array i of 2: 2 * z[i], c)",
                "[1, 1]",
            ),
        ],
    );
    assert_posteriors(&[(
        "y <~ plate _ of 2: do { x <~ random; return (if x > 0.25: just(2 * x) else: nothing). maybe(real) }; return (y, ())",
        "[just(1.5), nothing]",
        0.125,
        0.0,
    )]);
}

#[test]
fn loops_of_unknown_length() {
    let with = |rest: &str| {
        format!(
            "fn n nat:\n m <~ normal(0, 1)\n xs <~ plate i of n: normal(m + i / 4, 0.7)\n {rest}"
        )
    };
    let cases = [
        ("return (summate i from 0 to n: xs[i], m)", "3; 1"),
        ("return ((summate i from 0 to size(xs): xs[i]) / size(xs), xs)", "3; 1"),
        ("return (summate i from 1 to n: (i + 1) * xs[i], xs)", "3; 1"),
        ("return (summate i from 0 to n: xs[i] ^ 2, xs)", "3; 2"),
        ("return (product i from 0 to n: exp(xs[i]), m)", "2; 2"),
        ("return (reduce(fn a real: fn b real: a + b, 1, xs), m)", "3; 1"),
        ("return (reduce(fn a real: fn b real: a / 2 - b, 1, xs), m)", "3; -1"),
        ("return (reduce(max, -∞, xs), xs)", "3; 1"),
        ("return (-reduce(min, ∞, xs), xs)", "3; 1"),
        ("return (reduce(fn a real: fn b real: if a > b: a else: b, -∞, xs), xs)", "3; 1"),
        ("return ((reduce(min, ∞, xs), reduce(max, -∞, xs)), xs)", "3; (0, 1)"),
        ("return (reduce(max, -∞, xs) - reduce(min, ∞, xs), xs)", "3; 1"),
        ("return ((summate i from 0 to n: xs[i], reduce(max, -∞, xs)), xs)", "3; (1, 1)"),
        ("return (xs[1], xs)", "3; 1"),
        ("return (xs[0] - xs[int2nat(n - 1)], xs)", "3; -1"),
        ("return ((xs[2], xs[0] + xs[1]), xs)", "3; (1, 1)"),
        ("k <~ categorical([1, 1])\n return (xs[k], xs)", "3; 1"),
        ("return ((summate i from 0 to n: xs[i], xs[0]), m)", "3; (1, 0.5)"),
        ("return (array i of int2nat(n - 1): xs[i + 1], xs)", "3; [1, 0.5]"),
        ("return (array i of 2: xs[int2nat(n - 1 - i)], xs)", "3; [1, 0.5]"),
        (
            "ys <~ plate i of n: normal(xs[i], 1)\n return ((summate i from 0 to n: xs[i]) - (summate i from 0 to n: ys[i]), m)",
            "2; 1",
        ),
        (
            "z <~ plate i of n: plate _ of n: normal(xs[i], 1)\n return (summate i from 0 to n: summate j from 0 to n: z[i][j], m)",
            "2; 1",
        ),
        (
            "z <~ plate i of n: plate _ of n: normal(m, 0.5)\n return (array i of n: summate j from 0 to n: z[i][j], m)",
            "2; [1, 0.5]",
        ),
        ("return (array i of n: summate j from 0 to i + 1: xs[j], xs)", "2; [1, 0.5]"),
        (
            "return (array i of n: exp(xs[i]) * (product j from 0 to i: exp(xs[j] / 2)), xs)",
            "2; [1, 1.5]",
        ),
        ("return (array i of int2nat(n - 1): xs[i + 1] - xs[i], xs)", "3; [0, 0.5]"),
        (
            "return (array i of n: xs[i] + (if i == 0: 0 else: xs[int2nat(i - 1)] / 2), xs)",
            "2; [0, 0.5]",
        ),
        (
            "return (array i of int2nat(n - 2): xs[i + 2] + xs[i + 1] / 2 - xs[i], xs)",
            "4; [0, 0.5]",
        ),
        ("return (summate i from 0 to n: [2, -1, 0][i] * xs[i], xs)", "3; 1"),
        ("return (summate i from 0 to n: if i < 2: xs[i] else: 0, xs)", "4; 1"),
        ("return (summate i from 0 to n: m * i + 1, xs)", "3; 1"),
        ("return (summate i from 0 to n: (m - i) ^ 2, m)", "2; 3"),
        ("_ <~ plate i of n: observe(return xs[i] * 2, 0.5)\n return (m, xs)", "0; 0.5"),
    ];
    let models = cases.map(|(rest, _)| with(rest));
    assert_law(
        &[],
        &models.iter().zip(cases).map(|(model, case)| (&**model, case.1)).collect::<Vec<_>>(),
    );
}

#[test]
fn chains() {
    let walk = |rest: &str| {
        format!(
            "fn n nat:\n m <~ normal(0, 1)\n (xs, last) <~ chain s from m of n: do {{ e <~ normal(0, 0.7); y = s / 2 + e; return (y, y) }}\n {rest}"
        )
    };
    let cases = [
        ("return (xs, m)", "2; [1, 0.5]"),
        ("return (array i of n: exp(xs[i]), m)", "2; [1, 0.5]"),
        ("return (last, m)", "3; 1"),
        ("return (xs[1], last)", "3; 1"),
        ("return (summate i from 0 to n: xs[i], m)", "3; 1"),
        ("return (reduce(max, -∞, xs), m)", "3; 1"),
    ];
    let models = cases.map(|(rest, _)| walk(rest));
    assert_law(
        &[],
        &models.iter().zip(cases).map(|(model, case)| (&**model, case.1)).collect::<Vec<_>>(),
    );
    assert_law(
        &[],
        &[
            (
                "m <~ random; (ys, _) <~ chain s from 1.0 of 2: do { e <~ normal(0, 1); y = m + s * e; return (y, sqrt(0.2 + y ^ 2 / 2)) }; return (ys, m)",
                "[1, 0]",
            ),
            (
                "fn n nat:\n e <~ plate _ of n: normal(0, 1)\n (ys, _) <~ chain p from (0, 0. real) of n: do { (i, s) = p; y = s / 2 + e[i]; return (y, (i + 1, y)) }\n return (ys, e)",
                "2; [1, 0]",
            ),
            (
                "e <~ plate _ of 2: normal(0, 1); return (array i of 2: summate j from 0 to i + 1: e[j], e)",
                "[1, 0.5]",
            ),
            ("p <~ dirichlet([2, 3, 1]); return (p[1] * 4, p)", "2"),
        ],
    );
}
