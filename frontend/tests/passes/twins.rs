//! A model on whole arrays compiles to the program of its twin with indices, and some checks of sizes.

use hkc_frontend::ir::{Block, Op, Program, remove_dead};
use hkc_frontend::passes::{Pass, condition, run};
use hkc_frontend::print;

use crate::{count, residual};

/// Statements on whole arrays, the same with indices, and how many checks the first needs. They define
/// `y`, and may use the inputs and draws of [`model`].
const TWINS: &[(&str, &str, usize)] = &[
    ("y <~ normal(a + b * x, s)", "y <~ plate i of size(x): normal(a + b * x[i], s)", 0),
    (
        "y <~ normal(a + x * x, exp(b))",
        "y <~ plate i of size(x): normal(a + x[i] * x[i], exp(b))",
        0,
    ),
    ("y <~ normal(a * x + b * z, 1)", "y <~ plate i of size(x): normal(a * x[i] + b * z[i], 1)", 1),
    ("y <~ poisson(s * exp(x))", "y <~ plate i of size(x): poisson(s * exp(x[i]))", 0),
    (
        "y <~ bernoulli(sigmoid(a - x / s))",
        "y <~ plate i of size(x): bernoulli(sigmoid(a - x[i] / s))",
        0,
    ),
    ("y <~ binomial(g, sigmoid(a))", "y <~ plate i of size(g): binomial(g[i], sigmoid(a))", 0),
    ("y <~ normal(fill(k, a), s)", "y <~ plate _ of k: normal(a, s)", 0),
    ("y <~ normal(a * range(k), 1)", "y <~ plate i of k: normal(a * i, 1)", 0),
    (
        "u <~ normal(fill(k, a), s); y <~ normal(u[g] + b * x, 1)",
        "u <~ plate _ of k: normal(a, s); y <~ plate i of size(g): normal(u[g[i]] + b * x[i], 1)",
        1,
    ),
    (
        "u <~ normal(fill(size(x), a), s); y <~ normal(u, abs(x))",
        "u <~ plate _ of size(x): normal(a, s); y <~ plate i of size(x): normal(u[i], abs(x[i]))",
        0,
    ),
    (
        "w <~ normal(fill(k, 0), 10); y <~ normal(a + m @ w, s)",
        "w <~ plate _ of k: normal(0, 10); \
         y <~ plate i of size(m): normal(a + (summate j from 0 to k: m[i][j] * w[j]), s)",
        1,
    ),
    (
        "mu = a + b * x; y <~ normal(mu, s)",
        "mu = array i of size(x): a + b * x[i]; y <~ plate i of size(x): normal(mu[i], s)",
        0,
    ),
    (
        "y <~ normal(a * m, s)",
        "y <~ plate i of size(m): do { row = m[i]; plate j of size(row): normal(a * row[j], s) }",
        0,
    ),
    ("y <~ normal(b * m[:, 1], s)", "y <~ plate i of size(m): normal(b * m[i][1], s)", 0),
    ("y <~ normal(b * x[:k], s)", "y <~ plate i of k: normal(b * x[i], s)", 1),
    (
        "observe(normal(a, s), x); y <~ random",
        "plate i of size(x): observe(normal(a, s), x[i]); y <~ random",
        0,
    ),
    (
        "observe(normal(a + b * x, s), z); y <~ random",
        "observe((plate i of size(x): normal(a + b * x[i], s)), z); y <~ random",
        0,
    ),
    (
        "e <~ normal(fill(k, a), 1); y = sum(e)",
        "e <~ plate _ of k: normal(a, 1); y = summate i from 0 to k: e[i]",
        0,
    ),
    (
        "e <~ normal(0 * x, 1); y = a + s * e",
        "e <~ plate i of size(x): normal(0 * x[i], 1); y = array i of size(x): a + s * e[i]",
        0,
    ),
];

fn model(statements: &str) -> String {
    format!(
        "fn k nat, x array(real), z array(real), g array(nat), m array(array(real)): do {{
           a <~ normal(0, 1); b <~ normal(0, 1); s <~ gamma(2, 1); {statements}; return (y, (a, b, s)) }}"
    )
}

fn is_size_check(op: &Op) -> bool {
    let words = ["same size", "`@` needs", "this slice"];
    matches!(op, Op::Check { message, .. } if words.iter().any(|word| message.contains(word)))
}

/// The text of a program without its checks of sizes, and without the model's own names.
fn bare(mut program: Program) -> String {
    fn strip(block: &mut Block) {
        block.statements.retain(|statement| !is_size_check(&statement.op));
        block.statements.iter_mut().flat_map(|each| each.op.blocks_mut()).for_each(strip);
    }
    strip(&mut program.body);
    remove_dead(&mut program);
    program.vars.values_mut().for_each(|info| info.name = None);
    print::program(&program)
}

#[test]
fn twins_compile_alike() {
    for &(whole, indexed, checks) in TWINS {
        let [whole, indexed] = [whole, indexed].map(|statements| residual(&model(statements)));
        let plain = |program: &Program| run(program.clone(), Pass::Bound).unwrap();
        assert_eq!(
            count(&plain(&whole), is_size_check),
            checks,
            "{}",
            print::program(&plain(&whole))
        );
        assert_eq!(bare(plain(&whole)), bare(plain(&indexed)));
        let [whole, indexed] =
            [whole, indexed].map(|it| bare(condition(&it, Pass::Simplify).unwrap()));
        assert_eq!(whole, indexed, "\n{whole}\n{indexed}");
    }
}

#[test]
fn sizes_are_checked_before_the_loop_that_draws() {
    let program = run(residual(&model(TWINS[10].0)), Pass::Bound).unwrap();
    let mut loops = program.body.statements.iter().filter(|each| each.op.runs(&Op::is_draw));
    assert!(loops.all(|each| !each.op.runs(&Op::is_check)), "{}", print::program(&program));
}

#[test]
fn named_columns_leave_no_arrays() {
    let steps = "u = a + b * x; v = u + z; w = 2 * v; q = w - u; r = q / 2; y <~ normal(r, 1)";
    let program = condition(&residual(&model(steps)), Pass::Simplify).unwrap();
    crate::assert_even_weights(&program);
}

#[test]
fn a_check_in_each_row_does_not_stop_conjugacy() {
    for rows in [
        "y <~ plate i of size(m): normal(dot(m[i], w), 1)",
        "mu = array i of size(m): m[i] @ w; y <~ normal(mu, 1)",
    ] {
        let joint = residual(&model(&format!("w <~ normal(fill(k, 0), 10); {rows}")));
        crate::assert_even_weights(&condition(&joint, Pass::Simplify).unwrap());
    }
}
