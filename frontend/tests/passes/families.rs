//! What the simplifier's rules make of the families that are built from others.

use hkc_frontend::ir::Op;

use crate::{assert_draws, assert_exact, assert_still_fails, count, same_measure, simplified};

#[test]
fn conjugate_pairs_are_exact() {
    for model in [
        "v <~ inv_gamma(5, 2); observe(normal(1, sqrt(v)), 2.5); return v",
        "v <~ inv_gamma(5, 2); plate i of size(k): observe(normal(1, sqrt(v)), k[i]); return v",
        "v <~ inv_gamma(5, 2); observe(exponential(v), 2.5); return v",
        "s <~ gamma(3, 1); observe(inv_gamma(4, s), 0.7); return s",
        "r <~ chi_squared(3); plate i of size(k): observe(poisson(r), k[i]); return r",
        "p <~ beta(2, 3); plate i of size(k): observe(geometric(p), k[i]); return p",
        "s <~ gamma(2, 1); plate i of size(k): observe(pareto(0.5, s), k[i] + 1); return s",
        "p <~ dirichlet([1, 2]); observe(multinomial(7, p), [k[0], k[2]]); return p",
        "p <~ dirichlet([1, 2]); observe(multinomial(3, p), [3, 0]); observe(categorical(p), 1); return p",
        "p <~ dirichlet([2, 3]); plate i of size(k): observe(multinomial(k[i] + 1, p), [k[i], 1]); return p",
    ] {
        assert_exact(&format!("fn k array(nat): do {{ {model} }}"), "[2, 0, 5]");
    }
    let model =
        "fn k array(nat): do { p <~ dirichlet([1, 2]); observe(multinomial(7, p), k); return p }";
    assert_still_fails(model, "[2, 0, 5]");
}

#[test]
fn a_pareto_with_an_unknown_minimum_is_not_taken_for_a_gamma() {
    let model = "fn m prob: do { x <~ pareto(m, 2); observe(poisson(x), 9); return x }";
    assert_draws(model, "6.0", 1);
}

#[test]
fn finite_choices_are_summed_out() {
    for model in [
        "z <~ discrete_uniform(-2, 3); observe(normal(z, 1), 2); return z",
        "z <~ discrete_uniform(-20, 30); observe(normal(z, 1), 2); return z",
        "z <~ beta_binomial(12, 0.5, 2); observe(poisson(z + 1), 2); return z",
        "z <~ ordered_logistic(0.5, [-1, 0, 2]); observe(normal(z, 1), 2); return z",
        "z <~ multinomial(2, [1, 3]); observe(normal(z[0], 1), 2); return z",
        "z <~ multinomial(5, [1, 0, 3, 2]); observe(normal(z[0] * z[2], 1), 2); return z",
        "z <~ ordered_logistic(0.5, y); observe(normal(z, 1), 2); return z",
        "z <~ discrete_uniform(1, size(y) - 1); \
         plate i of size(y): observe(normal(if i < z: 0 else: 2, 1), y[i]); return z",
    ] {
        assert_exact(&format!("fn y array(real): do {{ {model} }}"), "[-0.5, 0.1, 1.2, 2.2]");
    }
    // Nothing bounds the length of this sum.
    let long = simplified(
        "fn n nat: do { z <~ discrete_uniform(0, n); observe(normal(z, 1), 2); return z }",
    );
    assert_eq!(count(&long, Op::is_loop), 0);
}

#[test]
fn guards_become_masses() {
    for family in
        ["logistic(1, 2)", "gumbel(1, 2)", "pareto(0.5, 6)", "inv_gamma(6, 5)", "chi_squared(3)"]
    {
        for guard in ["x < 0.8", "1.5 < x"] {
            assert_exact(
                &format!("do {{ x <~ {family}; let true = {guard}; return atan(x) }}"),
                "()",
            );
        }
    }
    for family in [
        "skew_normal(1, 2, -3)",
        "von_mises(1, 2)",
        "geometric(0.3)",
        "discrete_uniform(-2, 7)",
        "ordered_logistic(1, [-1, 0, 2])",
    ] {
        for guard in ["x < 2", "0.5 < x && x <= 2", "-9 < x && x < 30"] {
            let model = format!("do {{ x <~ {family}; let true = {guard}; return 1 }}");
            assert_eq!(crate::draws(&same_measure(&model, "()")), 0, "{model}");
        }
    }
}

#[test]
fn a_total_of_chi_squared_draws_is_one() {
    let model = "do { x <~ plate i of 2: chi_squared(i + 2); return summate i from 0 to 2: x[i] }";
    assert_draws(model, "()", 1);
}
