//! An error counts where the posterior has mass, and nowhere else.

use hkc::{Data, Method, Model, Options};

use super::{assert_evidence, assert_means, attempt, bell, mean_of, run, warns};

const METHODS: [(Method, u64); 4] =
    [(Method::Auto, 0), (Method::Importance, 50_000), (Method::Nuts, 0), (Method::Smc, 10_000)];

#[track_caller]
fn assert_fails(text: &str, (method, samples): (Method, u64), words: &[&str]) {
    let error = match attempt(text, method, samples) {
        Ok(summary) => panic!("{method:?} ran\n{text}\n{summary}"),
        Err(error) => error.to_string(),
    };
    assert!(words.iter().all(|word| error.contains(word)), "{method:?}\n{text}\n{error}");
}

#[test]
fn an_error_where_the_posterior_has_mass_names_its_line_by_every_method() {
    let models = [
        // With no weights, and with weights that do not need the number at fault.
        "k <~ poisson(3)\nj = k\nreturn [1, 2, 3][j]",
        "x <~ normal(0, 1)\nobserve(normal(x, 1), 0)\nnormal(0, real2prob(x))",
        // The samples that fail have no weight, but their neighbours do.
        "a <~ normal(1, 1)\nb = a\nobserve(normal(sqrt(b), 1), 1)",
        // The gradient kernel has no check here.
        "a <~ normal(0, 1)\nplate i of 10:\n  factor(exp(asin(a * i / 5)))",
        // A whole mode fails, beyond a valley or a gap.
        "x <~ normal(0, 2)\nobserve(normal(x * x, 0.01), 4)\nnormal(0, real2prob(x))",
        "x <~ normal(0, 1)\nlet true = abs(x) > 0.5\nnormal(0, real2prob(x))",
        // In code that runs lane by lane.
        "n <~ poisson(2)\nreturn summate i from 0 to n:\n  [1, 2, 3][i]",
    ];
    for text in models {
        METHODS.into_iter().for_each(|method| assert_fails(text, method, &["model:3:"]));
    }
}

#[test]
fn a_rare_error_is_still_an_error() {
    let text = "k <~ poisson(0.1)\nreturn [1, 2, 3][k]";
    assert_fails(text, (Method::Importance, 100_000), &["index 3", "model:2:"]);
}

#[test]
fn a_discrete_choice_that_fails_is_an_error_or_a_warning() {
    let text = |seen: u32| {
        format!("k <~ poisson(2)\nobserve(normal([1, 2, 3][k], 0.1), {seen})\nreturn k")
    };
    for method in [(Method::Importance, 20_000), (Method::Smc, 10_000)] {
        assert_fails(&text(3), method, &["out of range", "model:2:"]);
        assert!(warns(&run(&text(1), method.0, method.1), "out of range"));
    }
}

#[test]
fn invalid_values_that_only_the_prior_reaches_are_left_out_with_a_warning() {
    let text = "a <~ normal(2, 1)\nobserve(normal(log(a), 0.1), 1)\nreturn a";
    let mean = mean_of(|a| bell(a, 2.0, 1.0) * bell(a.ln(), 1.0, 0.1), 0.0, 8.0);
    for (method, samples) in METHODS {
        let summary = run(text, method, samples);
        assert_means(&summary, &[mean]);
        assert!(
            warns(&summary, "treated as impossible") && warns(&summary, "model:2:"),
            "{summary}"
        );
    }
}

#[test]
fn overflows_that_only_the_prior_reaches_are_left_out_with_a_note() {
    // The rate is gamma(3, 1), and the evidence is 1 / 3.
    let text = "x <~ lebesgue(-∞, ∞)\nobserve(poisson(exp(x)), 3)\npoisson(exp(x))";
    for (method, samples) in METHODS {
        let summary = run(text, method, samples);
        assert_means(&summary, &[3.0]);
        if method != Method::Nuts {
            assert_eq!(summary.warnings, [""; 0]);
            assert_evidence(&summary, -3f64.ln());
            assert!(summary.notes.iter().any(|note| note.contains("narrower priors")), "{summary}");
        }
    }
}

#[test]
fn a_latent_count_may_overflow_before_its_weight_is_known() {
    let text = "a <~ normal(0, 20)\nk <~ poisson(exp(a))\nobserve(normal(k, 0.1), 4)\nreturn a";
    let mean = mean_of(|a| bell(a, 0.0, 20.0) * (4.0 * a - a.exp()).exp(), -5.0, 5.0);
    for method in [Method::Auto, Method::Importance, Method::Smc] {
        assert_means(&run(text, method, 0), &[mean]);
    }
}

#[test]
fn a_lane_that_fails_alone_spoils_no_other() {
    let text = "a <~ normal(0, 1)\nn = floor(real2prob(abs(a)) * 2)\n\
                observe(normal(a, 0.05), 0.75)\nreturn summate i from 0 to n: [a, 2, 3][i]";
    assert_means(&run(text, Method::Importance, 0), &[0.75 / 1.0025]);
}

#[test]
fn a_result_that_is_not_a_number_counts_where_the_posterior_has_mass() {
    let text = |seen| format!("x <~ normal(0, 1)\nobserve(normal(x, 0.1), {seen})\nreturn asin(x)");
    let summary = run(&text(0), Method::Importance, 0);
    assert_means(&summary, &[0.0]);
    assert!(summary.quantities[0].presence.is_none() && summary.notes[0].contains("no number"));
    METHODS.into_iter().for_each(|method| assert_fails(&text(1), method, &["not a number"]));
}

#[test]
fn an_overflow_where_the_posterior_has_mass_comes_with_advice() {
    for method in METHODS {
        let words = ["overflow", "model:2:", "narrow the prior"];
        assert_fails("a <~ normal(0, 20)\npoisson(exp(a))", method, &words);
    }
}

#[test]
fn a_proposal_that_rounds_onto_a_bound_is_no_error() {
    let text = "rho <~ uniform(-1, 1)\nm <~ normal(0, 2)\nobserve(normal(m * m, 0.001), 4)\n\
                observe(normal(rho, sqrt(1 - rho ^ 2)), 0.2)\nreturn rho";
    let summary = run(text, Method::Smc, 30_000);
    assert_eq!(summary.warnings, [""; 0]);
    assert_means(&summary, &[mean_of(|rho| bell(0.2, rho, (1.0 - rho * rho).sqrt()), -1.0, 1.0)]);
}

#[test]
fn samples_that_are_handed_out_one_by_one_may_not_fail() {
    let model = Model::new("a <~ normal(2, 1)\nobserve(normal(log(a), 0.1), 1)").unwrap();
    let error = model.sampler(&Data::new()).unwrap().seed(1).draws(1000).unwrap_err();
    assert!(error.to_string().contains("model:2:"), "{error}");
}

#[test]
fn threads_change_nothing_that_is_said_of_failures() {
    let model = Model::new("a <~ normal(3, 1)\nobserve(normal(log(a), 0.1), 1)\nreturn a").unwrap();
    let options = Options::new().method(Method::Importance).samples(200_000).seed(2);
    let [one, three] = [1, 3]
        .map(|threads| model.sampler(&Data::new())?.summarize(&options.threads(threads)))
        .map(Result::unwrap);
    assert!(warns(&one, "of 200,000 samples"));
    assert_eq!((one.quantities, one.warnings), (three.quantities, three.warnings));
}

#[test]
fn auto_shows_the_error_of_its_fallback() {
    // The chains mix badly on the thin curve, and SMC would be too slow.
    let text = "x <~ normal(0, 1)\ny <~ normal(0, 1)\nobserve(normal(y - x * x, 0.0001), 0)\n\
                noise <~ plate _ of 2000: uniform(0, 1)\nreturn (x, noise[0])";
    let summary = run(text, Method::Auto, 4000);
    assert_eq!(summary.method, Method::Nuts);
    assert!(
        warns(&summary, "SMC was tried too, and failed: the model makes 2,002 draws"),
        "{summary}"
    );
}
