//! Programs whose samples go separate ways: masks, lane-by-lane regions, and array layouts.

use std::f64::consts::{E, FRAC_PI_2, PI};

use hkc::{Draw, Value};

use crate::{assert_measure, sampler};

#[test]
fn nested_branches_draw_and_weigh_under_masks() {
    let text = "do { a <~ bernoulli(0.25);
        x <~ if a: do { b <~ bernoulli(0.5); if b: weight(4, gamma(3, 2)) else: reject }
             else: do { n <~ plate _ of 3: poisson(2); return nat2prob(n[0] + n[2]) };
        return (a, x) }";
    assert_measure(text, 1.25, &[0.4, 0.4 * 6.0 + 0.6 * 4.0]);
}

#[test]
fn loop_states_may_swap() {
    let text = "do { a <~ normal(1, 1); b <~ normal(5, 1);
        run <~ chain s from (a, b, 0. real) of 5: match s: (x, y, z): return (x, (y, x, z + x));
        return (fst(run)[3], snd(run)) }";
    assert_measure(text, 1.0, &[5.0, 5.0, 1.0, 13.0]);
}

#[test]
fn a_random_index_gathers_from_uniform_and_striped_arrays() {
    let text = "do { k <~ categorical([1, 0, 3]); z <~ plate i of 3: normal(10 * i, 1);
        grid <~ plate i of 3: plate j of i + 1: normal(i + j, 1);
        return ([5, 6, 9][k], z[k], grid[k][k], size(grid[k])) }";
    assert_measure(text, 1.0, &[8.0, 15.0, 3.0, 2.5]);
}

#[test]
fn arrays_of_different_layouts_meet_in_a_branch() {
    let text = "fn short array(real): do { c <~ bernoulli(0.5); z <~ plate _ of 2: normal(7, 1);
        fixed = (if size(short) > 3: [[1.0, 2.0]] else: [z]);
        chosen = (if c: z else: [1, 2, 3]);
        both = (if c: [z, chosen] else: [[0.5]]);
        return (fixed[0][1], chosen[1], size(chosen), both[size(both) - 1][0]) }";
    assert_measure(text, 1.0, &[2.0, 4.5, 2.5, 3.75]);
}

#[test]
fn a_nested_array_is_converted_at_every_level() {
    let text = "fn short array(real): do { c <~ bernoulli(0.5); z <~ normal(7, 1);
        chosen = (if c: [[1.0], [z]] else: array i of size(short): [2.0, 3.0]);
        return (chosen[0][0], chosen[1][0]) }";
    assert_measure(text, 1.0, &[1.5, 4.5]);
}

#[test]
fn an_array_state_becomes_striped() {
    let text = "do { run <~ chain s from [0.0. real, 10] of 4: do {
          e <~ normal(1, 1); return ((), [s[1] + e, s[0]]) };
        return snd(run) }";
    assert_measure(text, 1.0, &[2.0, 12.0]);
}

#[test]
fn a_random_count_runs_lane_by_lane_over_captured_arrays() {
    let text = "do { z <~ plate i of 4: plate _ of 2: normal(i, 1); n <~ binomial(4, 0.5);
        extra <~ plate i of n: normal(z[i][1], 1);
        return (summate i from 0 to n: extra[i], size(extra)) }";
    assert_measure(text, 1.0, &[1.5, 2.0]);
}

#[test]
fn recursion_takes_a_striped_array_and_weighs() {
    let text = "
def rec walk(steps array(real), k nat) measure(real):
  stop <~ bernoulli(0.5)
  if stop: return steps[0]
  else:
    rest <~ weight(0.5, walk(steps, k + 1))
    return rest + steps[1]
steps <~ plate i of 2: normal(i + 1, 1)
walk(steps, 0)";
    assert_measure(text, 2.0 / 3.0, &[1.0 + 2.0 / 3.0]);
}

#[test]
fn a_rejected_sample_stops_recursing() {
    let text = "
def rec climb(x real) measure(real):
  let true = x < 1
  step <~ uniform(0, 1)
  stop <~ bernoulli(0)
  if stop: return x else: climb(x + step)
return 2 <|> climb(0)";
    assert_measure(text, 1.0, &[2.0]);
}

#[test]
fn a_tail_call_is_a_loop() {
    let text = "
def rec count(n nat, total nat) nat: if n == 0: total else: count(n - 1, total + 2)
n <~ poisson(300000)
return count(n, 0) - 2 * n";
    assert_eq!(sampler(text).draw().unwrap().value.unwrap().as_f64(), Some(0.0));
}

#[test]
fn integrals_and_buckets_may_vary() {
    let text = "do { a <~ uniform(0, 1); k <~ plate _ of 6: categorical([1, 2]);
        sums = bucket i from 0 to 6: r_index _ = k[i] of 2: r_add a;
        return (integrate x from 0 to a: exp(x), sums) }";
    assert_measure(text, 1.0, &[E - 2.0, 1.0, 2.0]);
}

#[test]
fn arms_of_a_sum_are_chosen_by_their_weights() {
    let text = "do { p <~ uniform(0, 1);
        weight(p, return 1) <|> weight(0, return 100) <|> do { let true = p < 0.5; weight(3, return 2) } }";
    assert_measure(text, 2.0, &[1.75]);
}

#[test]
fn improper_measures_are_sampled_with_matching_weights() {
    assert_measure("do { x <~ lebesgue; factor exp(-x * x); return x }", PI.sqrt(), &[0.0]);
    assert_measure(
        "do { x <~ lebesgue(1, ∞); factor 1 / (1 + abs(x - 1) ^ 2); return x < 2 }",
        FRAC_PI_2,
        &[0.5],
    );
    assert_measure("do { x <~ lebesgue(-∞, 2); factor exp(x - 2); return x }", 1.0, &[1.0]);
    assert_measure("do { k <~ counting; factor 0.5 ^ abs(k - 1); return k }", 3.0, &[1.0]);
}

#[test]
fn many_bounded_terms_share_their_logs() {
    let logistic = "fn x array(real): fn hit array(bool): do { a <~ normal(0, 3);
        plate i of size(x): observe(bernoulli(sigmoid(a * x[i])), hit[i]);
        return summate i from 0 to size(x): -log1p(exp(if hit[i]: -a * x[i] else: a * x[i])) }";
    let mixture = "fn x array(real): do { a <~ normal(0, 3);
        plate i of size(x): factor(exp(a * x[i]) + exp(-a));
        return summate i from 0 to size(x): log1p(prob2real(exp(a * x[i] + a))) - a }";
    for text in [logistic, mixture] {
        for draw in sampler(text).draws(40).unwrap() {
            let expected = draw.value.unwrap().as_f64().unwrap();
            assert!((draw.log_weight - expected).abs() < 1e-12 * expected.abs(), "{expected}");
        }
    }
}

#[test]
fn a_function_may_have_more_results_than_registers() {
    let names: Vec<String> = (0..24).map(|k| format!("r{k}")).collect();
    let each = |write: &dyn Fn(usize) -> String| Vec::from_iter((0..24).map(write)).join(", ");
    let ty = (0..23).fold("nat".to_owned(), |rest, k| {
        format!("pair({}, {rest})", if k % 2 == 0 { "real" } else { "nat" })
    });
    let text = format!(
        "def rec grow(n nat) measure({ty}):
           stop <~ bernoulli(0.5)
           if stop: return ({})
           else:
             inner <~ grow(n + 1)
             match inner:
               ({}): return ({})
         grow(0)",
        each(&|k| format!("n + {k}")),
        names.join(", "),
        each(&|k| format!("r{k} + 1")),
    );
    assert_measure(
        &text.replace("\n         ", "\n"),
        1.0,
        &Vec::from_iter((2..26).map(f64::from)),
    );
}

/// The log weight of each of some samples, beside the one number that it returns.
fn weighed(text: &str) -> Vec<(f64, f64)> {
    let number = |draw: Draw| match draw.value {
        Some(Value::Real(x)) => (x, draw.log_weight),
        other => panic!("{other:?} is not a number"),
    };
    sampler(text).draws(40).unwrap().into_iter().map(number).collect()
}

#[test]
fn a_loop_taken_in_groups_runs_every_iteration_once() {
    for iterations in 0..=11 {
        let text = format!(
            "fn short array(real): do {{ u <~ normal(0, 1); n = int2nat(size(short) - {});
               factor(exp(summate i from 0 to n: u * (i + 1) ^ 2)); return u }}",
            11 - iterations
        );
        let squares: f64 = (1..=iterations).map(|i| f64::from(i * i)).sum();
        for (u, log_weight) in weighed(&text) {
            assert!((log_weight - u * squares).abs() < 1e-11, "{iterations} iterations");
        }
    }
}

#[test]
fn a_sum_of_logs_survives_factors_of_any_size() {
    // The product of the factors overflows, underflows, or stays in range; and each may be past a double.
    for power in [0.1, 30.0, -30.0, 250.0, -250.0, 800.0, -800.0] {
        let text = format!(
            "fn x array(real): do {{ u <~ uniform(1, 2);
               total = summate i from 0 to size(x): 0.5 * log(real2prob(u * u) + real2prob(abs(x[i])) ^ 2 * real2prob(u) ** ({power} * 3));
               other = summate i from 0 to size(x): log(real2prob((u + x[i] ^ 2) * 10 ** ({power} / 4)));
               factor(exp(total - other)); return u }}"
        );
        for (u, log_weight) in weighed(&text) {
            let term = |i: usize| {
                let x = 2.0 * (i as f64 * 0.7).sin();
                let (a, b) = (2.0 * u.ln(), 2.0 * x.abs().ln() + 3.0 * power * u.ln());
                let first = a.max(b) + (-(a - b).abs()).exp().ln_1p();
                0.5 * first - (u + x * x).ln() - power / 4.0 * 10f64.ln()
            };
            let exact: f64 = (0..601).map(term).sum();
            assert!(
                (log_weight - exact).abs() < 1e-12 * (1e3 + exact.abs()),
                "{power}: {log_weight}, not {exact}"
            );
        }
    }
}

#[test]
fn the_first_levels_of_a_recursion_agree_with_the_rest() {
    // With chance p = 0.3 of a split that weighs 2/3, the mass z solves z = 0.7 + 0.2 z².
    let text = "
def rec leaves(chance prob) measure(pair(nat, array(real))):
  splits <~ bernoulli(chance)
  if splits:
    factor 2 / 3
    first <~ leaves(chance)
    second <~ leaves(chance)
    return (fst(first) + fst(second), snd(second))
  else:
    x <~ normal(4, 1)
    return (1, [x])
tree <~ leaves(0.3)
return (fst(tree), snd(tree)[0])";
    let mass = (1.0 - (1.0 - 4.0 * 0.2 * 0.7f64).sqrt()) / 0.4;
    assert_measure(text, mass, &[0.7 / mass / (1.0 - 0.4 * mass), 4.0]);
}
