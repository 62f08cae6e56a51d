//! Functions that are proved monotone, and inverted numerically.

use hkc_frontend::evaluate::{Value, apply};
use hkc_frontend::ir::builder::Builder;
use hkc_frontend::ir::{Block, Literal, Operand, Program, Vars};
use hkc_frontend::passes::{Pass, condition};
use hkc_frontend::source::Span;
use hkc_frontend::tables::{Prim, Typing};
use hkc_frontend::types::Type;

use crate::{assert_weights, joint, log_weight, normal, tail, through};

/// Under a flat prior, the evidence at `f(x)` is `1 / |f'(x)|`. The factor shows that the root is `x`.
fn assert_inverts(lo: &str, expression: &str, f: fn(f64) -> [f64; 2], points: &[f64]) {
    let model = format!("x <~ lebesgue({lo}, ∞); factor(abs(x)); t = {expression}");
    for &x in points {
        let [value, slope] = f(x);
        assert_weights(&[(&model, &format!("2; {value:e}"), x.abs().ln() - slope.abs().ln())]);
    }
}

#[test]
fn roots_are_found_at_any_scale() {
    let cubic = |x: f64| [x.powi(3) + x, 3.0 * x * x + 1.0];
    assert_inverts("-∞", "x ^ 3 + x", cubic, &[1.5, -1e-200, 1e90]);
    assert_inverts(
        "-∞",
        "x + n * exp(x)",
        |x| [x + 2.0 * x.exp(), 1.0 + 2.0 * x.exp()],
        &[-1e9, 600.0],
    );
    assert_inverts("0", "x + log(x)", |x| [x + x.ln(), 1.0 + 1.0 / x], &[1e-100, 0.567, 1e200]);
}

#[test]
fn sums_products_and_ratios_are_proved_monotone() {
    assert_inverts(
        "0",
        "-n * x * exp(x)",
        |x| [-2.0 * x * x.exp(), 2.0 * (1.0 + x) * x.exp()],
        &[3.0],
    );
    assert_inverts("-∞", "x + sin(x)", |x| [x + x.sin(), 1.0 + x.cos()], &[7.0]);
    assert_inverts("-∞", "-x - tanh(x)", |x| [-x - x.tanh(), 1.0 + x.cosh().powi(-2)], &[-0.3]);
    let saturating = |x: f64| [x / (2.0 + x) + x.ln(), 2.0 / (2.0 + x).powi(2) + 1.0 / x];
    assert_inverts("0", "x / (2 + x) + log(x)", saturating, &[4.0]);
    let mixture = |x: f64| [tail(-x) + tail(1.0 - x), normal(x, 0.0, 1.0) + normal(x, 1.0, 1.0)];
    assert_inverts("-∞", "summate k from 0 to n: normal_cdf(x - k)", mixture, &[0.7, -20.0]);
}

#[test]
fn guards_and_pieces_of_a_range_help_the_proof() {
    let e = 1_f64.exp();
    assert_weights(&[
        (
            "x <~ normal(0, 1); let true = 0 < x; t = x * exp(x)",
            &format!("0; {e}"),
            (normal(1.0, 0.0, 1.0) / (2.0 * e)).ln(),
        ),
        ("x <~ uniform(-2, 2); t = x ^ 3 - x ^ 2 + x", "0; 1", 0.125_f64.ln()),
    ]);
}

#[test]
fn a_value_outside_the_range_has_no_weight() {
    assert_weights(&[
        ("x <~ normal(0, 1); t = tanh(x) + sigmoid(x)", "0; 2.001", f64::NEG_INFINITY),
        ("x <~ lebesgue(0, 1); t = x + exp(x)", "0; 0.999", f64::NEG_INFINITY),
        ("x <~ exponential(1); t = x * exp(x) - 1", "0; -1.1", f64::NEG_INFINITY),
    ]);
}

#[test]
fn what_is_not_proved_monotone_is_refused() {
    let turning = ["x + 2 * sin(x)", "x * exp(x)", "x ^ 3 - x", "x + a * exp(x)"];
    let broken = ["x + tan(x)", "x ^ 3 - 1 / x"];
    for expression in turning.into_iter().chain(broken).chain(["k * x ^ 3 + k * tanh(x)"]) {
        let model = format!(
            "fn a real: do {{ k <~ poisson(1); x <~ normal(0, 1); return ({expression}, x) }}\n"
        );
        let refusal = through(&model, |program| condition(&program, Pass::Bound)).err();
        assert!(refusal.is_some_and(|it| it.contains("occurs more than once")), "{expression}");
    }
}

#[test]
fn each_slope_of_the_table_is_a_derivative() {
    let mut count = 0;
    for (prim, position) in Prim::ALL.iter().flat_map(|&prim| [(prim, 0), (prim, 1), (prim, 2)]) {
        let (Typing::Fixed(types, _), Some(text)) = (&prim.entry().typing, prim.slope(position))
        else {
            continue;
        };
        if position >= types.len() {
            continue;
        }
        let operands = |shift: f64| -> Vec<Literal> {
            let each = types.iter().enumerate().map(|(at, ty)| {
                let number = match prim {
                    Prim::Acosh => 1.4,
                    Prim::NormalQuantileOfLog => -0.4,
                    _ => 0.7 - 0.2 * at as f64,
                } + if at == position { shift } else { 0.0 };
                if *ty == Type::Prob { Literal::Prob(number) } else { Literal::Real(number) }
            });
            each.collect()
        };
        let at = |shift| {
            apply(prim, &operands(shift).into_iter().map(Value::from).collect::<Vec<_>>())
                .unwrap()
                .as_f64()
        };
        let mut builder = Builder::new(Vars::new(), Span::default());
        let point: Vec<Operand> = operands(0.0).into_iter().map(Operand::from).collect();
        let mut named: Vec<_> = ["x", "y", "z"].into_iter().zip(point.iter().copied()).collect();
        named.push(("t", builder.prim(prim, &point)));
        let slope = builder.formula(text, &named, Some(&Type::Real))[0];
        builder.formula("factor(exp(x))", &[("x", slope)], None);
        let body: Block = builder.close(Vec::new());
        let found = log_weight(&Program { vars: builder.vars, body, ..joint("return ()") }, &[]);
        assert!((found - (at(1e-5) - at(-1e-5)) / 2e-5).abs() < 1e-7, "{prim:?} in {position}");
        count += 1;
    }
    assert!(count > 25, "only {count} were tried");
}
