//! `expect`, `density`, `normalize`, `mh`, and the bounds of improper draws.

use std::f64::consts::{E, PI};

use hkc_frontend::evaluate::{Evaluator, Failure};
use hkc_frontend::ir::{Op, Program};
use hkc_frontend::passes::measures::{density, normalize};
use hkc_frontend::passes::{Pass, run};
use hkc_frontend::print;

use crate::{assert_moments, assert_posteriors, joint, made, normal, tail, through};

/// How deeply the integrals of a program nest.
fn depth(program: &Program) -> usize {
    fn of(op: &Op) -> usize {
        let inner = op.blocks().into_iter().flat_map(|block| &block.statements);
        let deepest = inner.map(|statement| of(&statement.op)).max().unwrap_or(0);
        assert!(!matches!(op, Op::Expect(_) | Op::Observe { .. }));
        deepest + usize::from(matches!(op, Op::Integral { .. }))
    }
    program.body.statements.iter().map(|statement| of(&statement.op)).max().unwrap_or(0)
}

#[test]
fn expectations_become_sums_and_integrals() {
    let cases = [
        ("expect x <~ gamma(3, 2): x ^ 2", 48.0, 1),
        ("expect x <~ gamma(0.1, 2): x", 0.2, 1),
        ("expect x <~ beta(0.5, 2): x", 0.2, 1),
        ("expect x <~ normal(1e6, 1e-3): (x - 1e6) ^ 2 * 1e6", 1.0, 1),
        ("expect x <~ lognormal(-30, 0.01): log(x)", -30.0, 1),
        ("expect k <~ poisson(1000): k / 1000", 1.0, 1),
        ("expect k <~ binomial(4, 0.5): k", 2.0, 1),
        ("expect k <~ categorical([1, 0, 3]): k", 1.5, 0),
        ("expect b <~ bernoulli(0.3): if b: 1 else: -1", -0.4, 0),
        ("expect x <~ weight(2, random) <|> return 3.0: x", 4.0, 1),
        (
            "expect x <~ do { x <~ normal(0, 1); let true = 7 < x && x < 7.001; return x }: 1e14",
            1e14 * (tail(7.0) - tail(7.001)),
            1,
        ),
        ("expect k <~ do { k <~ counting; let true = 0 < k && k < 4; return k }: k", 6.0, 1),
        (
            "expect x <~ do { x <~ normal(0, 1); let true = 0 < x; return x }: sqrt(x) ^ 2",
            normal(0.0, 0.0, 1.0),
            1,
        ),
        ("expect xs <~ plate i of 2: uniform(0, i + 1): xs[0] * xs[1]", 0.5, 2),
        ("expect x <~ do { x <~ random; _ <~ plate _ of 1000: normal(x, 1); return x }: x", 0.5, 1),
        ("expect x <~ do { x <~ random; _ <~ plate _ of 3: factor(abs(x)); return x }: x", 0.2, 1),
        (
            "expect _ <~ do { x <~ random; y <~ random; factor abs(cos(x)); factor abs(cos(y)); return () }: 1 / sin(1) ^ 2",
            1.0,
            1,
        ),
        (
            "expect _ <~ do { z <~ plate _ of 50: random; _ <~ plate i of 50: factor(abs(cos(z[i]) / sin(1))); return () }: 1",
            1.0,
            1,
        ),
        ("expect x <~ lognormal(0, 1): x ^ 2 - x", E * E - E.sqrt(), 1),
        ("expect x <~ do { a <~ gamma(2, 1); uniform(0, a) }: x", 1.0, 2),
        ("expect x <~ do { a <~ normal(1, 1); b <~ normal(a, 1); normal(b, 1) }: x ^ 2", 4.0, 1),
        ("expect x <~ random: expect y <~ uniform(0, x): y", 0.25, 2),
    ];
    for (model, value, integrals) in cases {
        let program = joint(&print::program(&joint(model)));
        assert!(depth(&program) <= integrals, "{model}");
        assert_moments(&program, &[], [1.0, value]);
    }
}

/// The value of a model, before and after its expectations are written as integrals.
fn values(model: &str) -> [Result<f64, Failure>; 2] {
    let programs = [made(model, Ok), joint(model)];
    programs.map(|program| {
        let value = Evaluator::new(&program).integrate(&[], 1e-7, |value| [value[0].as_f64()]);
        value.map(|[value]| value)
    })
}

#[test]
fn the_evaluator_finds_spikes_and_periodic_terms() {
    let cases = [
        ("expect x <~ exponential(0.5): floor(x)", 1.0 / 2f64.exp_m1()),
        ("expect x <~ normal(10, 1): sqrt(x) ^ 2", 10.0),
        ("expect k <~ poisson(1): (array i of 15: i)[k]", 1.0),
        ("expect n <~ poisson(3000): if floor(n / 7) * 7 == n: 1 else: 0", 1.0 / 7.0),
        (
            "summate k from 0 to ∞: if floor(k / 500) * 500 == k: 0.99 ^ k else: 0",
            1.0 / (1.0 - 0.99f64.powi(500)),
        ),
        ("summate k from 0 to ∞: 0.5 ^ k + (if k == 3000: 1 else: 0)", 3.0),
        ("integrate x from 0 to 10: 1 + 1e4 * exp(-((x - 7.3) * 1e4) ^ 2)", 10.0 + PI.sqrt()),
        ("integrate x from 0 to 10: if abs(x - 3.3) < 1e-4: 1e4 + 1 else: 1", 12.0),
        (
            "expect _ <~ do { m <~ normal(0, 10); z <~ bernoulli(0.9); \
             if z: observe(normal(m, 0.002), 7.3) else: observe(normal(0, 10), 7.3) }: 1",
            0.9 * normal(7.3, 0.0, 10f64.hypot(0.002)) + 0.1 * normal(7.3, 0.0, 10.0),
        ),
    ];
    for (model, exact) in cases {
        for value in values(model) {
            let found = value.unwrap_or_else(|failure| panic!("{model}: {failure:?}"));
            assert!((found / exact - 1.0).abs() < 1e-6, "{model} gives {found}, not {exact}");
        }
    }
}

#[test]
fn the_evaluator_fails_where_there_is_mass() {
    let models = [
        "expect x <~ normal(4, 1): sqrt(x)",
        "expect x <~ uniform(-1, 1): sqrt(x) ^ 40",
        "expect k <~ poisson(3): [1, 2, 3][k]",
        "integrate x from 0 to ∞: if 1 < x && x < 2: sqrt(-x) else: 0",
    ];
    for model in models {
        for value in values(model) {
            assert!(matches!(value, Err(Failure::Fault(_))), "{model} gives {value:?}");
        }
    }
    let [message, _] = values("expect b <~ bernoulli(exp(1)): if b: 1 else: 0");
    assert_eq!(message, Err(Failure::Fault("`bernoulli` cannot take 2.71828".into())));
}

#[test]
fn a_dirichlet_is_integrated_as_betas() {
    let program = joint("expect p <~ dirichlet([2, 3]): p[0]");
    let value = Evaluator::new(&program).integrate(&[], 1e-3, |value| [value[0].as_f64()]);
    assert!((value.unwrap()[0] - 0.4).abs() < 1e-3);
}

#[test]
fn densities() {
    let cases = [
        ("normal(1, 2)", "0", normal(0.0, 1.0, 2.0)),
        ("x <~ random; y <~ random; return x + y", "1.5", 0.5),
        ("x <~ random; y <~ random; return x + y", "2.5", 0.0),
        ("x <~ normal(0, 1); normal(x, 1)", "1", normal(1.0, 0.0, 2f64.sqrt())),
        ("x <~ normal(0, 1); return max(x, 0)", "0", 0.5),
        ("x <~ exponential(1); k <~ poisson(x); return (k, x)", "(1, 1)", 1.0 / (E * E)),
        ("plate i of 2: cauchy(i, 1)", "[0, 1]", 1.0 / (PI * PI)),
        (
            "(xs, _) <~ chain s from 0.0 of 2: do { x <~ uniform(s, s + 2); return (x, abs(x)) }; return xs",
            "[1, 2]",
            0.25,
        ),
    ];
    for (model, at, value) in cases {
        let program =
            joint(&print::program(&made(model, |program| run(density(&program)?, Pass::Bound))));
        assert_moments(&program, &[at], [1.0, value]);
    }
}

#[test]
fn a_normalised_measure_has_mass_one() {
    let model = "x <~ uniform(0, 2); observe(uniform(x - 1, x + 1), 2); return x";
    assert_moments(&made(model, |program| run(normalize(&program)?, Pass::Bound)), &[], [1.0, 1.5]);
    assert_moments(&joint(&format!("normalize(do {{ {model} }})")), &[], [1.0, 1.5]);
}

#[test]
fn a_kernel_that_moves_one_part_has_its_ratio() {
    // From (0.5, 0.5) the ratio is 2 x' for a move of the first part, and 4 y'² for one of the second.
    let model = "target = do { x <~ random; y <~ random; factor abs(x * y ^ 2); return (x, y) }\n\
                 move = fn p pair(real, real):\n\
                 \x20 weight(0.5, do { x <~ random; return (x, snd(p)) }) <|> weight(0.5, do { y <~ random; return (fst(p), y) })\n\
                 (_, ratio) <~ mh(move, target)((0.5, 0.5))\n\
                 return ratio";
    assert_moments(&joint(model), &[], [1.0, (1.0 + 4.0 / 3.0) / 2.0]);
    // An independent proposal from the target itself is always accepted.
    let exact = "(_, ratio) <~ mh(fn x real: normal(1, 2), normal(1, 2))(0)\nreturn ratio";
    assert_moments(&joint(exact), &[], [1.0, 1.0]);
}

#[test]
fn guards_bound_improper_draws() {
    let cases = [
        ("x <~ lebesgue; let true = 0 < x && 2 * x < 3; return x", "lebesgue(0, 1.5)", 1.5, 0.75),
        ("x <~ lebesgue; let true = abs(x - 5) < 1; return x", "lebesgue(4, 6)", 2.0, 5.0),
        (
            "a <~ random; b <~ lebesgue(0, ∞); let true = a + b < 1; return a",
            "lebesgue(0, 1 - a)",
            0.5,
            1.0 / 3.0,
        ),
        ("k <~ counting; let true = 100 < k && k <= 103; return k", "categorical", 3.0, 102.0),
        (
            "k <~ counting; let true = 100 <= k; weight(0.5 ^ abs(k - 100), return k)",
            "100 + ",
            2.0,
            101.0,
        ),
    ];
    for (model, text, mass, mean) in cases {
        let program = joint(model);
        assert!(print::program(&program).contains(text), "{}", print::program(&program));
        assert_moments(&program, &[], [mass, mean]);
    }
}

#[test]
fn refusals() {
    let models = [
        "expect xs <~ plate _ of 100: random: reduce(max, 0, xs)",
        "def rec flips(n nat) measure(nat):\n stop <~ bernoulli(0.5)\n if stop: return n else: flips(n + 1)\nexpect n <~ flips(0): n",
    ];
    let messages =
        models.map(|model| through(model, |program| run(program, Pass::Bound)).expect_err(model));
    let not_a_measure = through("1 + 1", |program| run(density(&program)?, Pass::Bound))
        .expect_err("a number has no density");
    insta::assert_snapshot!(messages.join("\n\n") + "\n\n" + &not_a_measure);
}

#[test]
fn truncated_measures_read_back_with_mass_one() {
    let between = (normal(1.0, 0.0, 1.0) - normal(3.0, 0.0, 1.0)) / (tail(1.0) - tail(3.0));
    for (model, mean) in [
        ("truncated(normal(0, 1), 1, 3)", between),
        ("truncated(truncated(normal(0, 1), 1, ∞), -2, 3)", between),
        ("truncated(laplace(-1e20, 2), 0, ∞)", 2.0),
        ("truncated(do { x <~ random; return x * x }, 0.25, 1)", 7.0 / 12.0),
        ("truncated(categorical([1, 2, 3, 4]), 1, 2)", 1.6),
    ] {
        assert_moments(&joint(&print::program(&joint(model))), &[], [1.0, mean]);
    }
    let rows = "a <~ uniform(0, 1); y <~ truncated(exponential([1, 2]), a, ∞); return (y, a)";
    let (rate, mass) = (1.5_f64, (-2.5_f64).exp() / 2.0);
    let mean = 1.0 / -(-rate).exp_m1() - 1.0 / rate;
    assert_posteriors(&[(rows, "[1, 3]", mass * rate.exp_m1() / rate, mean)]);
}
