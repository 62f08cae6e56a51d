//! The specialiser, on the examples of Danvy, of Dybjer and Filinski, and of Sumii and Kobayashi.

use hkc_frontend::check::check_file;
use hkc_frontend::evaluate::Failure;
use hkc_frontend::ir::{Literal, Op, Program};
use hkc_frontend::passes::specialize::{GeneratingExtension, StaticValue};
use hkc_frontend::print;
use hkc_frontend::source::Sources;
use insta::assert_snapshot;

use crate::{count, data, draws, moments, residual, try_specialize, value_of};

const POWER: &str = include_str!("../../benches/programs/power.hk");
const MATCHER: &str = include_str!("../../benches/programs/matcher.hk");
const ACKERMANN: &str = include_str!("../../benches/programs/ackermann.hk");
const INTERPRETER: &str = include_str!("../../benches/programs/interpreter.hk");

fn whole(number: i64) -> StaticValue {
    StaticValue::Scalar(Literal::Int(number))
}

fn given(model: &str, statics: &[(&str, i64)]) -> Program {
    try_specialize(
        model,
        &statics.iter().map(|&(name, value)| (name, whole(value))).collect::<Vec<_>>(),
    )
    .unwrap()
}

fn normal_form(model: &str) -> String {
    print::program(&residual(model))
}

fn number(program: &Program, inputs: &str) -> f64 {
    value_of(program, &data(inputs)).unwrap()[0].as_f64()
}

#[test]
fn power_with_either_argument_static() {
    assert_snapshot!("cube", print::program(&given(POWER, &[("n", 3)])));
    assert_snapshot!("power_of_two", print::program(&given(POWER, &[("x", 2)])));
    assert_eq!(number(&given(POWER, &[("x", 2), ("n", 10)]), "()"), 1024.0);
}

#[test]
fn the_analysis_changes_no_residual() {
    let down = |step: &str| {
        format!("def rec f(k nat) nat: if k == 0: 1 else: {step}\nfn n nat: fn m nat: f(n) + m")
    };
    let structures = "data shape:\n  dot(real)\n  box(real, real)\n\
        def area(s shape) real:\n  match s:\n    dot(r): r * r\n    box(a, b): a * b\n\
        def pick(k nat) real: [area(dot(1.5)), area(box(2.0, 0.25))][k]\n\
        fn n nat: fn m nat: pick(n) + m";
    let (doubling, deep, wide) =
        (down("2 * f(k - 1)"), down("1 + f(k - 1)"), down("f(k - 1) + f(k - 1)"));
    // In turn: what folds, what fails, what overflows, and what passes each budget.
    for (model, values) in [
        (ACKERMANN, [0, 3]),
        (structures, [1, 2]),
        (&doubling[..], [10, 70]),
        (&deep[..], [10_240, 10_241]),
        (&wide[..], [5, 17]),
    ] {
        let mut sources = Sources::new();
        let file = sources.add("model.hk", model);
        let core = check_file(&mut sources, file, &mut |_| Err(String::new())).unwrap();
        let both = [GeneratingExtension::new, GeneratingExtension::without_analysis]
            .map(|stage| stage(&core, &sources));
        for n in values {
            let statics = [("n".into(), whole(n)), ("m".into(), whole(2))];
            for given in [&statics[..], &statics[1..]] {
                let [with, without] =
                    both.each_ref().map(|each| print::program(&each.apply(given).unwrap()));
                assert_eq!(with, without, "{model}");
            }
        }
    }
}

#[test]
fn two_steps_equal_one() {
    let super_power = "def rec power(x real, n nat) real: if n == 0: 1 else: x * power(x, n - 1)\n\
                       fn s1 nat: fn s2 nat: fn x real: power(power(x, s1), s2)";
    for (model, first, second) in [
        (super_power, ("s1", 3), ("s2", 2)),
        (super_power, ("s2", 2), ("s1", 3)),
        (super_power, ("x", 2), ("s1", 3)),
        (ACKERMANN, ("m", 2), ("n", 3)),
        (INTERPRETER, ("limit", 10), ("d", 4)),
    ] {
        let between = print::program(&given(model, &[first]));
        let [two, one] = [given(&between, &[second]), given(model, &[first, second])]
            .map(|all| print::program(&all));
        assert_eq!(two.replace("power_2", "power"), one, "{between}");
    }
}

#[test]
fn s_k_k_is_the_identity() {
    let skk = "def s(f real -> (real -> real) -> real, g real -> real -> real): fn x real: f(x)(g(x))\n\
               s(fn a real: fn _ real -> real: a, fn a real: fn _ real: a)";
    assert_eq!(normal_form(skk), normal_form("fn x real: x"));
}

#[test]
fn equal_programs_have_one_normal_form() {
    for (inputs, a, b) in [
        ("fn x real:", "(fn y real: y + 1)(x * 2)", "x * 2 + 1"),
        ("fn f real -> real:", "(f, 1)", "(fn y real: f(y), 1)"),
        ("fn f real -> real: fn x real:", "(fn y real: y + y)(f(x))", "f(x) + f(x)"),
        (
            "fn n nat:",
            "(fn y nat: y * y)(summate i from 0 to n: i)",
            "(summate i from 0 to n: i) * (summate j from 0 to n: j)",
        ),
        ("fn p pair(real, bool):", "p", "(fst(p), snd(p))"),
        ("fn c bool:", "c", "if c: true else: false"),
        ("fn c bool: fn x real:", "if c: (if c: x else: 2) else: x", "x"),
        (
            "fn e either(real, nat):",
            "e",
            "(match e:\n  left(a): left(a)\n  right(b): right(b)). either(real, nat)",
        ),
        ("fn m measure(real):", "m", "do { x <~ m; return x }"),
        ("fn a array(real):", "fst((1, a[7]))", "1"),
        ("def rec loop(n nat) nat: 1 + loop(n + 1)\nfn x nat:", "(fn _ nat: x)(loop(x))", "x"),
    ] {
        let [a, b] = [a, b].map(|body| {
            let mut program = residual(&format!("{inputs} {body}"));
            // Up to the names of bound variables.
            program.vars.values_mut().for_each(|info| info.name = None);
            print::program(&program)
        });
        assert_eq!(a, b);
    }
}

#[test]
fn ackermann_at_a_static_height_is_first_order() {
    for (m, n, exact) in [(1, "4", 6.0), (2, "3", 9.0), (3, "3", 61.0)] {
        let program = given(ACKERMANN, &[("m", m)]);
        assert_eq!(number(&program, n), exact);
        assert_eq!(count(&program, |op| matches!(op, Op::Lambda { .. } | Op::Apply(..))), 0);
    }
    assert_snapshot!("ackermann", print::program(&given(ACKERMANN, &[("m", 2)])));
    assert_eq!(number(&residual(ACKERMANN), "(3, 2)"), 29.0);
}

#[test]
fn the_matcher_unrolls_on_either_list() {
    for name in ["prefix", "text"] {
        let program =
            try_specialize(MATCHER, &[(name, StaticValue::Array([1, 2, 3].map(whole).into()))])
                .unwrap();
        assert!(program.functions.is_empty());
        assert_eq!(count(&program, |op| matches!(op, Op::Index(..))), 3);
        assert_eq!(number(&program, "[+1, 2]"), f64::from(name == "text"));
        assert_eq!(number(&program, "[+1, 2, 3, 4]"), f64::from(name == "prefix"));
        assert_eq!(number(&program, "[+1, 2, 4]"), 0.0);
    }
}

#[test]
fn the_interpreter_leaves_only_the_program() {
    let program = given(INTERPRETER, &[("limit", 10)]);
    assert_eq!(count(&program, |op| matches!(op, Op::Index(..) | Op::Plate { .. })), 0);
    assert_snapshot!("interpreted", print::program(&program));
    assert_eq!(number(&program, "+4"), 65.0);
}

#[test]
fn forty_branches_give_code_of_linear_size() {
    let model = |count: usize| {
        let step = |k| {
            format!(
                "c{k} <~ bernoulli(0.5)\nf = if c{k}: (fn y real: y + x) else: (fn y real: y * x)\nx = f({k})\n"
            )
        };
        residual(&format!(
            "x <~ normal(0, 1)\n{}return x",
            (0..count).map(step).collect::<String>()
        ))
    };
    let [twenty, forty, sixty] = [20, 40, 60].map(|size| count(&model(size), |_| true));
    assert_eq!(sixty - forty, forty - twenty);
}

#[test]
fn helpers_leave_what_writing_them_out_leaves() {
    let helpers = "def iid(n nat, m measure(real)): plate _ of n: m\n\
                   def noisy(sd prob): fn mean real: normal(mean, sd)\n\
                   def each(a array(real), f real -> measure(real)): plate i of size(a): f(a[i])\n\
                   fn n nat: do { mu <~ noisy(5)(0); theta <~ iid(n, noisy(2)(mu)); \
                   y <~ each(theta, noisy(1)); return (y, mu) }";
    let inlined = "fn n nat: do { mu <~ normal(0, 5); theta <~ plate _ of n: normal(mu, 2); \
                   y <~ plate i of n: normal(theta[i], 1); return (y, mu) }";
    assert_eq!(normal_form(helpers), normal_form(inlined));
}

#[test]
fn draws_keep_their_number() {
    assert_eq!(draws(&residual("d = normal(0, 1)\nx <~ d\n_ <~ d\nreturn x + x")), 2);
    assert_eq!(draws(&residual("d = normal(0, 1)\nreturn 1")), 0);
}

#[test]
fn functions_and_measures_cross_branches_and_loops() {
    for (model, mean) in [
        ("do { k <~ categorical([1, 3]); [normal(1, 1), return 5][k] }", 4.0),
        ("do { fs <~ plate i of 2: do { c <~ bernoulli(0.5); return (if c: (fn x real: x + i) else: (fn x real: 0)) };
               return fs[1](3) }", 2.0),
        ("do { run <~ chain f from (fn x real: x) of 3: do { c <~ bernoulli(0.5); y = f(1);
                        return ((), if c: (fn x real: x + y) else: (fn x real: x * y)) };
               return snd(run)(1) }", 2.5),
        ("do { run <~ chain f from (fn x real: x) of 20: return ((), fn x real: f(x) + 1); return snd(run)(1) }", 21.0),
        ("def rec pick(n nat) measure(real -> real): do { c <~ bernoulli(0.5); if c: return (fn x real: x + n) else: pick(n + 1) }\n\
          do { f <~ pick(0); return f(1) }", 2.0),
        ("return reduce(fn f real -> real: fn g real -> real: fn x real: g(f(x)), fn x real: x, array i of 4: fn x real: x + i)(0)", 6.0),
    ] {
        let [mass, total, ..] = moments(&residual(model), &[]).unwrap();
        assert!((mass - 1.0).abs() < 1e-5 && (total - mean).abs() < 1e-4, "{model}: {mass} {total}");
    }
}

#[test]
fn buckets() {
    let bucket = |reducer: &str| {
        let model = format!("fn g array(nat): bucket i from 0 to size(g): {reducer}");
        value_of(&residual(&model), &data("[0, 1, 1, 0, 1]")).unwrap()
    };
    assert_eq!(
        bucket("r_fanout r_add i || r_split g[i] == 0: r_add 1 else: r_nop"),
        data("(10, 2)")
    );
    assert_eq!(bucket("r_index b = 2 of g[i]: r_add i + b"), data("[3, 10]"));
    assert_eq!(
        bucket("r_index _ = 2 of g[i]: r_index _ = 2 of min(i, 1): r_add 1"),
        data("[[1, 1], [0, 3]]")
    );
}

#[test]
fn static_recursion_unfolds_within_a_budget() {
    let sum = "def rec sum(n nat) nat: if n == 0: 0 else: n + sum(n - 1)\nfn n nat: sum(n)";
    let deep = given(sum, &[("n", 10_000)]);
    assert_eq!(deep.body.results, [Literal::Nat(50_005_000).into()]);
    assert_eq!(given(sum, &[("n", 1_000_000)]).functions.len(), 1);
    let fibonacci =
        "def rec fib(n nat) nat: if n < 2: n else: fib(n - 1) + fib(n - 2)\nfn n nat: fib(n)";
    assert_eq!(given(fibonacci, &[("n", 80)]).functions.len(), 1);
}

#[test]
fn endless_recursion_ends() {
    let endless = residual("def rec f(n nat) nat: f(n + 1)\nf(0)");
    assert!(
        matches!(value_of(&endless, &[]), Err(Failure::Fault(message)) if message.contains("never ends"))
    );
    for condition in ["true", "k < n"] {
        let growing = format!(
            "fn n nat:\n  def rec f(k nat, g nat -> nat) nat: if {condition}: f(k + 1, fn x nat: g(g(x))) else: g(0)\n  f(0, fn x nat: x + n)"
        );
        assert!(
            try_specialize(&growing, &[]).is_err_and(|refusal| refusal.contains("`f`")),
            "{growing}"
        );
    }
}

#[test]
fn a_recursion_on_a_draw_is_one_function_with_a_tail_call() {
    let flips = "def rec flips(n nat) measure(nat):\n  stop <~ bernoulli(0.25)\n  if stop: return n else: flips(n + 1)\nflips(0)";
    assert_snapshot!("flips", normal_form(flips));
}

#[test]
fn parts_of_the_result_are_named() {
    let names = |model: &str| residual(model).names;
    assert_eq!(
        names("a <~ normal(0, 1)\nb = (a, a + 1)\nreturn (a, 2 * a, b)"),
        ["a", "2 * a", "a.3", "a + 1"]
    );
    assert_eq!(names("normal(0, 1)"), ["result"]);
    assert_eq!(names("fn p pair(real, real): return (p, 1)"), ["p.1", "p.2", "result.3"]);
}
