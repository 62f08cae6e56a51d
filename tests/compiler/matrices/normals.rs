//! Multivariate normals and correlation matrices: their gradients, and their posteriors by each method.

use hkc::{Method, Model, Options, Summary};

use crate::data;
use crate::gradients::agrees_with_differences;

#[test]
fn each_family_has_a_gradient_as_a_prior_and_as_a_likelihood() {
    for (size, n) in [("2", 2), ("3", 3), ("size(short)", 11)] {
        let text = format!(
            "fn short array(real):
               n = {size}
               eta <~ gamma(3, 1)
               r <~ lkj(n, eta)
               l <~ lkj_cholesky(n, eta)
               s <~ lognormal(fill(n, 0), 1)
               m <~ multi_normal(s, diagonal(s) @ r @ diagonal(s))
               b <~ plate _ of 7: multi_normal_cholesky(m, diagonal(s) @ l)
               plate j of 7: observe(multi_normal(b[j], r + identity(n)), short[:n] * j)
               observe(lkj(n, 2 * eta), r)
               observe(lkj_cholesky(n, 2 * eta), l)
               return m"
        );
        assert_eq!(agrees_with_differences(&text), 1 + n * (n - 1) + 9 * n);
    }
}

fn fit(text: &str, simplifies: bool, method: Method, samples: u64) -> Summary {
    let model = Model::new(text).unwrap_or_else(|error| panic!("{error}"));
    let model = if simplifies { model } else { model.without_simplifying() };
    let options = Options::new().method(method).samples(samples).seed(1);
    let summary = model.sampler(&data()).and_then(|sampler| sampler.summarize(&options));
    summary.unwrap_or_else(|error| panic!("{error}"))
}

#[track_caller]
fn assert_agree(text: &str, a: &Summary, b: &Summary) {
    for (a, b) in a.quantities.iter().zip(&b.quantities) {
        assert!((a.mean - b.mean).abs() < 5.0 * a.mcse.hypot(b.mcse), "{text}\n{a:?}\n{b:?}");
        assert!((a.sd / b.sd - 1.0).abs() < 0.15, "{text}\n{a:?}\n{b:?}");
    }
}

#[test]
fn conjugate_draws_are_exact_and_agree_with_nuts() {
    let models = [
        "m <~ multi_normal(fill(4, 1), 4 * s)
           observe(multi_normal(m, s), design)",
        "m <~ normal(fill(4, 1), 3)
           observe(multi_normal_cholesky(2 * m - 1, cholesky(s)), design)",
        "m <~ multi_normal(fill(4, 1), s)
           observe(normal(design @ m + 1, 2), y[:40])",
        "top <~ normal(0, 2)
           m <~ multi_normal(fill(4, top), s)
           _ <~ plate i of 40: if hit[i]: observe(normal(m[mod(i, 4)], 1), y[i]) else: return 0.0",
        "first <~ multi_normal(fill(4, 1), s)
           m <~ plate _ of 4: normal(0, 1)
           observe(multi_normal(cumsum(first) + m, s), design[3])",
    ];
    for model in models {
        let text = format!(
            "fn design array(array(real)), y array(real), hit array(bool):
           s = transpose(design) @ design / 40 + identity(4)
           {model}
           return m"
        );
        let exact = fit(&text, true, Method::Importance, 20_000);
        assert!(exact.ess > Some(19_999.0), "{text}\nhas an ESS of {:?}", exact.ess);
        assert_agree(&text, &exact, &fit(&text, false, Method::Nuts, 4_000));
    }
}

#[test]
fn simplifying_keeps_the_evidence_and_any_other_weights() {
    const X: &str = "multi_normal([1, -1], s)";
    for (prior, weights, is_exact) in [
        (X, "observe(multi_normal(x, s), rows)", true),
        (X, "observe(normal(rows @ x, 2), [1, 2, 0])", true),
        (X, "observe(normal(x[1], 2), rows[0])", true),
        (X, "observe(normal(1, 2), sum(x))", true),
        ("normal([1, -1], [1, 2])", "observe(multi_normal(3 - x, s), rows[1])", true),
        ("normal(1, 2)", "observe(multi_normal([x, 2 * x], s), rows)", true),
        (X, "observe(normal(x[0] ^ 2, 1), 1)", false),
        (X, "observe(normal(x[0], exp(x[1] / 4)), 1)", false),
        (X, "observe(normal(x[0], 1), 1); factor(sigmoid(x[1]))", false),
        (X, "observe(normal(x[1], 1), 1); let true = 0 < x[0]", false),
    ] {
        let text = format!(
            "do {{ s = [[2, 0.6], [0.6, 1]]; rows = [[1, 0.5], [-1, 2], [0, 0.3]]; \
             x <~ {prior}; {weights}; return x }}"
        );
        let [after, before] = [true, false].map(|it| fit(&text, it, Method::Importance, 200_000));
        assert_agree(&text, &after, &before);
        let gap = after.log_evidence.unwrap() - before.log_evidence.unwrap();
        let error = after.log_evidence_se.unwrap().hypot(before.log_evidence_se.unwrap());
        assert!(gap.abs() < 5.0 * error && error < 0.02, "{text}\n{gap} ± {error}");
        assert_eq!(after.ess > Some(199_999.0), is_exact, "{text}");
    }
}

#[test]
fn precise_data_on_collinear_columns_leaves_the_prior_across_them() {
    let text = "b <~ multi_normal([0, 0], 1e6 * identity(2))
plate i of 100: observe(multi_normal([b[0] + b[1]], [[1e-12]]), [3 + 1e-6 * cos(pi * i)])
return (b[0] + b[1], b[0] - b[1])";
    let found = fit(text, true, Method::Importance, 20_000).quantities;
    for (quantity, [mean, sd]) in found.iter().zip([[3.0, 1e-7], [0.0, 2e6f64.sqrt()]]) {
        assert!((quantity.mean - mean).abs() < 0.04 * sd, "{quantity:?}");
        assert!((quantity.sd / sd - 1.0).abs() < 0.03, "{quantity:?}");
    }
}

#[test]
fn so_does_noise_that_is_tiny_and_unknown() {
    let text = "do { s <~ uniform(1e-9, 2e-9); x <~ multi_normal([0, 0], [[2, 0.6], [0.6, 1]]); \
        observe(normal(x[0] + x[1], s), 3); return x[0] }";
    for method in [Method::Importance, Method::Nuts] {
        let x = &fit(text, true, method, 4_000).quantities[0];
        assert!((x.mean - 13.0 / 7.0).abs() < 5.0 * x.mcse && x.mcse < 0.03, "{x:?}");
    }
}

#[test]
fn a_latent_process_is_integrated_out_and_every_method_agrees() {
    let model = |rest: &str| {
        format!(
            "fn short array(real):
               width <~ lognormal(0, 0.5)
               noise <~ lognormal(0, 0.5)
               k = array i of size(short): exp(-abs(range(size(short)) - i) / width)
               {rest}
               return (width, noise)"
        )
    };
    let latent =
        model("f <~ multi_normal(0 * short, k)\n               observe(normal(f, noise), short)");
    let marginal =
        model("observe(multi_normal(0 * short, k + noise ^ 2 * identity(size(k))), short)");
    let wanted = fit(&marginal, true, Method::Importance, 20_000);
    let [first, second] = [&latent, &marginal].map(|text| {
        let mut sampler = Model::new(text).unwrap().sampler(&data()).unwrap();
        sampler.log_density(&[0.3, -0.4], &mut [0.0; 2]).unwrap()
    });
    assert!((first - second).abs() < 1e-10, "{first} and {second}");
    for (simplifies, method) in [(true, Method::Nuts), (false, Method::Nuts), (true, Method::Smc)] {
        assert_agree(&latent, &wanted, &fit(&latent, simplifies, method, 4_000));
    }
}
