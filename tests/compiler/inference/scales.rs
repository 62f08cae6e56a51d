//! Posteriors that are very narrow.

use hkc::Method;

use super::{assert_evidence, assert_means, run, warns};

#[test]
fn a_posterior_with_an_sd_of_1e_minus_12_mixes_as_well_as_any() {
    let text = "x <~ normal(0, 1)\ny <~ normal(0, 1)\nrate <~ exponential(1)\n\
                observe(normal(x, 1e-12), 0.5)\nobserve(normal(y, 1), 0.5)\n\
                observe(normal(rate, 1e-12), 2)\nreturn (x, y, rate)";
    for (method, samples) in [(Method::Nuts, 0), (Method::Smc, 50_000)] {
        let summary = run(text, method, samples);
        assert_eq!(summary.warnings, [""; 0]);
        assert_means(&summary, &[0.5, 0.25, 2.0]);
        assert!(summary.ess.unwrap() > 1500.0 && (summary["x"].sd / 1e-12 - 1.0).abs() < 0.1);
        assert!(summary.quantities.iter().all(|quantity| quantity.presence.is_none()));
    }
}

#[test]
fn smc_follows_a_heavy_tail_into_its_core_or_says_that_it_lagged() {
    let text =
        |scale| format!("x <~ normal(0, 1)\nobserve(student_t(5, x, {scale}), 0.5)\nreturn x");
    let summary = run(&text("1e-3"), Method::Smc, 0);
    assert_evidence(&summary, -0.125 - 0.5 * std::f64::consts::TAU.ln());
    let summary = run(&text("1e-12"), Method::Smc, 0);
    assert_means(&summary, &[0.5]);
    assert!(warns(&summary, "evidence"), "{summary}");
}

#[test]
fn nuts_moves_on_a_log_density_that_is_straight() {
    // The posterior is exponential, up to an edge that no bound on `x` shows.
    let text = "x <~ lebesgue(-∞, ∞)\nlet true = x + x ^ 3 < 2\nfactor(exp(1000 * x))\nreturn x";
    assert_means(&run(text, Method::Nuts, 8000), &[0.999]);
}

#[test]
fn a_scalar_is_always_present() {
    let summary =
        run("x <~ normal(0, 1)\nobserve(normal(x, 1), 1)\nreturn x", Method::Smc, 400_000);
    assert_eq!(summary["x"].presence, None);
}

#[test]
fn trajectories_of_the_greatest_depth_carry_a_warning() {
    // On a thin shell, about a fifth of them do, whatever the seed.
    let text = "x <~ normal(fill(3, 0), 1)\nobserve(normal(sum(x ^ 2), 0.0001), 1)\nreturn x";
    assert!(warns(&run(text, Method::Nuts, 800), "greatest depth"));
}
