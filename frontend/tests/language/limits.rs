use hkc_frontend::syntax::MAX_NESTING;
use proptest::prelude::*;

use crate::type_of;

fn on_a_big_stack(test: fn()) {
    std::thread::Builder::new().stack_size(256 << 20).spawn(test).unwrap().join().unwrap();
}

#[test]
fn length_is_not_nesting() {
    // The test thread's own stack is small, so nothing may recurse along these.
    assert_eq!(type_of(&format!("1{}", " + 1".repeat(100_000))), "nat");
    assert_eq!(type_of(&format!("true{}", " && true".repeat(20_000))), "bool");
    assert_eq!(
        type_of(&format!("x = 0\n{}return x", "x <~ return x\n".repeat(100_000))),
        "measure(nat)"
    );
}

#[test]
fn nesting_is_accepted_to_the_limit_and_refused_past_it() {
    on_a_big_stack(|| {
        let forms = [
            ("(", ")"),
            ("abs(", ")"),
            ("- ", ""),
            ("1 ^ ", ""),
            ("if true: 1 else: ", ""),
            ("do { x = ", "; x }"),
            ("do { ", " }"),
            ("", ". real"),
            ("", "()"),
        ];
        for (before, after) in forms {
            let nested = |depth: usize| {
                type_of(&format!("{}1{}", before.repeat(depth), after.repeat(depth)))
            };
            assert!(!nested(MAX_NESTING - 2).starts_with("error"), "{before}{after}");
            assert!(nested(MAX_NESTING + 1).contains("deeper than the limit"), "{before}{after}");
        }
    });
}

#[test]
fn a_type_that_doubles_is_refused() {
    assert!(
        type_of(&format!("x = 1\n{}x", "x = (x, x)\n".repeat(60)))
            .contains("larger than the limit")
    );
}

#[test]
fn overlapping_patterns_do_not_multiply() {
    let arms = (0..30).map(|arm| {
        let parts: Vec<_> = (0..60).map(|k| if k / 2 == arm { "true" } else { "_" }).collect();
        format!("  ({}): {arm}\n", parts.join(", "))
    });
    let model = format!("match ({}):\n{}", ["true"; 60].join(", "), arms.collect::<String>());
    assert!(crate::check_among(&model, &[]).unwrap().locals.len() < 10_000);
}

const WORDS: &str = "x y _ 1 2.5 ∞ ( ) [ ] { } , ; : . = <~ + - * / ^ < == && <|> -> \n \n\t if else fn def rec \
    let do match data return plate chain summate bucket r_add r_fanout || from to of real pair left true \
    normal reject observe reduce max error \"é\" disint";

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_words_give_a_type_or_a_placed_message(
        words in prop::collection::vec(prop::sample::select(WORDS.split(' ').collect::<Vec<_>>()), 0..9),
    ) {
        let outcome = type_of(&words.join(" "));
        prop_assert!(!outcome.starts_with("error:") || outcome.contains("model.hk:"), "{outcome}");
    }
}
