//! Spellings that have one canonical form.

use hkc_frontend::evaluate::Evaluator;
use hkc_frontend::passes::{Pass, condition, run};
use hkc_frontend::print;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::{data, draws, residual, simplified, value_of};

fn canonical(model: &str) -> String {
    print::program(&run(residual(model), Pass::Canonicalize).unwrap())
}

/// Each spelling, after these inputs, has the canonical form of the first.
#[track_caller]
fn assert_one_form(inputs: &str, spellings: &[&str]) {
    let first = canonical(&format!("{inputs} {}", spellings[0]));
    for spelling in &spellings[1..] {
        assert_eq!(canonical(&format!("{inputs} {spelling}")), first, "{spelling}");
    }
}

#[test]
fn clamps() {
    let x = "fn x real:";
    assert_one_form(x, &["min(x, 1)", "min(1, x)", "if x < 1: x else: 1", "if x >= 1: 1 else: x"]);
    assert_one_form(x, &["max(x, 0)", "if x < 0: 0 else: x", "if not(x > 0): 0 else: x"]);
    assert_one_form(
        x,
        &[
            "min(max(x, 0), 1)",
            "max(0, min(x, 1))",
            "min(1, max(0, x))",
            "if x < 0: 0 else: if x > 1: 1 else: x",
            "if x > 1: 1 else: if x < 0: 0 else: x",
            "if x < 1: max(0, x) else: 1",
        ],
    );
    assert_one_form("fn k nat:", &["min(k, 5)", "if k > 5: 5 else: k"]);
}

#[test]
fn an_observed_clamp_leaves_no_draw_in_any_spelling() {
    for clamp in ["max(0, min(z, 1))", "min(1, max(0, z))", "if z < 0: 0 else: if z > 1: 1 else: z"]
    {
        let model = format!("fn m real: do {{ z <~ normal(m, 1); return ({clamp}, ()) }}");
        let program = condition(&residual(&model), Pass::Simplify).unwrap();
        assert_eq!(draws(&program), 0, "{}", print::program(&program));
    }
}

#[test]
fn a_comparison_that_may_meet_a_nan_stays() {
    let model = "fn x real: fn y real: do { r = x / y; if 0 < r: r else: 0 }";
    let program = run(residual(model), Pass::Canonicalize).unwrap();
    assert!(!print::program(&program).contains("max"));
}

#[test]
fn limits_in_the_wrong_order_are_not_swapped() {
    for model in ["fn x real: max(2, min(x, 1))", "fn x real: if x < 2: 2 else: min(x, 1)"] {
        let (before, after) = (residual(model), run(residual(model), Pass::Canonicalize).unwrap());
        for x in ["-1.0", "+1.5", "+3.0"].map(data) {
            assert_eq!(value_of(&after, &x).unwrap(), value_of(&before, &x).unwrap(), "{model}");
        }
    }
}

#[test]
fn conjunctions_of_bounds() {
    let guarded = |holds: &str| format!("do {{ x <~ normal(0, 1); let true = {holds}; return x }}");
    let spellings =
        ["a < x && x < b", "not(x <= a || b <= x)", "not(x <= a) && not(x >= b)"].map(guarded);
    let forms = spellings.map(|model| canonical(&format!("fn a real: fn b real: {model}")));
    assert!(forms.iter().all(|form| *form == forms[0]), "{forms:#?}");
    assert_eq!(forms[0].matches("let true").count(), 2);
    for holds in ["x < min(a, b)", "0 < x && sin(x) < a", "not(x < 0 || sin(x) > a)"] {
        let form = canonical(&format!("fn a real: fn b real: {}", guarded(holds)));
        assert!(form.matches("let true").count() == 2 && !form.contains("if"), "{form}");
    }
}

#[test]
fn counters() {
    assert_one_form(
        "fn n nat: fn x array(real):",
        &[
            "plate k of n: normal(x[k], 1)",
            "do { (all, _) <~ chain k from 0 of n: do { y <~ normal(x[k], 1); return (y, k + 1) }; return all }",
        ],
    );
    let model = "fn n nat: do { run <~ chain k from +7 of n: return (k * k, k - 3); return run }";
    let program = run(residual(model), Pass::Canonicalize).unwrap();
    assert!(!print::program(&program).contains("chain"));
    assert_eq!(value_of(&program, &data("3")).unwrap(), data("([+49, +16, +1], -2)"));
}

#[test]
fn extremes() {
    assert_one_form(
        "fn x array(real):",
        &[
            "reduce(max, 0, x)",
            "reduce(fn a real: fn b real: if a < b: b else: a, 0, x)",
            "reduce(fn a real: fn b real: if b <= a: a else: b, 0, x)",
            "reduce(fn a real: fn b real: max(b, a), 0, x)",
        ],
    );
}

#[test]
fn totals() {
    let walk = "do { (_, last) <~ chain s from +0.0 of 1000: do { e <~ normal(0, 1); return ((), s + e) }; \
                return last }";
    assert!(!canonical(walk).contains("chain"));
    let text = print::program(&simplified(walk));
    assert!(draws(&simplified(walk)) == 1 && !text.contains("plate"), "{text}");
    let counts = simplified(&walk.replace("normal(0, 1)", "poisson(2)"));
    assert!(!print::program(&counts).contains("plate"));
    // A running total is still a chain.
    assert!(
        canonical(&walk.replace("((), s + e)", "(s, s + e)").replace("(_, last)", "last"))
            .contains("chain")
    );
}

/// Writes random models over a few small whole numbers, so that comparisons often tie.
struct Generator(StdRng);

impl Generator {
    fn pick<'a>(&mut self, among: &[&'a str]) -> &'a str {
        among[self.0.random_range(0..among.len())]
    }

    /// Fills each `#` of a text with a number, each `?` with a boolean, and each `@` with a relation.
    /// `A` and `B` are numbers that may come several times.
    fn fill(&mut self, text: &str, names: &[&str], depth: u32) -> String {
        let [a, b] = ['A', 'B'].map(|letter| match text.contains(letter) {
            true => self.number(names, depth),
            false => String::new(),
        });
        let part = |letter| match letter {
            '#' => self.number(names, depth),
            '?' => self.boolean(names, depth),
            '@' => self.pick(&["<", "<=", ">", ">="]).into(),
            'A' => a.clone(),
            'B' => b.clone(),
            _ => letter.to_string(),
        };
        format!("({})", text.chars().map(part).collect::<String>())
    }

    fn number(&mut self, names: &[&str], depth: u32) -> String {
        if depth == 0 || self.0.random_bool(0.3) {
            return self.pick(&[names, names, &["0", "1", "2"]].concat()).into();
        }
        let text = self.pick(&[
            "# + #",
            "# - #",
            "min(#, #)",
            "max(#, #)",
            "if A @ B: A else: B",
            "if not(A @ B): B else: A",
            "if A @ 1: 1 else: if A @ 2: 2 else: A",
            "if A @ 1: max(A, 0) else: 1",
            "if ?: # else: #",
        ]);
        self.fill(text, names, depth - 1)
    }

    fn boolean(&mut self, names: &[&str], depth: u32) -> String {
        let texts =
            ["# @ #", "? && ?", "? || ?", "not(?)", "sin(#) @ 0.5", "min(x, y) @ max(y, #)"];
        let text = self.pick(&texts[..if depth == 0 { 1 } else { texts.len() }]);
        self.fill(text, names, depth.saturating_sub(1))
    }

    fn model(&mut self) -> String {
        let (outer, inner) = (["x", "y", "k"], ["x", "c", "s", "c", "y"]);
        let count = self.pick(&["c + 1", "c - k", "2 + c", "c + c", "k - c"]);
        let step = self.pick(&["s + A", "A * s", "max(A, s)", "if s @ A: A else: s", "s - A"]);
        let (step, output) = (self.fill(step, &inner, 1), self.pick(&["0", "c", "c", "s"]));
        let (guard, value) = (self.boolean(&outer, 3), self.number(&outer, 3));
        format!(
            "fn x real: fn y real: fn k nat: do {{
               (all, last) <~ chain state from (+1, y) of k: do {{
                 (c, s) = state; return ({output}, ({count}, {step})) }};
               let true = {guard};
               return ({value}, all, last) }}"
        )
    }
}

#[test]
fn random_models_keep_their_meaning() {
    let inputs =
        ["(+1.0, +2.0, 3)", "(-1.0, +0.0, 0)", "(+2.0, +2.0, 1)", "(+0.0, -3.0, 2)"].map(data);
    let (mut generator, mut changed, mut alive) = (Generator(StdRng::seed_from_u64(1)), 0, 0);
    for _ in 0..400 {
        let model = generator.model();
        let before = residual(&model);
        let after = run(before.clone(), Pass::Canonicalize).unwrap();
        changed += usize::from(!print::program(&after).contains("chain"));
        for inputs in &inputs {
            let [before, after] = [&before, &after].map(|program| {
                Evaluator::new(program)
                    .at(inputs, &|_| 0.5)
                    .expect(&model)
                    .map(|(_, outcome)| outcome)
            });
            assert_eq!(after, before, "{model}\nat {inputs:?}");
            alive += usize::from(after.is_some());
        }
    }
    assert!(
        changed > 40 && alive > 400,
        "{changed} chains were taken apart, and {alive} runs passed"
    );
}

#[test]
fn a_clamp_compares_with_a_constant_as_the_numbers_do() {
    type Relation = fn(&f64, &f64) -> bool;
    type Cut = fn(f64, f64) -> f64;
    let relations: [(&str, Relation); 4] =
        [("<", f64::lt), ("<=", f64::le), (">", f64::gt), (">=", f64::ge)];
    let cuts: [(&str, Cut); 2] = [("min", f64::min), ("max", f64::max)];
    for ((relation, holds), (cut, clamped)) in
        relations.into_iter().flat_map(|r| cuts.map(|c| (r, c)))
    {
        for constant in [0.0, 1.0, 2.0] {
            let model = format!("fn x real: {cut}(x, 1) {relation} {constant}");
            for x in [-1.0, 0.0, 1.0, 2.0, 3.0] {
                let expected = data(&holds(&clamped(x, 1.0), &constant).to_string());
                let found = value_of(&residual(&model), &data(&format!("{x:+.1}"))).unwrap();
                assert_eq!(found, expected, "{model} at {x}");
            }
        }
    }
}
