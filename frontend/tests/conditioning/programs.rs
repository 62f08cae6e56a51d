//! The programs that conditioning writes, the choices that it makes, and its refusals.

use hkc_frontend::ir::Program;
use hkc_frontend::passes::{Pass, condition, disintegrations};
use hkc_frontend::print;

use crate::{assert_moments, made, normal, through};

pub fn solved(model: &str) -> Program {
    made(model, |program| condition(&program, Pass::Bound))
}

pub fn statements(program: &Program) -> usize {
    let mut count = 0;
    program.body.for_each_statement(&mut |_| count += 1);
    count
}

#[test]
fn residual_programs() {
    let models = [
        "x <~ uniform(0, 1); y <~ uniform(0, 1); return (y / x, (x, y))",
        "m <~ normal(0, 1); z <~ normal(m, 1); return (min(z, 1), m)",
        "x <~ normal(0.5, 1); return (x * x, x)",
        "m <~ normal(0, 1); x <~ normal(m, 1); y <~ normal(m, 1); return ((x + y, x - y), m)",
        "fn sigma array(prob):\n  mu <~ normal(0, 5)\n  y <~ plate j of size(sigma): normal(mu, sigma[j])\n  return (y, mu)",
        "fn n nat:\n  m <~ normal(0, 1)\n  z <~ plate _ of n: normal(m, 1)\n  return (array i of n: exp(z[i]), m)",
        "fn n nat:\n  m <~ normal(0, 1)\n  z <~ plate _ of n: normal(m, 1)\n  return (summate i from 0 to n: z[i], m)",
        "fn n nat:\n  m <~ normal(0, 1)\n  z <~ plate _ of n: normal(m, 1)\n  return (reduce(max, -∞, z), m)",
    ];
    let each = models.map(|model| format!("{model}\n=>\n{}", print::program(&solved(model))));
    insta::assert_snapshot!(each.join("\n"));
}

#[test]
fn the_widest_draw_is_solved_for() {
    for (model, scored) in [
        ("x <~ normal(0, 10); e <~ normal(0, 0.1); return (x + e, x)", "normal(0, 10)"),
        ("e <~ normal(0, 0.1); x <~ normal(0, 10); return (x + e, x)", "normal(0, 10)"),
        ("x <~ normal(0, 10); e <~ normal(0, 0.1); return (x / 1000 - e, x)", "normal(0, 0.1)"),
        ("x <~ normal(0, 1); e <~ normal(0, 0.5); return (x ^ 2 + e, x)", "normal(0, 0.5)"),
        ("x <~ uniform(0, 100); e <~ laplace(0, 1); return (e + 2 * x, x)", "uniform(0, 100)"),
        ("a <~ poisson(2); b <~ poisson(400); return (a + b, a)", "poisson(400)"),
        (
            "x <~ plate _ of 3: normal(0, 10); y <~ plate i of 3: do { e <~ normal(0, 0.1); return x[i] + e }; return (y, x)",
            "normal(0, 10)",
        ),
        (
            "x <~ normal(0, 10); observe(do { e <~ normal(0, 0.1); return x + e }, 1); return (true, x)",
            "normal(0, 10)",
        ),
    ] {
        let text = print::program(&solved(model));
        assert!(text.contains(&format!("observe({scored}")), "{model}\n{text}");
    }
}

#[test]
fn all_disintegrations_are_one_measure() {
    let listed = through("x <~ normal(0, 1); y <~ normal(0, 2); return (x + y, x)", |program| {
        disintegrations(&program, Pass::Disintegrate)
    })
    .unwrap();
    assert_eq!(listed.len(), 2);
    assert_ne!(print::program(&listed[0]), print::program(&listed[1]));
    listed
        .iter()
        .for_each(|program| assert_moments(program, &["2"], [normal(2.0, 0.0, 5f64.sqrt()), 0.4]));
    let system =
        "x <~ normal(0, 1); y <~ normal(0, 1); z <~ normal(0, 1); return ((x + y, y + z), y)";
    assert_eq!(
        through(system, |program| disintegrations(&program, Pass::Disintegrate)).unwrap().len(),
        3
    );
}

#[test]
fn long_models_give_programs_in_proportion() {
    let steps: [fn(usize) -> String; 6] = [
        |i| format!("x{i} = 1.0001 * x{} + 1", i - 1),
        |i| format!("x{i} <~ normal(x{}, 1)", i - 1),
        |i| format!("x{i} = x{0} + x{0} / 1000", i - 1),
        |i| format!("c <~ bernoulli(0.5)\nx{i} = if c: x{0} + 1 else: x{0} / 1.001", i - 1),
        |i| format!("x{i} = if x{0} > {i}: x{0} - 1 else: x{0} / 1.001", i - 1),
        |i| {
            format!(
                "e <~ normal(0, 1)\nx{i} <~ normal(x{0}, 1)\n_ <~ observe(return x{i} + e, 1)",
                i - 1
            )
        },
    ];
    for step in steps {
        let model = |length| {
            format!(
                "x0 <~ normal(0, 1)\n{}\nreturn (x{length}, x0)",
                (1..=length).map(step).collect::<Vec<_>>().join("\n")
            )
        };
        let model =
            |length| model(length).replace(&format!("_ <~ observe(return x{length} + e, 1)"), "");
        let [short, long] = [20, 200].map(|length| statements(&solved(&model(length))));
        assert!(long <= 11 * short, "{}: {short} and {long} statements", step(1));
    }
}

#[test]
fn cases_do_not_multiply() {
    let listed =
        |each: fn(usize) -> String, between| (0..14).map(each).collect::<Vec<_>>().join(between);
    let draws = listed(|i| format!("x{i} <~ normal(0, 1)"), "\n");
    let observed = [
        format!("reduce(max, -∞, [{}])", listed(|i| format!("x{i}"), ", ")),
        listed(|i| format!("max(x{i}, 0)"), " + "),
        listed(|i| format!("if x0 < {i}: x{i} else: "), "") + "0",
    ];
    for observed in observed {
        assert!(
            statements(&solved(&format!("{draws}\nreturn ({observed}, x0)"))) < 1000,
            "{observed}"
        );
    }
}

#[test]
fn a_walk_that_restarts_is_solved_at_each_step() {
    let step = |i| format!("c <~ bernoulli(0.5)\nx{i} = if c: x{} + 1 else: {i}.5\n", i - 1);
    let model = |length| {
        let steps: String = (1..=length).map(step).collect();
        format!("x0 <~ normal(0, 1)\n{steps}return (x{length}, x0)")
    };
    assert!(statements(&solved(&model(30))) < 10_000);
    let short = solved(&model(3));
    assert_moments(&short, &["3.25"], [normal(0.25, 0.0, 1.0) / 8.0, 0.25]);
    assert_moments(&short, &["3.5"], [7.0 / 8.0, 0.0]);
}

#[test]
fn refusals() {
    let models = [
        "x <~ normal(0, 1)\nreturn (lgamma(x), x)",
        "x <~ normal(0, 1)\nreturn (x + sin(2 * x), x)",
        "x <~ normal(0, 1)\ny = 2 * x\nreturn ((x, y), x)",
        "fn n nat:\n  m <~ normal(0, 1)\n  return (array i of n: m + i, m)",
        "fn group array(nat):\n  z <~ plate _ of 100: normal(0, 1)\n  return (array i of size(group): z[group[i]], z)",
        "x <~ normal(0, 1)\n_ <~ observe(return x, 2 * x - 1)\nreturn (true, x)",
        "x <~ normal(0, 1)\nreturn (integrate u from 0 to x: exp(-(u ^ 2)), x)",
        "j <~ poisson(1)\nk <~ poisson(1)\ny <~ return j + pi * k <|> normal(0, 1)\nreturn (y, j)",
        "fn n nat:\n  z <~ plate _ of n: normal(0, 1)\n  return (summate i from 0 to n: max(z[i], 0), z)",
        "normal(0, 1)",
    ];
    let messages = models.map(|model| {
        through(model, |program| condition(&program, Pass::Disintegrate))
            .map(|program| print::program(&program))
            .expect_err(model)
    });
    insta::assert_snapshot!(messages.join("\n\n"));
}
