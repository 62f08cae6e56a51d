//! Mass that no slope leads to: spikes, choices that fit only elsewhere, plateaus and funnels.

use hkc::{Data, Method, Model, Options, Summary};

use super::{assert_means, run, warns};

/// With its finite choices summed out, which [`run`] leaves as draws.
fn run_simplified(text: &str, method: Method, samples: u64) -> Summary {
    let options = Options::new().method(method).samples(samples).seed(1);
    Model::new(text).unwrap().sampler(&Data::new()).unwrap().summarize(&options).unwrap()
}

/// The spike has nearly all of the mass, at `a = ±0.5`.
const SPIKE: &str = "a <~ normal(0.1, 1)\nb <~ bernoulli(0.5)\n\
    _ <~ plate _ of 4: observe(normal(a * a, if b: 1e-12 else: 10), 0.25)\nreturn a";

#[test]
fn the_spike_of_a_choice_is_noticed() {
    for method in [Method::Auto, Method::Smc] {
        assert!(warns(&run(SPIKE, method, 4000), "missed"));
        assert!(warns(&run_simplified(SPIKE, method, 4000), "missed"));
    }
    assert!(warns(&run_simplified(SPIKE, Method::Nuts, 400), "at least 2 separate modes"));
}

#[test]
fn a_spike_is_sampled_if_it_is_the_only_mode() {
    let text = "a <~ normal(0, 1)\nys = [1.5, 0.3, 0.3, -2, 0.3, 4, 0.3, 1, 0.3]\n\
        noise = fn v bool: if v: 1e-9 else: 5\n\
        _ <~ plate i of 9: observe(do { v <~ bernoulli(0.5); normal(a, noise(v)) }, ys[i])\n\
        return (a - 0.3) * 1e9";
    let summary = run_simplified(text, Method::Auto, 0);
    assert_eq!((summary.method, &summary.warnings[..]), (Method::Nuts, &[][..]));
    assert_means(&summary, &[0.0]);
}

#[test]
fn a_spike_is_noticed_in_any_mixture() {
    let mixtures = [
        "factor(exp(-0.5 * ((a - 1) / 1e-10) ^ 2) / 1e-10 + 1)",
        "observe(normal(tanh(a), 1e-10) <|> uniform(-3, 3), 0.5)",
        // A ridge, which runs across the axes.
        "c <~ cauchy(0, 1)\nobserve(laplace(a + c, 1e-12) <|> normal(a, 10), 0.7)",
        // No gradient.
        "n <~ poisson(3)\nobserve(laplace(a + n, 1e-12) <|> normal(a, 10), 3.3)",
    ];
    for mixture in mixtures {
        let summary =
            run_simplified(&format!("a <~ normal(0, 1)\n{mixture}\nreturn a"), Method::Auto, 8000);
        assert!(warns(&summary, "missed"), "{mixture}\n{summary}");
    }
}

#[test]
fn a_spike_that_is_conjugate_is_weighed() {
    let text = "a <~ normal(0, 1)\nc <~ cauchy(0, 1)\n\
                observe(normal(a + c, 1e-12) <|> normal(a, 10), 0.7)\nreturn a";
    let summary = run_simplified(text, Method::Auto, 8000);
    // By quadrature over `a`.
    assert_means(&summary, &[0.267_117]);
    super::assert_evidence(&summary, -1.488_507);
}

#[test]
fn a_spike_with_no_mass_raises_no_alarm() {
    let text = "a <~ normal(0, 1)\nb <~ bernoulli(1e-9)\n\
                observe(normal(a, if b: 1e-12 else: 1), 1)\nc <~ cauchy(a, 1)\nreturn c < a";
    for method in [Method::Auto, Method::Smc, Method::Nuts] {
        let summary = run_simplified(text, method, 4000);
        assert_eq!(summary.warnings, [""; 0]);
        assert_means(&summary, &[0.5]);
    }
    assert_eq!(run(text, Method::Smc, 4000).warnings, [""; 0]);
}

#[test]
fn a_rare_choice_that_fits_only_once_a_scale_has_moved_is_noticed() {
    let model = |choice: &str| {
        format!(
            "k <~ {choice}\ns <~ lognormal(0, 3)\n_ <~ plate i of 30: \
             observe(student_t(9, if k == 1: 50 else: 0, s), 50 + 0.01 * sin(i))\nreturn k"
        )
    };
    for choice in ["categorical([1, 1e-9, 2])", "poisson(1e-9)"] {
        let summary = run(&model(choice), Method::Smc, 4000);
        assert!(warns(&summary, "one outcome of a discrete choice"), "{summary}");
    }
    // Here no data could outweigh the prior.
    assert_eq!(run(&model("categorical([1, 0, 2])"), Method::Smc, 4000).warnings, [""; 0]);
}

#[test]
fn nuts_notices_a_plateau() {
    let plateaus = [
        "b <~ normal(0, 1e5)\nfactor(exp(-min(0.5 * b * b, 16)))",
        // Only a line along `a = b` stays on it.
        "a <~ normal(0, 1e4)\nb <~ normal(0, 1e4)\nobserve(student_t(9, a - b, 0.1), 0)\n\
         factor(exp(-min(0.5 * b * b, 14)))",
    ];
    for plateau in plateaus {
        let summary = run(&format!("{plateau}\nreturn b"), Method::Nuts, 1000);
        assert!(warns(&summary, "plateau"), "{summary}");
    }
    let heavy_tail = "b <~ normal(0, 1e5)\nobserve(student_t(3, b, 1), 0)\nreturn b";
    assert!(!warns(&run(heavy_tail, Method::Nuts, 1000), "plateau"));
}

#[test]
fn auto_does_not_trade_a_peak_for_its_plateau() {
    // The peak has a third of the mass, and SMC sees only the plateau.
    let text = "b <~ normal(0, 1e5)\nobserve(normal(tanh(b), 0.2), 0)\nreturn b";
    assert!(warns(&run(text, Method::Auto, 0), "plateau"));
}

#[test]
fn a_short_run_of_smc_notices_a_funnel() {
    // Two of the intervals meet at 0, so the scale can shrink to nothing there.
    let text = "m <~ normal(0, 1)\nb <~ uniform(-60, 0)\nys = [0, -1, 0, 0, 0, -1, 0, 0]\n\
        _ <~ plate i of 8: observe(do { v <~ normal(m, exp(b)); return floor(v) }, ys[i])\nreturn b";
    assert!(warns(&run(text, Method::Smc, 4000), "funnel"));
}

#[test]
fn a_component_that_is_zero_at_the_mode_is_still_followed() {
    // Below 1.9 the sharp component underflows. Its peak, at 2, has about half of the mass.
    let text = "a <~ lognormal(0, 3)\nk <~ bernoulli(1e-4)\nobserve(normal(log(a), 1), -2)\n\
                _ <~ plate _ of 2: observe(weibull(a, if k: 20000 else: 0.5), 2)\nreturn k";
    let summary = run_simplified(text, Method::Nuts, 400);
    assert!(warns(&summary, "separate modes"), "{summary}");
}

#[test]
fn a_slight_mode_that_decides_an_sd_is_not_lost_in_silence() {
    // The mode at 1.5 has e⁻⁸ of the mass, and SMC has 2,048 particles.
    let text = "a <~ normal(-8 / 3, 1)\nobserve(laplace(a * a, 1e-10), 2.25)\nreturn a";
    let summary = run(text, Method::Auto, 4000);
    assert!(warns(&summary, "very different values of `a`") || summary["a"].sd > 0.01, "{summary}");
}

#[test]
fn a_component_that_is_a_product_over_rows_is_followed() {
    // A third of the mass has the shape 200, in a narrow peak near `a = 2.1`.
    let text = "a <~ half_cauchy(1000)\nk <~ categorical([1, 2])\n\
        row = normalize(do { v <~ weibull(a, [200, 1.5][k]); let true = v > 2.138; return v })\n\
        _ <~ plate i of 6: observe(row, 2.1395 + 0.0001 * i)\nreturn k";
    let summary = run_simplified(text, Method::Nuts, 400);
    assert!(warns(&summary, "separate modes"), "{summary}");
}

#[test]
fn the_error_of_the_evidence_covers_a_long_way_from_the_prior() {
    // The data is 40 sd out, which few particles take many steps to reach.
    let text = "a <~ normal(0, 1)\nb <~ normal(0, 1)\nobserve(normal(a + b, 0.1), 57)\nreturn a";
    let exact = -0.5 * (57.0 * 57.0 / 2.01 + (std::f64::consts::TAU * 2.01).ln());
    let [few, more] = [4000, 40000].map(|samples| {
        let summary = run(text, Method::Smc, samples);
        let (found, error) = summary.log_evidence.zip(summary.log_evidence_se).unwrap();
        assert!((found - exact).abs() < 3.0 * error, "{found} ± {error}, not {exact}");
        error
    });
    // The allowance for bias falls as the particles grow in number.
    assert!(more < 1.0 && few < 3.0 * more, "{few}, then {more}");
}
