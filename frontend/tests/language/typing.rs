use hkc_frontend::check::{check_file, check_formula};
use hkc_frontend::passes::specialize::specialize;
use hkc_frontend::print;
use hkc_frontend::source::Sources;
use hkc_frontend::tables::{Meaning, Prim, Typing};
use hkc_frontend::types::Type;

use crate::{check_among, type_of};

fn assert_types(cases: &[(&str, &str)]) {
    for (model, ty) in cases {
        assert_eq!(type_of(model), *ty, "{model}");
    }
}

#[test]
fn literals_and_arithmetic() {
    assert_types(&[
        ("(1, +1, -1, 2 - 1)", "pair(nat, pair(int, pair(int, int)))"),
        ("[1.5, 1e3, 1/2, ∞, inf, 1e-400, 1e400, recip(2)]", "array(prob)"),
        ("(-1.5, +1/2)", "pair(real, real)"),
        ("(+2 * 3, 2 * -1)", "pair(nat, int)"),
        ("(2 ^ 3, 2 ** 3)", "pair(nat, prob)"),
        ("array i of 2 ^ (3 - 1) + 2 ** 3: 2 ^ (i - 1)", "array(prob)"),
        ("((-2) ** 3, (-2.0) ^ -1, 2 ^ 0.5)", "pair(int, pair(real, prob))"),
        ("(abs(-1), abs(-1.0), floor(1.5), floor(-1.5))", "pair(nat, pair(prob, pair(nat, int)))"),
        ("1 / 100000000000000000000000", "prob"),
        ("(1, [true]) < (1.5, []) && left(1) != right(())", "bool"),
    ]);
}

#[test]
fn conversions_reach_inside_compound_values() {
    assert_types(&[
        ("p = (1, [2])\np. pair(real, array(int))", "pair(real, array(int))"),
        ("m = poisson(1)\nm <|> normal(0, 1)", "measure(real)"),
        ("s <~ uniform(1, 2)\nnormal([5, 7][2 - 1], 3 - s)", "measure(real)"),
        ("def twice(f real -> real): fn x real: f(f(x))\ntwice(exp)", "real -> real"),
        ("observe(gamma(1, 1), -1.0)", "measure(prob)"),
    ]);
}

#[test]
fn what_has_no_type_takes_that_of_its_neighbours() {
    assert_types(&[
        ("if true: return 1 else: reject", "measure(nat)"),
        ("[left(1), right(true), left(-1)]", "array(either(int, bool))"),
        ("if true: nothing else: just([[], [1.5]])", "maybe(array(array(prob)))"),
        ("[inl (), inr(1)]", "array(either(unit, nat))"),
        ("if true: error(\"no\") else: (1, 2)", "pair(nat, nat)"),
        (
            "chain s from 0 of 3: do { t <~ normal(s, 1); return (s > 0, t) }",
            "measure(pair(array(bool), real))",
        ),
        ("return 0 <|> normal(0, 1)", "measure(real)"),
        ("return normal(0, 1) <|> normal(0, 1)", "measure(measure(real))"),
    ]);
}

#[test]
fn built_ins_are_values_and_can_be_rebound() {
    assert_types(&[
        ("normal(0)", "prob -> measure(real)"),
        ("reduce(max, 0, [1, 2])", "nat"),
        ("lebesgue", "measure(real)"),
        ("let = 1\ndo = 2\ndef rec(pi nat): pi\nrec(let + do)", "nat"),
        ("density(normal(0, 1))", "real -> prob"),
        ("normalize(weight(2, poisson(1)))", "measure(nat)"),
        ("mh(fn x real: normal(x, 1), normal(0, 1))", "real -> measure(pair(real, prob))"),
        ("mcmc(fn x real: normal(x, 1), normal(0, 1))", "real -> measure(real)"),
        ("fn f real -> real: f", "(real -> real) -> real -> real"),
    ]);
}

#[test]
fn statements_patterns_and_layout() {
    assert_types(&[
        (
            "do { x <~ lebesgue; let inl _ = 0 < x; factor x * x; factor (x + 1) / 2; return x }",
            "measure(real)",
        ),
        ("(a, b) <~ return (1, true)\nobserve(normal(0, 1), a)\nreturn b", "measure(bool)"),
        ("def f(α' real):\n\tβ = α'\n\t  + 2\n        β * β\nf(1)", "real"),
        (
            "fn p pair(bool, maybe(nat)):\nmatch p:\n(true, just(n)): n\n_: -1",
            "pair(bool, maybe(nat)) -> int",
        ),
        ("data shape(a):\n  dot\n  box(a, a)\n[dot, box(1, 2.5)]", "array(shape(prob))"),
        (
            "bucket i from 0 to 9: r_fanout r_add i || r_index k = 2 of i: r_split i < k: r_nop else: r_add 0.5",
            "pair(nat, array(pair(unit, prob)))",
        ),
    ]);
}

#[test]
fn a_file_imported_twice_is_read_once() {
    let files = [
        ("a.hk", "import c\nx = yes"),
        ("b.hk", "import c\ndef f(v answer): 1.5\nignored"),
        ("c.hk", "data answer:\n  yes\n  no\n"),
    ];
    let program = check_among("import a\nimport b\nf(x)", &files).unwrap();
    assert_eq!(program.body.ty, Type::Prob);
}

#[test]
fn every_primitive_s_formula_checks() {
    let check = |text: &str, parameters: &[(&str, Type)], ty: Option<&Type>| {
        check_formula(text, parameters, ty).unwrap_or_else(|error| panic!("{text}: {error:?}"));
    };
    for entry in Prim::ALL.iter().map(|prim| prim.entry()) {
        if let (Meaning::Formula(text), Typing::Fixed(takes, gives)) =
            (&entry.meaning, &entry.typing)
        {
            let parameters: Vec<_> = ["x", "y", "z"].into_iter().zip(takes.to_vec()).collect();
            check(text, &parameters, Some(gives));
        }
    }
}

/// `HKC_CORPUS` is a folder of models, and `HKC_CORPUS_TYPES` a file of `path<TAB>type` lines.
#[test]
#[ignore = "needs a corpus, such as Hakaru's repository"]
fn a_corpus_has_its_listed_types() {
    let [folder, list] =
        ["HKC_CORPUS", "HKC_CORPUS_TYPES"].map(|name| std::env::var(name).expect(name));
    let mut load = |path: &str| std::fs::read_to_string(path).map_err(|error| error.to_string());
    let mut faults = Vec::new();
    for line in load(&list).unwrap().lines() {
        let (name, listed) = line.split_once('\t').unwrap();
        let (path, mut sources) = (format!("{folder}/{name}"), Sources::new());
        let file = sources.add(&path, load(&path).unwrap());
        match check_file(&mut sources, file, &mut load) {
            Ok(program) if program.body.ty.to_string() == listed => {
                let text = print::program(&specialize(&program, &sources, &[]).expect(name));
                if type_of(&text) != listed {
                    faults.push(format!("{name} prints as\n{text}{}", type_of(&text)));
                }
            }
            Ok(program) => faults.push(format!("{name}: {}, not {listed}", program.body.ty)),
            Err(error) => faults.push(sources.render(&error)),
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
