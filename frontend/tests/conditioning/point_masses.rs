//! Values that have both point masses and a density.

use crate::law::assert_law;
use crate::{assert_moments, assert_posteriors, conditioned, normal, tail};

#[test]
fn a_limit_is_a_point_mass() {
    let beyond = normal(1.0, 0.0, 1.0) / tail(1.0);
    assert_posteriors(&[
        ("z <~ normal(0, 1); return (min(z, 1), z)", "1", tail(1.0), beyond),
        ("z <~ normal(0, 1); return (min(z, 1), z)", "0.3", normal(0.3, 0.0, 1.0), 0.3),
        ("z <~ normal(0, 1); return (min(z, 1), z)", "1.3", 0.0, 0.0),
        ("z <~ normal(0, 1); return (max(-1, min(1, z)), z)", "-1", tail(1.0), -beyond),
        ("z <~ normal(0, 1); return (if z >= 1: 1 else: z, z)", "1", tail(1.0), beyond),
        ("z <~ normal(0, 1); return (0.2 + 0.1 * min(1, z), z)", "0.3", tail(1.0), beyond),
        (
            "z <~ normal(0, 1); return (exp(max(z - 1, 0)), z)",
            "1",
            1.0 - tail(1.0),
            -normal(1.0, 0.0, 1.0) / (1.0 - tail(1.0)),
        ),
        ("z <~ uniform(-1, 3); return (z + abs(z), z)", "0", 0.25, -0.5),
        ("z <~ uniform(-1, 3); return (z + abs(z), z)", "1", 0.125, 0.5),
        ("z <~ uniform(-1, 3); return (z - z, z)", "0", 1.0, 1.0),
        (
            "x <~ uniform(-1, 1); y <~ uniform(-1, 1); return (max(x, 0) + max(y, 0), x)",
            "0",
            0.25,
            -0.5,
        ),
        (
            "x <~ uniform(-1, 1); y <~ uniform(-1, 1); return (max(x, 0) + max(y, 0), x > 0)",
            "0.5",
            0.625,
            0.6,
        ),
    ]);
    let limited = conditioned("fn limit real:\n z <~ normal(0, 1)\n return (min(z, limit), z)");
    assert_moments(&limited, &["1", "1"], [tail(1.0), beyond]);
    assert_moments(&limited, &["2", "1"], [normal(1.0, 0.0, 1.0), 1.0]);
}

#[test]
fn a_point_mass_outweighs_any_density() {
    let grade = "abroad <~ bernoulli(0.5); top = (if abroad: 10 else: 4); \
                 grade <~ weight(0.1, return nat2real(top)) <|> weight(0.9, uniform(0, top)); return (grade, abroad)";
    let counts = "c <~ bernoulli(0.5); k <~ poisson(1); x <~ uniform(-2, 2); return (if c: k / 2 else: x, c)";
    let slab = "k <~ binomial(2, 0.5); x <~ uniform(-1, 1); return (k * x, k)";
    let table = "k <~ categorical([1, 1, 2]); x <~ uniform(0, 8); return ([1.5, 3, x][k], k)";
    assert_posteriors(&[
        (grade, "4", 0.05, 0.0),
        (grade, "10", 0.05, 1.0),
        (grade, "3", 0.1575, 2.0 / 7.0),
        (counts, "0.5", 0.5 / std::f64::consts::E, 1.0),
        (counts, "0.75", 0.125, 0.0),
        (counts, "-1", 0.125, 0.0),
        (slab, "0", 0.25, 0.0),
        (slab, "0.5", 0.3125, 1.2),
        (table, "3", 0.25, 1.0),
        (table, "2", 0.0625, 2.0),
        // A random sign is never zero, and a random limit is no point mass.
        (
            "c <~ bernoulli(0.5); x <~ uniform(-1, 1); return ((if c: 1 else: -1) * x, c)",
            "0",
            0.5,
            0.5,
        ),
        ("l <~ random; z <~ random; return (min(z, l), z < l)", "0.5", 1.0, 0.5),
    ]);
    let inflated = conditioned(
        "fn p prob:\n c <~ bernoulli(p)\n x <~ uniform(-1, 1)\n return (if c: 0 else: x, c)",
    );
    assert_moments(&inflated, &["0.1", "0"], [0.1, 1.0]);
    assert_moments(&inflated, &["0", "0"], [0.5, 0.0]);
    let levels = "fn levels array(real):\n k <~ categorical([1, 1])\n y <~ return levels[k] <|> uniform(0, 4)\n return (y, k)";
    assert_moments(&conditioned(levels), &["[1, 3]", "3"], [0.5, 1.0]);
    assert_moments(&conditioned(levels), &["[1, 3]", "2"], [0.25, 0.5]);
}

#[test]
fn each_part_has_its_own_point_masses() {
    let either = "c <~ bernoulli(0.5); xs <~ plate _ of 2: uniform(0, 2); \
                  ys = (if c: (array i of 2: min(xs[i], 1)) else: xs); return (ys, c)";
    assert_posteriors(&[
        (either, "[0.5, 1]", 0.125, 1.0),
        (either, "[0.5, 0.7]", 0.25, 0.5),
        (either, "[0.5, 1.7]", 0.125, 0.0),
    ]);
    assert_law(
        &[1.0],
        &[
            (
                "m <~ normal(0, 1); x <~ normal(m, 1); y <~ normal(m, 1); return ((min(x, 1), min(y, 1)), m)",
                "(1, 0.2)",
            ),
            (
                "m <~ normal(0, 1); z <~ plate _ of 3: normal(m, 1); return (array i of 3: min(z[i], 1), m)",
                "[1, 0.2, 1]",
            ),
            (
                "m <~ normal(1, 1); y <~ plate _ of 2: (return 1.0 <|> normal(m, 1)); return (y, m)",
                "[1, 0.8]",
            ),
            (
                "m <~ normal(1, 1); z <~ plate _ of 2: plate _ of 2: normal(m, 1); return (array i of 2: array j of 2: max(1, z[i][j]), m)",
                "[[1, 1], [1.5, 1]]",
            ),
            ("x <~ normal(1, 1); y <~ normal(x, 1); return ([max(x, 1), y], x)", "[1, 0.5]"),
            (
                "x <~ normal(1, 1); return ((if x < 0: nothing else: just(min(x, 1))). maybe(real), x)",
                "just(1)",
            ),
            ("z <~ plate _ of 3: normal(0, 1); return (reduce(max, 1, z), z)", "1"),
            (
                "z <~ plate _ of 3: normal(0, 1); return (reduce(max, -∞, array i of 3: min(z[i], 1)), z)",
                "1",
            ),
            (
                "z <~ plate _ of 3: normal(0, 1); return (reduce(max, -∞, array i of 3: min(z[i], 1)), z)",
                "0.5",
            ),
            (
                "(ys, s) <~ chain s from 0.5 of 2: do { z <~ normal(s, 1); y = min(z, 1); return (y, z) }; return (ys, s)",
                "[1, 0.5]",
            ),
            (
                "fn limit array(real):\n z <~ plate _ of size(limit): normal(0, 1)\n return (array i of size(z): min(limit[i], z[i]), z)",
                "[1, 1]; [0, 1]",
            ),
        ],
    );
    assert_law(
        &[0.0],
        &[
            (
                "n <~ poisson(1); xs <~ plate _ of n: exponential(1); return (summate i from 0 to n: xs[i], n)",
                "0",
            ),
            (
                "n <~ poisson(1); xs <~ plate _ of n: exponential(1); return (summate i from 0 to n: xs[i], n)",
                "1",
            ),
            (
                "xs <~ plate _ of 3: normal(0, 1); return (summate i from 0 to 3: max(xs[i], 0), xs)",
                "0",
            ),
            (
                "xs <~ plate _ of 3: normal(0, 1); return (summate i from 0 to 3: max(xs[i], 0), xs)",
                "1",
            ),
        ],
    );
}

#[test]
fn the_test_for_a_point_mass_computes_nothing_that_an_arm_guards() {
    // The arm of the root solves for `x` only if the target is not negative, and `a` depends on `x`.
    let model = "x <~ exponential(1); a <~ bernoulli(exp(-x)); b <~ bernoulli(if a: 0.2 else: 0.7); \
        t <~ if a: return (if b: 2 else: sqrt(x)) else: uniform(-1, 0); return (t, x)";
    assert_posteriors(&[(model, "-0.5", 0.5, 1.5), (model, "2", 0.1, 0.5)]);
}
