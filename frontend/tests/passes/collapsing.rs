//! Conjugate parameters under a branch or a random index are integrated out for each value of the choice.

use std::f64::consts::TAU;

use hkc_frontend::ir::Op;
use hkc_frontend::print;

use crate::{assert_even_weights, assert_exact, assert_still_fails, same_measure};
use crate::{count, data, moments, residual, simplified, varies};

const INPUTS: &str =
    "fn doc array(nat): fn z array(nat): fn w array(nat): fn y array(real): fn at nat:";
const ROWS: &str = "([0, 0, 1, 1, 1, 0], [0, 1, 2, 1, 0, 2], [1, 0, 2, 2, 1, 0], \
                    [0.3, 1.5, -1, 1.1, 0.1, -0.6], 2)";
const DOC: [usize; 6] = [0, 0, 1, 1, 1, 0];
const Z: [usize; 6] = [0, 1, 2, 1, 0, 2];
const W: [usize; 6] = [1, 0, 2, 2, 1, 0];
const Y: [f64; 6] = [0.3, 1.5, -1.0, 1.1, 0.1, -0.6];

/// The chance of some draws from Pólya's urns, which all start with these balls.
fn urns(start: &[f64], urn: &[usize], drawn: &[usize]) -> f64 {
    let mut balls = vec![start.to_vec(); 3];
    let draw = |(&urn, &colour): (&usize, &usize)| {
        let chance = balls[urn][colour] / balls[urn].iter().sum::<f64>();
        balls[urn][colour] += 1.0;
        chance
    };
    urn.iter().zip(drawn).map(draw).product()
}

/// The density of `Y` with unit noise around standard normal means, one row at a time.
fn clusters(labels: &[usize]) -> f64 {
    let mut means = [(0.0, 1.0); 3];
    let see = |(&label, y): (&usize, f64)| {
        let (mean, variance) = means[label];
        let total: f64 = variance + 1.0;
        means[label] = (mean + variance / total * (y - mean), variance / total);
        (-0.5 * (y - mean).powi(2) / total).exp() / (TAU * total).sqrt()
    };
    labels.iter().zip(Y).map(see).product()
}

/// The chance of `W` as Poisson counts with rates from `gamma(2, 1)`, one row at a time.
fn counts(labels: &[usize]) -> f64 {
    let mut rates = [(2.0, 1.0); 3];
    let see = |(&label, count): (&usize, usize)| {
        let (shape, rate): (f64, f64) = rates[label];
        rates[label] = (shape + count as f64, rate + 1.0);
        let rising = (0..count).map(|k| (shape + k as f64) / (k as f64 + 1.0) / (rate + 1.0));
        rising.product::<f64>() * (rate / (rate + 1.0)).powf(shape)
    };
    labels.iter().zip(W).map(see).product()
}

/// The model has even weights, and gives each value from 0 with this mass.
fn assert_masses(model: &str, masses: &[f64]) {
    let simple = simplified(&format!("{INPUTS} do {{ {model} }}"));
    let text = print::program(&simple);
    assert_even_weights(&simple);
    let power =
        |n| masses.iter().zip(0..).map(|(mass, k)| mass * f64::from(k).powi(n)).sum::<f64>();
    for program in [simple, residual(&text)] {
        let found = moments(&program, &data(ROWS)).unwrap();
        for (found, exact) in [found[0], found[1], found[3]].into_iter().zip([0, 1, 2].map(power)) {
            assert!((found / exact - 1.0).abs() < 1e-9, "{text}\n{found} is not {exact}");
        }
    }
}

/// For each label that the third row may have, a third of this mass.
fn by_label(mass: impl Fn(&[usize]) -> f64) -> Vec<f64> {
    (0..3).map(|new| mass(&[&Z[..2], &[new], &Z[3..]].concat()) / 3.0).collect()
}

const NEW: &str = "new <~ categorical([1, 1, 1]); label = fn i nat: if i == at: new else: z[i]";

#[test]
fn a_token_s_topic_given_the_others() {
    let masses = by_label(|z| urns(&[1.0, 2.0, 0.5], &DOC, z) * urns(&[0.5; 3], z, &W));
    let priors = "theta <~ plate _ of 2: dirichlet([1, 2, 0.5]); \
                  phi <~ plate _ of 3: dirichlet([0.5, 0.5, 0.5])";
    let row =
        "observe(categorical(theta[doc[i]]), label(i)); observe(categorical(phi[label(i)]), w[i])";
    assert_masses(
        &format!("{priors}; {NEW}; plate i of size(w): do {{ {row} }}; return new"),
        &masses,
    );
    let apart = "plate i of size(w): (if i == at: return 0 else: do { \
                   observe(categorical(theta[doc[i]]), z[i]); observe(categorical(phi[z[i]]), w[i]) }); \
                 new <~ categorical(theta[doc[at]]); observe(categorical(phi[new]), w[at]); factor 1 / 3";
    assert_masses(&format!("{priors}; {apart}; return new"), &masses);
}

#[test]
fn a_broken_stick_is_a_dirichlet() {
    let masses = by_label(|z| urns(&[1.0, 2.0, 0.5], &[0; 6], z));
    let model = |shapes: &str, piece: &str| {
        format!(
            "a = [1, 2, 0.5]; n = size(y) - 3; later = fn i nat: summate j from i + 1 to int2nat(n): a[j]; \
             x <~ plate i of int2nat(n - 1): beta({shapes}); theta = array i of int2nat(n): {piece}; \
             {NEW}; plate i of size(z): observe(categorical(theta), label(i)); return new"
        )
    };
    let taken = "if i < n - 1: x[i] * (product j from 0 to i: complement(x[j])) \
                 else: product j from 0 to i: complement(x[j])";
    let left = "(product j from 0 to i: x[j]) * (if i + 1 == n: 1 else: real2prob(1 - x[i]))";
    assert_masses(&model("a[i], later(i)", taken), &masses);
    assert_masses(&model("later(i), a[i]", left), &masses);
    for other in [
        model("a[i], later(i)", left),
        model("a[i], 1 + later(i)", taken),
        model("1, later(i)", taken),
    ] {
        let simple = simplified(&format!("{INPUTS} do {{ {other} }}"));
        assert!(varies(&simple, &Op::is_weight), "{other}");
    }
}

#[test]
fn a_point_s_cluster_given_the_others() {
    let masses = by_label(|z| urns(&[1.0; 3], &[0; 6], z) * clusters(z));
    let shares = "theta <~ dirichlet([1, 1, 1])";
    for (means, mean) in [
        ("mu <~ plate _ of 3: normal(0, 1)", "mu[label(i)]"),
        ("a <~ normal(0, 1); b <~ normal(0, 1); c <~ normal(0, 1)", "[a, b, c][label(i)]"),
    ] {
        let row =
            format!("observe(categorical(theta), label(i)); observe(normal({mean}, 1), y[i])");
        let model =
            format!("{shares}; {means}; {NEW}; plate i of size(y): do {{ {row} }}; return new");
        assert_masses(&model, &masses);
    }
}

#[test]
fn a_document_s_class_given_the_others() {
    // The documents have 3, 0 and 3 words, and the last one's class is unknown.
    let model = "phi <~ plate _ of 2: dirichlet([1, 2, 3]); new <~ categorical([1, 1]); \
                 plate d of 3: plate j of [3, 0, 3][d]: \
                   observe(categorical(phi[if d == at: new else: z[d]]), w[min(d, 1) * 3 + j]); \
                 return new";
    let masses = [0, 1].map(|new| urns(&[1.0, 2.0, 3.0], &[0, 0, 0, new, new, new], &W) / 2.0);
    assert_masses(model, &masses);
}

#[test]
fn the_first_state_of_an_observed_markov_chain() {
    let model = "moves <~ plate _ of 3: dirichlet([1, 2, 3]); first <~ categorical([1, 1, 1]); \
                 chain s from first for i of size(w): do { observe(categorical(moves[s]), w[i]); return ((), w[i]) }; \
                 return first";
    let masses =
        [0, 1, 2].map(|first| urns(&[1.0, 2.0, 3.0], &[&[first], &W[..5]].concat(), &W) / 3.0);
    assert_masses(model, &masses);
}

#[test]
fn change_points() {
    let labels = |k: usize| Vec::from_iter((0..6).map(|i| usize::from(i >= k)));
    let rates = "r <~ gamma(2, 1); s <~ gamma(2, 1); k <~ discrete_uniform(0, size(w))";
    let masses = Vec::from_iter((0..7).map(|k| counts(&labels(k)) / 7.0));
    for rate in ["if i < k: r else: s", "if k <= i: s else: r", "[r, s][if i + 1 > k: 1 else: 0]"] {
        let rows = format!("plate i of size(w): observe(poisson({rate}), w[i])");
        assert_masses(&format!("{rates}; {rows}; return k"), &masses);
    }
    let means = "k <~ discrete_uniform(0, size(y)); m <~ plate _ of 2: normal(0, 1); \
                 plate i of size(y): observe(normal(m[if i < k: 0 else: 1], 1), y[i]); return k";
    assert_masses(means, &Vec::from_iter((0..7).map(|k| clusters(&labels(k)) / 7.0)));
}

#[test]
fn a_threshold_on_a_column_that_is_out_of_order() {
    let rates = "r <~ gamma(2, 1); s <~ gamma(2, 1); k <~ discrete_uniform(0, size(w))";
    type Holds = fn(usize, f64) -> bool;
    let splits: [(&str, Holds); 4] = [
        ("z[i] < k", |i, k| (Z[i] as f64) < k),
        ("k < z[i]", |i, k| k < Z[i] as f64),
        ("y[i] <= half", |i, k| Y[i] <= k / 2.0 - 1.0),
        ("half <= y[i]", |i, k| k / 2.0 - 1.0 <= Y[i]),
    ];
    for (condition, holds) in splits {
        let mass =
            |k| counts(&Vec::from_iter((0..6).map(|i| usize::from(holds(i, f64::from(k)))))) / 7.0;
        let rows = format!("plate i of size(w): observe(poisson(if {condition}: r else: s), w[i])");
        assert_masses(
            &format!("{rates}; half = k / 2 - 1; {rows}; return k"),
            &Vec::from_iter((0..7).map(mass)),
        );
    }
}

#[test]
fn two_change_points() {
    let model = "r <~ plate _ of 3: gamma(2, 1); j <~ discrete_uniform(0, size(w)); \
                 k <~ discrete_uniform(j, size(w)); \
                 plate i of size(w): observe(poisson(r[if i < j: 0 else: if i < k: 1 else: 2]), w[i]); return k";
    let both = |j: usize, k: usize| {
        let labels = Vec::from_iter((0..6).map(|i| usize::from(i >= j) + usize::from(i >= k)));
        counts(&labels) / 7.0 / (7 - j) as f64
    };
    assert_masses(model, &Vec::from_iter((0..7).map(|k| (0..=k).map(|j| both(j, k)).sum())));
}

#[test]
fn a_change_point_reads_no_row_that_has_no_mass() {
    let model = |most| {
        format!(
            "r <~ gamma(2, 1); k <~ discrete_uniform(0, size(y)); let true = k <= {most}; \
             plate i of size(y): (if i < k: observe(poisson(r), [1, 0, 2][i]) else: return 0); return k"
        )
    };
    assert_masses(&model(3), &Vec::from_iter((0..4).map(|k| counts(&vec![0; k]) / 7.0)));
    assert_still_fails(&format!("{INPUTS} do {{ {} }}", model(4)), ROWS);
}

#[test]
fn weights_in_the_arms_of_a_choice() {
    let masses = [counts(&[0; 6]), counts(&DOC)];
    let rows = |rate| format!("plate i of size(w): observe(poisson({rate}), w[i])");
    let (same, split) = (rows("r"), rows("if doc[i] == 0: r else: s"));
    let arms = [format!("do {{ {same}; return 0 }}"), format!("do {{ {split}; return 1 }}")];
    let rates = "r <~ gamma(2, 1); s <~ gamma(2, 1)";
    assert_masses(&format!("{rates}; {} <|> {}", arms[0], arms[1]), &masses);
    let coin = format!("{rates}; c <~ bernoulli(0.25); if c: {} else: {}", arms[0], arms[1]);
    assert_masses(&coin, &[0.25 * masses[0], 0.75 * masses[1]]);
}

#[test]
fn the_parameters_may_be_returned() {
    for model in [
        "p <~ beta(2, 1); c <~ bernoulli(p); observe(binomial(5, if c: p else: 0.5), 1); return (c, p)",
        "m <~ normal(0, 1); k <~ categorical([1, 2, 1]); observe(normal(k * m, 1), 2); return (k, m)",
        "p <~ beta(2, 2); plate i of 3: observe(categorical([real2prob(1 - p), p]), [0, 1, 1][i]); return p",
    ] {
        assert_exact(&format!("do {{ {model} }}"), "()");
    }
    // Their posteriors are read from a table, and the rows are not gone through for each sample.
    let model =
        "r <~ plate _ of 3: gamma(2, 1); plate i of size(w): observe(poisson(r[label(i)]), w[i])";
    let simple = simplified(&format!("{INPUTS} do {{ {NEW}; {model}; return (new, r) }}"));
    assert_even_weights(&simple);
    let is_pass = |op: &Op| matches!(op, Op::Fold { .. } | Op::Tally { .. } | Op::Chain { .. });
    assert!(!varies(&simple, &is_pass), "{}", print::program(&simple));
}

#[test]
fn what_is_not_conjugate_keeps_its_measure() {
    let model = "do { s <~ half_normal(1); r <~ gamma(2, 1); c <~ bernoulli(0.5); \
                 observe(poisson(if c: r else: 2), 3); observe(cauchy(if c: 0 else: 1, s), 2); return (c, s) }";
    assert_eq!(count(&same_measure(model, "()"), Op::is_draw), 2);
    // A mixture's rows each have a choice of their own, which is summed out as before.
    let mixture = "mu <~ plate _ of 3: normal(0, 1); \
                   plate i of size(y): do { k <~ categorical([1, 1, 1]); observe(normal(mu[k], 1), y[i]) }";
    let simple = simplified(&format!("{INPUTS} do {{ {mixture}; return mu }}"));
    assert_eq!(
        (count(&simple, Op::is_draw), count(&simple, |op| matches!(op, Op::Sort(_)))),
        (1, 0)
    );
}

#[test]
fn errors_stay_where_there_is_mass() {
    let rows = "plate i of 2: observe(poisson(r[if i == 0: k else: 0]), 1)";
    let model = |choice| {
        format!("do {{ r <~ plate _ of 2: gamma(2, 1); k <~ {choice}; {rows}; return k }}")
    };
    assert_still_fails(&model("categorical([1, 1, 1])"), "()");
    let no_mass = moments(&simplified(&model("categorical([1, 1, 0])")), &[]).unwrap();
    assert!(
        (no_mass[0] - (3.0 / 27.0 * 2.0 / 3.0 + 1.0 / 16.0) / 2.0).abs() < 1e-12,
        "{no_mass:?}"
    );
    for fault in ["k <~ bernoulli(c)", "j <~ discrete_uniform(3, floor(c)); k = j == 2"] {
        let model = format!(
            "fn c prob: do {{ p <~ beta(1, 1); {fault}; observe(binomial(3, if k: p else: 0.5), 1) }}"
        );
        assert_still_fails(&model, "1.5");
    }
}
