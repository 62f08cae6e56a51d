//! What is particular to a few families: observing counts, replaying an angle, and invalid parameters.

use hkc::{Data, Method, Model, Options, Summary};

fn run(text: &str) -> Result<Summary, String> {
    let model = Model::new(text).map_err(|error| error.to_string())?;
    let options = Options::new().method(Method::Importance).samples(20_000).seed(1);
    let summary = model.sampler(&Data::new()).and_then(|sampler| sampler.summarize(&options));
    summary.map_err(|error| error.to_string())
}

#[test]
fn observed_counts_reject_no_samples() {
    for (model, evidence, mean) in [
        ("observe(multinomial(4, p), [1, 3])", 0.2, 1.0 / 3.0),
        ("k = 1; observe(multinomial(4, p), [k, 4 - k])", 0.2, 1.0 / 3.0),
        ("observe(do { y <~ multinomial(4, p); return y }, [1, 3])", 0.2, 1.0 / 3.0),
        ("observe(plate _ of 2: multinomial(2, p), [[1, 1], [2, 0]])", 0.1, 2.0 / 3.0),
    ] {
        let text = format!("do {{ p <~ dirichlet([1, 1]); {model}; return p[0] }}");
        let summary = run(&text).unwrap();
        assert!((summary.log_evidence.unwrap() - f64::ln(evidence)).abs() < 1e-12, "{model}");
        let share = &summary.quantities[0];
        assert!((share.mean - mean).abs() < 5.0 * share.mcse, "{model}");
    }
}

#[test]
fn one_count_can_be_observed() {
    let joint = "do { y <~ multinomial(4, [1, 2, 1]); return (y[0], y[1]) }";
    let summary = run(&format!("disint({joint})(1)")).unwrap();
    assert!((summary.log_evidence.unwrap() - f64::ln(27.0 / 64.0)).abs() < 1e-12);
    assert!((summary.quantities[0].mean - 2.0).abs() < 5.0 * summary.quantities[0].mcse);
}

#[test]
fn counts_that_cannot_be_have_no_mass() {
    for counts in ["[1, 2]", "[5, -1]"] {
        let text = format!(
            "do {{ c <~ bernoulli(0.5); \
            _ <~ (if c: do {{ observe(multinomial(4, [1, 1]), {counts}); return () }} else: return ()); return c }}"
        );
        assert_eq!(run(&text).unwrap().quantities[0].mean, 0.0);
    }
}

#[test]
fn faults_name_their_cause() {
    let sizes = "`multinomial` has 3 weights, but is given 2 counts";
    for (model, message) in [
        ("observe(multinomial(4, [1, 2, 3]), [1, 3])", sizes),
        (
            "p <~ dirichlet([1, 2, 3]); observe(do { y <~ multinomial(4, p); return y }, [1, 3])",
            sizes,
        ),
        (
            "a <~ normal(0, 1); observe(do { y <~ multinomial(4, softmax([a, 0, 1])); return y }, [1, 3])",
            sizes,
        ),
        ("multinomial(4, [0, 0])", "the weights of `multinomial` must have a positive"),
        ("a <~ normal(0, 1); ordered_logistic(0, [0, a])", "in ascending order"),
        ("observe(ordered_logistic(0, [2, 1]), 0)", "in ascending order"),
        ("geometric(0)", "must be above 0 and at most 1, but is 0"),
        ("discrete_uniform(3, 2)", "must come lower first, but are 3 and 2"),
        ("chi_squared(0)", "the nu of `chi_squared` must be positive"),
        ("beta_binomial(3, 0, 1)", "the a of `beta_binomial` must be positive"),
        ("von_mises(0, ∞)", "the concentration of `von_mises` must be finite"),
    ] {
        let found = run(&format!("do {{ {model} }}")).unwrap_err();
        assert!(found.contains(message), "{model}\n{found}");
    }
}

/// SMC makes the draw from one normal coordinate, and not by rejection. A factor of `exp(c cos x)`
/// adds `c` to the concentration.
#[test]
fn a_von_mises_draw_can_be_replayed() {
    let text = "do { x <~ von_mises(0, 0.5); factor exp(1.5 * cos(x)); return (cos(x), x) }";
    let options = Options::new().method(Method::Smc).samples(8_000).seed(1);
    let summary = crate::sampler(text).summarize(&options).unwrap();
    let ratio_of_bessels = f64::ln(2.279_585_302_336_067 / 1.063_483_370_741_324);
    let gap = summary.log_evidence.unwrap() - ratio_of_bessels;
    assert!(gap.abs() < 5.0 * summary.log_evidence_se.unwrap());
    for (quantity, mean) in summary.quantities.iter().zip([0.697_774_657_964_008, 0.0]) {
        assert!((quantity.mean - mean).abs() < 5.0 * quantity.mcse, "{}", quantity.name);
    }
}
