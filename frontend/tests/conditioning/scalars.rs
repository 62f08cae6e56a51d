//! Observing numbers, pairs and constructors.

use std::f64::consts::{E, PI};

use hkc_frontend::tables::Prim;

use crate::law::assert_law;
use crate::{assert_moments, assert_posteriors, conditioned, joint, normal, tail};

#[test]
fn the_rules_of_figure_7() {
    assert_posteriors(&[
        ("x <~ random; y <~ random; return (y - 2 * x, x)", "0", 0.5, 0.25),
        ("x <~ random; y <~ random; return (y / x, x)", "2", 0.125, 1.0 / 3.0),
        ("x <~ random; y <~ random; return (x * y, x)", "0.5", 2f64.ln(), 0.5 / 2f64.ln()),
        ("x <~ normal(1, 2); return (-x, x)", "1", normal(-1.0, 1.0, 2.0), -1.0),
        ("x <~ normal(1, 2); return (1 / x, x)", "-0.5", 4.0 * normal(-2.0, 1.0, 2.0), -2.0),
        (
            "x <~ normal(0, 1); return (exp(x), x)",
            "3",
            normal(3f64.ln(), 0.0, 1.0) / 3.0,
            3f64.ln(),
        ),
        ("x <~ normal(0, 1); return (prob2real(exp(x)), x)", "-3", 0.0, 0.0),
        ("x <~ exponential(1); return (log(x), x)", "1", E * (-E).exp(), E),
        (
            "x <~ normal(0, 1); e <~ normal(0, 1); s = x + e; return (s, s - x)",
            "2",
            normal(2.0, 0.0, 2f64.sqrt()),
            1.0,
        ),
        ("x <~ weight(2, random) <|> uniform(0, 4); return (x + 1, x)", "1.5", 2.25, 0.5),
        (
            "x <~ lebesgue; let true = 0 < x && x < 1; y <~ random; return (x + y, x)",
            "1.5",
            0.5,
            0.75,
        ),
        ("x <~ normal(0, 1); factor exp(x); return (x, x)", "1", E * normal(1.0, 0.0, 1.0), 1.0),
    ]);
}

#[test]
fn every_inverse_has_its_jacobian() {
    let mut tested = Vec::new();
    let signed = [
        "negate", "abs", "exp", "log1p", "expm1", "sigmoid", "sin", "cos", "tan", "asin", "acos",
        "atan",
    ];
    let more = [
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "atanh",
        "erf",
        "erfc",
        "normal_cdf",
        "sqrt",
        "log",
        "logit",
        "complement",
    ];
    let unary = signed.into_iter().chain(more).map(|name| format!("{name}(x)"));
    let others = [
        "acosh(x + 1)",
        "normal_quantile_of_log(-x)",
        "x ** 2.5",
        "x ** -0.5",
        "0.3 ** x",
        "x ^ 3",
        "(-x) ^ 3",
        "(-x) ^ 4",
        "natroot(x, 3)",
        "-2 / x",
        "x / -2",
        "3 - x",
        "log2(x)",
        "log10(x)",
        "mod(x + 7, 2)",
        "atan2(x, -2)",
        "atan2(-2, x)",
        "gamma_cdf(2.5, x)",
        "gamma_tail(2.5, x)",
        "beta_cdf(2, 3, x)",
        "gamma_quantile_of_log(2.5, -x)",
        "gamma_tail_quantile_of_log(2.5, -x)",
        "beta_quantile_of_log(2, 3, -x)",
    ];
    for function in unary.chain(others.map(String::from)) {
        let at = |x: f64| {
            let value = joint(&format!("x = prob2real({x})\nprob2real({function})"));
            hkc_frontend::evaluate::Evaluator::new(&value).at(&[], &|_| 0.5).unwrap().unwrap().1[0]
                .as_f64()
        };
        let slope = (at(0.4001) - at(0.3999)) / 0.0002;
        let posterior =
            conditioned(&format!("x <~ uniform(0.1, 0.6); return (prob2real({function}), x)"));
        assert_moments(&posterior, &[&at(0.4).to_string()], [2.0 / slope.abs(), 0.4]);
        tested.push(function);
    }
    let is_conversion = |prim: &&Prim| {
        matches!(prim, Prim::ToNat | Prim::ToInt | Prim::ToProb | Prim::ToReal | Prim::Not)
    };
    for prim in Prim::ALL
        .iter()
        .filter(|prim| (0..3).any(|at| prim.inverse(at).is_some()) && !is_conversion(prim))
    {
        let name = prim.entry().name;
        assert!(tested.iter().any(|function| function.contains(name)), "`{name}` is not tested");
    }
}

#[test]
fn all_the_solutions_count() {
    let both = |a: f64, b: f64, x: f64| (a - b) * x / (a + b);
    let [up, down] = [1.5, -1.5].map(|x| normal(x, 0.5, 1.0));
    let wrapped: f64 =
        (-40..40).map(|n| normal(f64::from(n) * PI + 1f64.atan(), 20.0, 9.0) / 2.0).sum();
    assert_posteriors(&[
        ("x <~ normal(0.5, 1); return (abs(x), x)", "1.5", up + down, both(up, down, 1.5)),
        ("x <~ normal(0.5, 1); return (x * x, x)", "2.25", (up + down) / 3.0, both(up, down, 1.5)),
        (
            "x <~ normal(0.5, 1); return (-(x ^ 2), x)",
            "-2.25",
            (up + down) / 3.0,
            both(up, down, 1.5),
        ),
        ("x <~ normal(0.5, 1); return (x ^ 2, x)", "-1", 0.0, 0.0),
        ("x <~ normal(0.5, 1); return (x * x * x, x)", "-3.375", down / 6.75, -1.5),
        ("y <~ uniform(4, 7); return (sin(y), y)", "-0.9", 2.0 / (3.0 * 0.19f64.sqrt()), 1.5 * PI),
        ("y <~ uniform(-7, 7); return (cos(y), abs(y))", "0", 4.0 / 14.0, PI),
        ("y <~ normal(20, 9); return (tan(y), ())", "1", wrapped, 0.0),
    ]);
    let odd_or_even = conditioned("fn n nat:\n x <~ normal(0.5, 1)\n return (x ^ n, x)");
    assert_moments(&odd_or_even, &["2", "2.25"], [(up + down) / 3.0, both(up, down, 1.5)]);
    assert_moments(&odd_or_even, &["3", "-3.375"], [down / 6.75, -1.5]);
}

#[test]
fn a_repeated_draw_is_collected() {
    assert_posteriors(&[
        ("x <~ normal(0, 1); return (3 * x - x + 1, x)", "3", normal(1.0, 0.0, 1.0) / 2.0, 1.0),
        ("x <~ exponential(1); return (x / (1 + x), x)", "0.5", 4.0 / E, 1.0),
        ("x <~ uniform(0, 2); return (x * x + x, x)", "2", 1.0 / 6.0, 1.0),
        ("x <~ random; return (log(x) - log(1 - x), x)", "0", 0.25, 0.5),
        (
            "x <~ normal(0, 1); return (exp(x) / (1 + exp(x)), x)",
            "0.5",
            4.0 * normal(0.0, 0.0, 1.0),
            0.0,
        ),
    ]);
    assert_law(
        &[],
        &[
            ("x <~ normal(0, 1); a <~ normal(1, 1); return (a * x + x - a, x)", "0.5"),
            ("x <~ normal(0.5, 1); e <~ uniform(0, 0.01); return ((x - 1) * (x + 2) + e, x)", "1"),
            ("x <~ gamma(2, 1); y <~ gamma(3, 1); return (x / (x + y), y)", "0.5"),
            ("x <~ normal(0, 1); return ((2 * x + 1) / (x - 3), x)", "0"),
            ("x <~ normal(0.3, 1); return (x + 1 / x, x)", "-4"),
            ("x <~ exponential(2); return (x + sqrt(x), x)", "2"),
            ("x <~ exponential(2); return (x * sqrt(x), x)", "2"),
            ("x <~ normal(0.4, 1); return (x ^ 4 + x ^ 2, x)", "2"),
            ("x <~ uniform(0, 4); return (log(x) + log(x + 1), x)", "1"),
            ("x <~ uniform(-2, 3); let true = x > 0; return (log(x) + 2 * log(x), x)", "1"),
            ("x <~ normal(0, 1); return (2 * x + abs(x), x)", "0.3"),
            ("x <~ normal(0.3, 1); return (signum(x) * sqrt(abs(x)), x)", "0.3"),
            ("x <~ normal(0.3, 1); return (2 * (x - floor(x)), x)", "0.3"),
            ("x <~ uniform(-1, 2.5); return (x + floor(2 * x), x)", "1"),
            ("x <~ normal(0, 1); y <~ normal(1, 1); return (x + y - x, x)", "0.3"),
            ("x <~ normal(0, 1); y <~ normal(x, 1); return (x + y, x)", "0.3"),
            ("x <~ normal(0, 1); e <~ normal(0, 0.5); return (x * exp(sin(x)) - e, x)", "1"),
        ],
    );
}

#[test]
fn systems_are_solved() {
    assert_law(
        &[],
        &[
            (
                "m <~ normal(0, 1); x <~ normal(m, 1); y <~ normal(m, 1); return ((x + y, x - y), m)",
                "(1, 0.5)",
            ),
            ("x <~ normal(0, 1); y <~ normal(0, 1); return ((x + y, x), y)", "(1, 0.5)"),
            ("u <~ normal(0, 1); v <~ normal(u, 1); return ((v, u), u)", "(1, 0.5)"),
            (
                "x <~ normal(0, 1); y <~ normal(0, 1); z <~ normal(0, 1); return ((x + y, y - z, x + 2 * z), z)",
                "(0, 0.5, 0)",
            ),
            ("x <~ gamma(2, 1); y <~ gamma(2, 1); return ((x + y, x / y), x)", "(3, 1)"),
            ("x <~ normal(1, 1); y <~ normal(-1, 1); return ((x * y, x + y), x)", "(-2, 0)"),
            ("x <~ normal(1, 1); y <~ normal(0, 1); return ((x * x + y * y, y / x), x)", "(2, 0)"),
            ("x <~ normal(1, 1); y <~ normal(0, 1); return ((max(x, y), min(x, y)), x)", "(1, 0)"),
            ("x <~ normal(1, 1); y <~ normal(0, 1); return ((abs(x - y), x + y), x)", "(1, 1)"),
            ("x <~ normal(1, 1); return ((floor(x), x), x)", "(1, 1)"),
            ("x <~ normal(1, 1); return ((x > 0, abs(x)), x)", "(true, 1)"),
        ],
    );
}

#[test]
fn each_arm_is_solved() {
    assert_posteriors(&[
        ("x <~ random; y <~ random; return (max(x, y), x)", "0.6", 1.2, 0.45),
        ("x <~ random; y <~ random; return (if x > y: y else: x, x)", "0.6", 0.8, 0.7),
    ]);
    assert_law(
        &[],
        &[
            (
                "c <~ bernoulli(0.3); a <~ normal(0, 1); b <~ normal(2, 1); return (if c: a else: -b, c)",
                "-1",
            ),
            ("x <~ normal(0, 1); return (if x > 0: x else: 0.3 * x, x)", "0"),
            ("x <~ normal(0, 1); y <~ normal(0, 1); return (1 - 2 * min(x, max(y, -x)), y)", "1"),
            (
                "x <~ normal(0, 1); y <~ normal(0, 1); return (if x > y && y > 0: x + log(y) else: x, y)",
                "0",
            ),
            (
                "k <~ categorical([1, 2, 3]); a <~ normal(0, 1); b <~ random; return ([a, b + 1, a + b][k], k)",
                "1",
            ),
            ("c <~ bernoulli(0.3); x <~ normal(1, 1); return ((if c: 1 else: -1) * x, c)", "0"),
            ("k <~ poisson(1); x <~ normal(1, 1); e <~ normal(0, 0.5); return (k * x + e, k)", "1"),
            (
                "c <~ bernoulli(0.5); x <~ (if c: normal(0, 1) else: uniform(0, 3)); y <~ normal(x, 1); return ((exp(x), y), c)",
                "(1, 0)",
            ),
        ],
    );
}

#[test]
fn guards_come_before_what_they_protect() {
    assert_law(
        &[],
        &[
            ("x <~ normal(0, 2); y <~ normal(0, 1); let true = y > 0; return (x + log(y), y)", "0"),
            (
                "x <~ uniform(0, 3); y <~ normal(2, 1); let true = x < y; return (9 * x + log(y), y)",
                "5",
            ),
            ("s <~ uniform(0.5, 2); z <~ normal(0, s); return (s, z)", "0.5"),
            ("s <~ random; a = s + 0.5; z <~ normal(0, a); return ((a, z), z)", "(0.5, 0)"),
            ("k <~ categorical([1, 2]); z <~ normal([1, 2][k], 1); return ((k, z), z)", "(1, 2)"),
        ],
    );
    assert_posteriors(&[("k <~ categorical([1, 2]); return (k, [1, 2][k])", "2", 0.0, 0.0)]);
}

#[test]
fn counts_and_constructors() {
    let cell = tail(0.25) - tail(0.35);
    let within = (normal(0.25, 0.0, 1.0) - normal(0.35, 0.0, 1.0)) / cell;
    assert_posteriors(&[
        ("a <~ binomial(2, 0.5); b <~ binomial(2, 0.5); return (a - b, a)", "1", 0.25, 1.5),
        ("a <~ binomial(2, 0.5); b <~ binomial(2, 0.5); return (2 * a + 3 * b, a)", "5", 0.25, 1.0),
        ("a <~ poisson(1); return (2 * a, a)", "3", 0.0, 0.0),
        (
            "a <~ binomial(2, 0.5); b <~ binomial(2, 0.5); return (a * b, a)",
            "0",
            7.0 / 16.0,
            4.0 / 7.0,
        ),
        ("a <~ poisson(1); return (0.1 * a, a)", "0.3", 1.0 / (6.0 * E), 3.0),
        ("x <~ normal(0, 1); return (floor(10 * x + 0.5) / 10, x)", "0.3", cell, within),
        ("x <~ uniform(0, 0.1); return (floor(x + 0.95), x)", "1", 0.5, 0.075),
        ("x <~ random; return (not(x < 0.25), x)", "true", 0.75, 0.625),
        ("x <~ uniform(-1, 3); return (signum(x), x)", "-1", 0.25, -0.5),
        (
            "p <~ random; k <~ categorical([p, 1 - p]); return ([true, false][k], p)",
            "true",
            0.5,
            2.0 / 3.0,
        ),
        (
            "x <~ random; return ((if x < 0.5: just(2 * x) else: nothing). maybe(real), x)",
            "just(0.5)",
            0.5,
            0.25,
        ),
        (
            "x <~ random; return ((if x < 0.5: just(2 * x) else: nothing). maybe(real), x)",
            "nothing",
            0.5,
            0.75,
        ),
        (
            "x <~ random; return ((if x < 0.5: left(x) else: right(-x)). either(real, real), x)",
            "right(-0.7)",
            1.0,
            0.7,
        ),
        ("x <~ random; return (left(x). either(real, nat), x)", "right(1)", 0.0, 0.0),
    ]);
}

#[test]
fn observe_works_anywhere() {
    let sum = normal(2.0, 0.0, 5f64.sqrt());
    for (model, mass, mean) in [
        ("x <~ normal(0, 1); y <~ normal(0, 2); observe(return x + y, 2); return x", sum, 0.4),
        (
            "x <~ normal(0, 1); observe(do { y <~ normal(0, 2); return x + y }, 2); return x",
            sum,
            0.4,
        ),
        (
            "x <~ random; y <~ random; observe(return x + y, 1); observe(return x - y, 0.5); return x",
            0.5,
            0.75,
        ),
        (
            "x <~ random; c <~ bernoulli(0.5); (if c: observe(return 2 * x, 0.5) else: return 0); return x",
            0.75,
            5.0 / 12.0,
        ),
        ("x <~ random; y <~ random; observe(return 2 * x, y); return y", 0.5, 0.5),
        (
            "c <~ bernoulli(0.2); observe(if c: return 4.0 else: normal(4, 1), 4); return c",
            0.2,
            1.0,
        ),
        ("m <~ random; disint(do { x <~ uniform(0, 2); return (x + m, x) })(1)", 0.5, 0.5),
        (
            "def rec f(n nat) measure(real):\n if n == 0: random else: f(int2nat(n - 1))\nk <~ poisson(1)\nobserve(do { x <~ f(k); return 2 * x }, 1)\nreturn k",
            0.5,
            1.0,
        ),
    ] {
        assert_moments(&joint(model), &[], [mass, mean]);
    }
}

/// The guess at where the solutions lie is a million turns wide here, so no sample of it finds them.
#[test]
fn a_poor_guess_at_the_turn_loses_no_mass() {
    use rand::{RngExt, SeedableRng, rngs::StdRng};
    let model =
        "s <~ lebesgue(-0.3, 0.75); x <~ gamma(1.75, exp(sin(s))); return (exp(sin(x)) ** 0.5, x)";
    let program = crate::conditioned(model);
    let (given, evaluator) = (crate::inputs(&program, &["1.2"]), crate::Evaluator::new(&program));
    let mut rng = StdRng::seed_from_u64(1);
    let weights = (0..8000).filter_map(|_| {
        let point: [f64; 8] = rng.random();
        evaluator
            .at(&given, &|dimension| point[dimension])
            .unwrap()
            .map(|(weight, _)| weight.as_f64())
    });
    let mass = weights.sum::<f64>() / 8000.0;
    assert!((mass / 0.8781 - 1.0).abs() < 0.1, "{mass}");
}
