//! `ode` against closed forms, its gradient against finite differences, and what it refuses.

use hkc::{Data, Method, Model, Options};

use crate::gradients::agrees_with_differences;

/// The rates are written in `t` and `y`.
fn call(rates: &str, rest: &str) -> String {
    format!("ode(fn t real, y array(real): {rates}, {rest})")
}

fn solve(rates: &str, start: &[f64], t0: f64, times: &[f64]) -> Result<Vec<Vec<f64>>, String> {
    let solution = call(rates, "start, t0, times");
    let text = format!("fn start array(real), t0 real, times array(real):\n  {solution}");
    let data = serde_json::json!({ "start": start, "t0": t0, "times": times }).to_string();
    let model = Model::new(&text).unwrap_or_else(|error| panic!("{error}"));
    let sampler = model.sampler(&Data::new().contents("data.json", data));
    sampler.and_then(|sampler| sampler.reading().value()).map_err(|error| error.to_string())
}

/// Holds the last element of each state to a relative error of 2e-7.
#[track_caller]
fn assert_solves(rates: &str, start: &[f64], times: &[f64], exact: impl Fn(f64) -> f64) {
    let states = solve(rates, start, 0.0, times).unwrap_or_else(|error| panic!("{error}"));
    assert_eq!(states.len(), times.len());
    for (state, &time) in states.iter().zip(times) {
        let (found, exact) = (state[start.len() - 1], exact(time));
        assert!(
            (found - exact).abs() <= 2e-7 * exact.abs(),
            "{rates} at {time}: {found}, not {exact}"
        );
    }
}

#[test]
fn closed_forms() {
    let times = [0.0, 0.1, 1.0, 1.0, 2.5, 7.0, 19.0];
    assert_solves("[-0.7 * y[0]]", &[3.0], &times, |t| 3.0 * (-0.7 * t).exp());
    assert_solves("[-y[1], y[0]]", &[0.0, 1.0], &times, f64::cos);
    assert_solves("y * (1 - y / 50)", &[1.0, 2.0], &times, |t| 50.0 / (1.0 + 24.0 * (-t).exp()));
    assert_solves("[-1.5 * y[0], 1.5 * y[0] - 0.2 * y[1]]", &[100.0, 0.0], &times, |t| {
        150.0 / 1.3 * ((-0.2 * t).exp() - (-1.5 * t).exp())
    });
    assert_solves("[cos(t) * y[0]]", &[1.0], &times, |t| t.sin().exp());
    assert_eq!(solve("[2 * t]", &[1.0], -3.0, &[]), Ok(Vec::new()));
    assert_eq!(solve("y", &[], 0.0, &[1.0]), Ok(vec![Vec::new()]));
    let later = solve("[2 * (t - 1e9)]", &[1.0], 1e9, &[1e9 + 3.0]).unwrap()[0][0];
    assert!((later - 10.0).abs() < 1e-6, "{later}");
}

#[test]
fn the_tolerance_follows_each_element_s_own_scale() {
    for scale in [1e-200, 1e-12, 1e15, 1e200] {
        assert_solves("[-0.01 * y[0], -2 * y[1]]", &[1.0, scale], &[1.0, 5.0], |t| {
            scale * (-2.0 * t).exp()
        });
    }
    assert_solves("[0, 1e-18 * y[0] - 3 * y[1]]", &[1e9, 0.0], &[0.5, 9.0], |t| {
        -1e-9 / 3.0 * (-3.0 * t).exp_m1()
    });
    assert_solves("[-6 * y[0]]", &[10.0], &[1.0, 10.0], |t| 10.0 * (-6.0 * t).exp());
    assert_solves("[-1e9 * y[0]]", &[1.0], &[1e-9, 5e-9], |t| (-1e9 * t).exp());
    assert_solves("[-y[0] ^ 2]", &[1.0], &[1e-6, 1.0, 1e9], |t| 1.0 / (1.0 + t));
}

#[test]
fn elements_may_rise_slowly_from_zero_and_rates_may_jump() {
    let mut start = [0.0; 20];
    start[0] = 1.0;
    let transit = "array i of size(y): (if i == 0: 0 else: y[i - 1]) - y[i]";
    let factorial: f64 = (1..20).map(f64::from).product();
    assert_solves(transit, &start, &[10.0, 20.0], |t| t.powi(19) * (-t).exp() / factorial);
    assert_solves("[t ^ 7]", &[0.0], &[1.0, 2.0], |t| t.powi(8) / 8.0);
    let infusion = "[(if 1 < t && t < 2.3: 5 else: 0) - y[0]]";
    let times = [0.5, 1.0, 2.0, 6.0];
    for (state, t) in solve(infusion, &[0.0], 0.0, &times).unwrap().iter().zip(times) {
        let exact = 5.0 * ((t.min(2.3) - t).exp() - (t.min(1.0) - t).exp());
        assert!((state[0] - exact).abs() <= 1e-5 * exact, "{state:?}, not {exact}");
    }
}

/// Once the first element is negligible, steps grow until their stages overshoot 0.
#[test]
fn a_stage_outside_the_rate_s_domain_shortens_the_step() {
    let rates = "[-20 * y[0], 1 + 0 * log(y[0] + 1e-300) + y[0] ** 1.5]";
    assert_solves(rates, &[1.0, 0.0], &[30.0], |t| t + 1.0 / 30.0);
}

#[test]
fn what_cannot_be_solved_is_explained() {
    let cases: [(&str, &[f64], &[f64], &str); 10] = [
        ("[-1.2e5 * (y[0] - t)]", &[0.0], &[9.0], "gave up at time 2."),
        ("[1e7 * (cos(t) - y[0])]", &[0.0], &[9.0], "over 100,000 steps: the system is stiff"),
        ("[y[0] ^ 2]", &[1.0], &[0.5, 2.0], "where its step size underflows"),
        ("[1 / (1.5 - t) ^ 2]", &[1.0], &[2.0], "at time 1.5, where"),
        ("[asin(t / 1.5)]", &[1.0], &[2.0], "the rate is not finite or not defined"),
        ("[sqrt(y[0])]", &[-1.0], &[2.0], "cannot be negative, but it is -1"),
        ("[1, 2]", &[0.0; 3], &[1.0], "has size 2, but the state has size 3"),
        ("if t < 1: [1] else: [1, 2]", &[0.0], &[2.0], "has size 2, but the state has size 1"),
        ("y", &[1.0], &[1.0, 3.5, 2.5], "must not descend, but 3.5 is followed by 2.5"),
        ("y", &[1.0], &[-1.5], "the first is -1.5 and the start is 0"),
    ];
    for (rates, start, times, words) in cases {
        let message = solve(rates, start, 0.0, times).unwrap_err();
        assert!(message.contains(words) && message.contains("model:2:"), "{rates}: {message}");
    }
    let infinite = Model::new(&call("-y", "[∞], 0, [1]")).unwrap().sampler(&Data::new());
    let message = infinite.and_then(|sampler| sampler.value()).unwrap_err().to_string();
    assert!(message.contains("at time 0, beyond which the rate is not finite"), "{message}");
    let message = Model::new("ode(fn y array(real): y, [1], 0, [1])").unwrap_err().to_string();
    assert!(message.contains("a function of a time and an array"), "{message}");
}

#[test]
fn gradients_in_the_rate_the_start_and_the_times() {
    for (rates, rest) in [
        ("[(b - y[1]) * y[0], (y[0] - 1) * y[1]]", "[exp(a), b], 0, [1, 2, 5]"),
        ("[sin(t * y[1]), -y[0] * b]", "[1, a], a, [a, a + b, 6]"),
        ("-b * y + sin(t) * a", "short * a, 0, [0.5, 0.5, 2]"),
        ("array i of size(y): y[i] * w[i] / (1 + y[0] ^ 2)", "[1, 2, a], 0, [1, 2, 3]"),
        ("[-b * y[0], y[0] ** 1.5 - sqrt(y[1])]", "[5, 1], 0, [0.3, 0.6, 1]"),
    ] {
        agrees_with_differences(&format!(
            "fn short array(real): do {{ a <~ normal(0, 1); b <~ gamma(2, 1); w = short * b;
               z = {}; plate i of 3: observe(normal(z[i, 0] + z[i, 1], 1), short[i]) }}",
            call(rates, rest)
        ));
    }
    let subjects = format!(
        "fn rows array(array(real)): do {{ k <~ plate _ of size(rows): lognormal(0, 1);
           plate g of size(rows): do {{ z = {}; plate i of size(z): observe(normal(z[i, 0], 1), rows[g, i]) }} }}",
        call("[1 - k[g] * y[0]]", "[0], 0, range(size(rows[g]))")
    );
    assert_eq!(agrees_with_differences(&subjects), 9);
}

/// The solution is `exp(-2 k)`, so the posterior of `k` is normal.
#[test]
fn every_method_finds_the_posterior() {
    let text = format!(
        "k <~ normal(1, 1)\nobserve(normal(log({}[0, 0]), 1), -1)\nreturn k",
        call("[-k * y[0]]", "[1], 0, [2]")
    );
    let model = Model::new(&text).unwrap();
    for model in [model.without_simplifying(), model] {
        for method in [Method::Importance, Method::Nuts, Method::Smc, Method::Auto] {
            let options = Options::new().method(method).samples(4000).seed(1);
            let summary = model.sampler(&Data::new()).unwrap().summarize(&options).unwrap();
            let k = &summary.quantities[0];
            assert!((k.mean - 0.6).abs() < 4.0 * k.mcse && k.mcse < 0.02, "{summary}");
        }
    }
}

/// The solution `1 / (1 - 2 k)` blows up for a third of the prior.
#[test]
fn a_solution_that_fails_is_a_rejected_point_unless_the_posterior_is_there() {
    let summarize = |weight: &str, method| {
        let solution = call("[k * y[0] ^ 2]", "[1], 0, [2]");
        let text = format!("k <~ normal(0, 1)\nz = {solution}[0, 0]\n{weight}\nreturn k");
        let sampler = Model::new(&text).unwrap().sampler(&Data::new()).unwrap();
        sampler.summarize(&Options::new().method(method).samples(8000).seed(1))
    };
    for method in [Method::Importance, Method::Nuts, Method::Smc, Method::Auto] {
        let summary = summarize("observe(normal(1 / z, 0.2), 3)", method).unwrap();
        let k = &summary.quantities[0];
        assert!((k.mean + 100.0 / 101.0).abs() < 4.0 * k.mcse, "{summary}");
        let message = summarize("observe(normal(1 / z, 1), 0)", method).unwrap_err().to_string();
        assert!(message.contains("`ode` gave up at time"), "{message}");
    }
}
