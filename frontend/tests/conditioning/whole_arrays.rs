//! Observing through broadcasting and the functions of arrays.

use hkc_frontend::passes::{Pass, condition};

use crate::law::assert_law;
use crate::{assert_posteriors, normal, tail, through};

#[test]
fn maps_sums_and_pieces() {
    assert_law(
        &[],
        &[
            ("z <~ normal([0, 1], 0.5); return (exp(z), z)", "[1, 2]"),
            (
                "m <~ normal(0, 1); e <~ normal(fill(2, 0), 1); return (m + [0.5, -1] * e, m)",
                "[1, 0]",
            ),
            ("z <~ normal([[0], [0, 1]], 0.5); return (z * [1, 2] + 1, z)", "[[1], [1, 3]]"),
            ("z <~ normal(range(3), 1); return (sum(z), z)", "2.5"),
            ("z <~ normal(range(3), 1); return (mean(exp(z / 4)), z)", "1.5"),
            ("z <~ normal(fill(3, 0), 1); return (dot([1, -2, 0], z), z)", "1"),
            ("z <~ normal(range(3), 1); return (maximum(z), z)", "2"),
            ("z <~ normal([0, 1], 0.7); return (cumsum(z), z)", "[0.3, 1]"),
            ("z <~ normal(range(3), 1); return (cumsum(z)[1], z)", "1"),
            ("z <~ exponential([1, 0.5]); return (1 - cumsum(z), z)", "[0, -1]"),
            ("z <~ normal(range(3), 0.7); return (z[[2, 0]], z[1])", "[2, 0]"),
            (
                "fn n nat:\n a <~ normal(fill(n, 0), 1)\n b <~ normal(a, 1)\n c = concat(a, b)\n return (sum(c), a)",
                "2; 1",
            ),
            (
                "fn n nat:\n a <~ normal(fill(n, 0), 0.4)\n b <~ normal(a, 0.4)\n c <~ normal(0, 0.4)\n return (2 * concat(a, concat(b, [c])), a)",
                "1; [0.3, 0.5, 0]",
            ),
            ("z <~ normal(range(3), 0.7); return (z[1:], z)", "[1, 2]"),
            ("z <~ normal(range(3), 0.7); return (2 * z[:2], z[2])", "[0, 2]"),
            ("z <~ normal(range(3), 0.5); return (z[1:] - z[:2], z)", "[1, 1]"),
            (
                "fn n nat:\n a <~ normal(fill(n, 0), 0.7)\n b <~ normal(a[:1], 0.7)\n return (concat(a, b), a)",
                "1; [0, 0.5]",
            ),
        ],
    );
}

#[test]
fn long_pieces_are_not_unrolled() {
    let model =
        "a <~ normal(fill(40, 0), 1); b <~ normal(fill(50, 1), 2); return (concat(a, b), b[0])";
    let evidence = normal(1.0, 0.0, 1.0).powi(40) * normal(1.0, 1.0, 2.0).powi(50);
    assert_posteriors(&[(model, "fill(90, 1)", evidence, 1.0)]);
}

#[test]
fn order_statistics() {
    assert_law(
        &[],
        &[
            ("m <~ normal(0, 1); z <~ normal(fill(3, m), 1); return (sort(z)[1], m)", "0.5"),
            ("z <~ normal(fill(3, 0), 1); return (sort(z)[0], z)", "-1"),
            ("z <~ normal(fill(3, 0), 1); return (sort(exp(z / 2))[2], z)", "2"),
            ("z <~ normal(range(3), 1); return (sort(z)[1], z)", "1"),
            ("x <~ normal(0, 1); y <~ random; return (sort([x, y, x])[1], y)", "0.5"),
            ("z <~ normal(fill(2, 0), 1); return (sort(z), z)", "[-0.5, 0.5]"),
            ("z <~ normal([1, 0], 1); return (sort(z), z)", "[0, 1]"),
            ("z <~ normal(fill(3, 0), 1); return (sort(z)[:2], z)", "[-1, 0]"),
            ("z <~ normal(fill(3, 0), 1); s = sort(z); return ((s[0], s[2]), s[1])", "(-1, 1)"),
            ("z <~ normal(fill(4, 0), 1); s = sort(z); return ((s[1] + s[2]) / 2, s[0])", "0.3"),
            (
                "fn n nat:\n z <~ normal(fill(n, fill(3, 0)), 1)\n return (array i of n: sort(z[i])[1], z)",
                "1; [0.5]",
            ),
            (
                "fn n nat:\n z <~ normal(fill(n, 0), 0.7)\n e <~ normal(0, 0.5)\n return (concat(sort(z), [e]), z)",
                "2; [-0.5, 0.5, 0]",
            ),
            ("z <~ poisson(fill(2, 1)); return (sort(z), z)", "[0, 1]"),
        ],
    );
}

#[test]
fn order_statistics_have_their_exact_densities() {
    let density = |x| normal(x, 0.0, 1.0);
    assert_posteriors(&[
        (
            "z <~ normal(fill(2, 0), 1); return (sort(z), z)",
            "[-1, 0.5]",
            2.0 * density(-1.0) * density(0.5),
            -0.25,
        ),
        ("z <~ normal(fill(2, 0), 1); return (sort(z), ())", "[0.5, -1]", 0.0, 0.0),
        (
            "z <~ normal(fill(3, 0), 1); return (sort(z)[1], ())",
            "1",
            6.0 * density(1.0) * tail(1.0) * tail(-1.0),
            0.0,
        ),
    ]);
}

#[test]
fn what_has_no_density_is_refused() {
    for observed in
        ["sort(fill(3, m))", "sort(max(z, 0))[1]", "softmax(z)", "concat(z, z)", "z[[0, 0]]"]
    {
        let model =
            format!("m <~ normal(0, 1); z <~ normal(fill(3, m), 1); return ({observed}, m)");
        let outcome = through(&model, |program| condition(&program, Pass::Bound));
        assert!(outcome.is_err_and(|message| message.contains("cannot condition")), "{observed}");
    }
}
