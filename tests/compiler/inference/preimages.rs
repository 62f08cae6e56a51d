//! Coarsely observed rows and truncated posteriors, by every method.

use hkc::{Data, Method, Model, Options};

fn below(z: f64) -> f64 {
    libm::erfc(-z / 2_f64.sqrt()) / 2.0
}

/// Each method finds the mean of the first result, whose density is this one between two points.
#[track_caller]
fn assert_mean(text: &str, data: &Data, [lo, hi]: [f64; 2], density: impl Fn(f64) -> f64) {
    let grid = || (0..4000).map(|step| lo + (hi - lo) * (f64::from(step) + 0.5) / 4000.0);
    let mass: f64 = grid().map(&density).sum();
    let mean = grid().map(|x| x * density(x)).sum::<f64>() / mass;
    let sampler = Model::new(text).unwrap().sampler(data).unwrap();
    for (method, samples) in [(Method::Importance, 4000), (Method::Nuts, 1000), (Method::Smc, 1000)]
    {
        let summary = sampler.summarize(&Options::new().method(method).samples(samples).seed(1));
        let summary = summary.unwrap_or_else(|error| panic!("{text}\n{error}"));
        let found = &summary.quantities[0];
        assert!((found.mean - mean).abs() < 5.0 * found.mcse, "not {mean}: {text}\n{summary:?}");
        assert!(found.mcse < 0.15 * found.sd, "{text}\n{summary:?}");
    }
}

#[test]
fn cut_points_may_be_unknowns() {
    let text = "fn levels array(nat): fn steps array(real):
        s <~ normal(0, 1)
        cuts = steps * exp(s)
        _ <~ plate i of size(levels):
          z <~ normal(0, 1)
          observe(return summate k from 0 to size(cuts): if z > cuts[k]: 1 else: 0, levels[i])
        return s";
    let (levels, edges) = ([0_u64, 1, 1, 2, 3, 1, 2, 1], [-1e9, -1.0, 0.5, 1.0, 1e9]);
    let data = Data::new().set("levels", levels.to_vec()).set("steps", edges[1..4].to_vec());
    assert_mean(text, &data, [-4.0, 4.0], |s| {
        let edge = |level: u64| below(edges[level as usize] * s.exp());
        (-s * s / 2.0).exp() * levels.iter().map(|&k| edge(k + 1) - edge(k)).product::<f64>()
    });
}

#[test]
fn a_latent_value_is_drawn_in_its_cell() {
    let text = "
        m <~ normal(0, 1)
        z <~ normal(m, 1)
        let true = min(floor(abs(z)), 2) == 1
        return z ^ 2";
    assert_mean(text, &Data::new(), [1.0, 4.0], |square| (-square / 4.0).exp() / square.sqrt());
}

#[test]
fn a_posterior_is_truncated_far_in_its_tail() {
    let text = "fn floors array(real):
        x <~ gamma(2, 1)
        _ <~ observe(poisson(40 * x), 2)
        _ <~ plate i of size(floors): do { let true = floors[i] < sqrt(x); return () }
        return x";
    let data = Data::new().set("floors", vec![0.5, 2.0, 1.0]);
    assert_mean(text, &data, [4.0, 4.5], |x| x.powi(3) * (-41.0 * x).exp());
}

#[test]
fn a_count_is_drawn_in_a_cell_without_an_end() {
    // Each family has a mean of 4, and these chances of 0 and of 1.
    for (family, zero, one) in [
        ("poisson(4)", (-4_f64).exp(), 4.0 * (-4_f64).exp()),
        ("negative_binomial(4, 1)", 0.2, 0.16),
        ("geometric(0.2)", 0.2, 0.16),
        ("binomial(40, 0.1)", 0.9_f64.powi(40), 4.0 * 0.9_f64.powi(39)),
        ("discrete_uniform(0, 8)", 1.0 / 9.0, 1.0 / 9.0),
    ] {
        let text =
            format!("plate _ of 1: do {{ k <~ {family}; let true = min(k, 2) == 2; return k }}");
        let options = Options::new().method(Method::Importance).samples(2000).seed(1);
        let sampler = Model::new(&text).unwrap().sampler(&Data::new()).unwrap();
        let summary = sampler.summarize(&options).unwrap();
        let (found, mean) = (&summary.quantities[0], (4.0 - one) / (1.0 - zero - one));
        assert!((found.mean - mean).abs() < 5.0 * found.mcse, "not {mean}: {text}\n{summary:?}");
    }
}
