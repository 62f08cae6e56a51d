//! Modes that a method could miss.

use hkc::Method;

use super::{assert_means, run, warns};

#[test]
fn auto_finds_a_mode_far_in_the_tail_of_the_prior() {
    // The mode at 20 has e³⁰ times the mass of the one at 0, where the weights are all equal.
    let text = "x <~ normal(0, 1)\nfactor(1 + exp(20 * x - 170))\nreturn x";
    let summary = run(text, Method::Auto, 0);
    assert!(summary.notes[0].starts_with("chose NUTS: a search found a mode"), "{summary}");
    assert_means(&summary, &[20.0]);
}

#[test]
fn auto_notices_a_mode_too_narrow_to_climb_to() {
    let text = "m <~ normal(0, 1)\n_ <~ plate _ of 12: observe(cauchy(m, 0.001), 16)\nreturn m";
    let summary = run(text, Method::Auto, 0);
    assert!(warns(&summary, "missed") || (summary["m"].mean - 16.0).abs() < 0.01, "{summary}");
}

#[test]
fn auto_is_not_silent_when_smc_misses_a_mode_too() {
    // Each mode has half of the mass.
    let text = "x <~ normal(0, 1)\nfactor(1 + exp(20 * x - 200))\nreturn x";
    let summary = run(text, Method::Auto, 0);
    assert!(warns(&summary, "missed"), "{summary}");
}

#[test]
fn a_rare_choice_that_the_data_favours_is_noticed() {
    let text = "z <~ bernoulli(1e-8)\nobserve(normal(if z: 6 else: 0, 1), 6.07)\nreturn z";
    assert!(warns(&run(text, Method::Auto, 0), "missed"));
    assert!(warns(&run(text, Method::Smc, 0), "still drifting"));
}

#[test]
fn a_rare_outcome_between_likely_ones_is_noticed() {
    let text = "k <~ categorical([1, 1e-8, 2])\nobserve(normal([0, 6, 0.1][k], 1), 6.2)\nreturn k";
    assert!(warns(&run(text, Method::Auto, 0), "missed"));
    crate::assert_measure("k <~ categorical([1, 0.001, 0, 3])\nreturn k", 1.0, &[9.001 / 4.001]);
}

#[test]
fn auto_has_smc_weigh_tails_that_chains_seldom_reach() {
    let text = "m <~ normal(0, 1)\nobserve(normal(m, 0.001), 1)\nt <~ cauchy(m, 1)\nreturn t * t";
    let summary = run(text, Method::Auto, 0);
    assert!(summary.notes[0].ends_with("seldom reached the tails"), "{summary}");
}

#[test]
fn modes_on_the_edge_of_the_support_are_weighed() {
    // The climbs meet the edge long before `y` is at its best.
    let text = "x <~ normal(0.1, 1)\ny <~ normal(0, 10)\nobserve(normal(y, 0.1), 3)\n\
                let true = x * x < 4\nfactor(exp(1500 * (x * x - 4)))\nreturn x > 0";
    assert!(warns(&run(text, Method::Nuts, 400), "separate modes"));
    let summary = run(text, Method::Auto, 30_000);
    assert_eq!((summary.method, &summary.warnings[..]), (Method::Smc, &[][..]));
    assert_means(&summary, &[1.0 / (1.0 + (-0.4f64).exp())]);
}

#[test]
fn one_mode_on_an_edge_is_not_taken_for_several() {
    let text = "x <~ normal(0, 1)\ny <~ normal(0, 1)\nlet true = x * x + y * y < 1\n\
                observe(normal(x + y, 0.5), 3)\nreturn x - y";
    assert!(!warns(&run(text, Method::Nuts, 400), "separate modes"));
}

#[test]
fn modes_are_still_counted_once_a_draw_is_centred() {
    let text =
        "a <~ student_t(30, -2, 5)\nv <~ normal(abs(a), 1)\nobserve(normal(v, 0.1), 8)\nreturn a";
    assert!(warns(&run(text, Method::Nuts, 400), "separate modes"));
}

#[test]
fn a_very_narrow_parameter_does_not_hide_the_modes_of_another() {
    let text = "a <~ cauchy(0, 1)\nb <~ normal(-2, 10)\nobserve(normal(a, 1e-12), 4.1)\n\
                observe(normal(b * b, 1), 82)\nreturn b";
    assert!(warns(&run(text, Method::Nuts, 400), "separate modes"));
}

#[test]
fn a_mode_far_from_the_origin_is_found_among_many_unknowns() {
    let text = "a <~ normal(-3, 10)\nobserve(logistic(abs(a), 0.2), 4)\n\
                _ <~ plate _ of 40: do { v <~ logistic(0, 1); observe(logistic(v, 1), 0) }\nreturn a";
    assert!(warns(&run(text, Method::Nuts, 400), "separate modes"));
}

#[test]
fn an_arm_that_opens_with_the_data_is_sampled_beside_one_that_draws_first() {
    // Both arms have the same mass, which the first weighs only after its draw.
    let rows = "_ <~ plate _ of 9: observe(logistic(m, 2), 1)";
    let text = format!(
        "do {{ m <~ uniform(0.999999, 1.000001); {rows}; return 1 }} <|> do {{ m = 1; {rows}; return 0 }}"
    );
    let summary = run(&text, Method::Importance, 0);
    assert_means(&summary, &[0.5]);
    super::assert_evidence(&summary, 2f64.ln() + 9.0 * 0.125f64.ln());
}
