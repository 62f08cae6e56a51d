//! The kinds of state, start and observation that the filter takes.

use super::dense::{Affine, Dense, times};
use super::{DAY, N, SEEN, WALK, Y, assert_filtered, matrices};

/// Observes `Y` with noise of 1.
fn see(dense: &mut Dense, mean: impl Fn(usize) -> Affine) {
    (0..N).for_each(|t| dense.observe(mean(t), 1.0, Y[t]));
}

#[test]
fn a_walk_in_any_spelling() {
    for walk in [
        "(x, _) <~ chain a from z for t of n: do { b <~ normal(a, 0.5); observe(normal(b, 1), y[t]); \
         return (b, b) }",
        "(x, _) <~ chain a from z of n: do { e <~ normal(0, 1); return (a + e / 2, a + e / 2) }; \
         observe(normal(x, 1), y)",
        "e <~ normal(fill(n, 0), 1); x = z + 0.5 * cumsum(e); \
         plate t of size(y): factor(exp(-0.5 * (x[t] - y[t]) ^ 2) / sqrt(2 * pi))",
    ] {
        assert_filtered(&format!("z <~ normal(1, 5); {walk}; return (z, x[3])"), |g| {
            let start = g.normal(1.0, 5.0);
            let x = g.walk(start, N);
            see(g, |t| x[t]);
            vec![start, x[3]]
        });
    }
}

#[test]
fn a_start_that_is_the_first_of_the_times() {
    for walk in [
        "(w, _) <~ chain a from z of n - 1: do { b <~ normal(a, 0.5); return (b, b) }; x = concat([z], w)",
        "e <~ normal(fill(n - 1, 0), 0.5); x = cumsum(concat([z], e))",
    ] {
        let body = format!("z <~ normal(1, 5); {walk}; observe(normal(x, 1), y); return (z, x[3])");
        assert_filtered(&body, |g| {
            let start = g.normal(1.0, 5.0);
            let x = [vec![start], g.walk(start, N - 1)].concat();
            see(g, |t| x[t]);
            vec![start, x[3]]
        });
    }
}

#[test]
fn coefficients_are_drawn_with_the_state() {
    let body = "m <~ normal(0, 3); c <~ normal(fill(two, 1), 2); z <~ normal(m, 2); \
        (x, last) <~ chain a from z for t of n: do { wait = 1 + day[t]; \
          b <~ normal(m + 0.8 ** wait * (a - m), sqrt(wait)); return (b, b) }; \
        observe(normal(x + rows @ c, 1), y); return (m, c, last)";
    assert_filtered(body, |g| {
        let (m, c) = (g.normal(0.0, 3.0), [g.normal(1.0, 2.0), g.normal(1.0, 2.0)]);
        let (mut x, effects) = (g.normal(m, 2.0), times(&matrices()[4], &c));
        (0..N).for_each(|t| {
            let wait = 1.0 + DAY[t] as f64;
            x = g.normal(m + (x - m) * 0.8f64.powf(wait), wait.sqrt());
            g.observe(x + effects[t], 1.0, Y[t]);
        });
        vec![m, c[0], c[1], x]
    });
}

#[test]
fn a_smooth_trend_from_a_flat_start_with_gaps() {
    let body = "u <~ lebesgue; v <~ lebesgue; \
        (x, last) <~ chain (a, b) from (u, v) of n: do { c <~ normal(b, 0.1); return (a + b, (a + b, c)) }; \
        plate t of n: (match gaps[t]:\n  just(w): do { observe(normal(x[t], 1), w); return () }\n  \
        nothing: return ()); return (u, last)";
    assert_filtered(body, |g| {
        let (start, mut slope) = (g.flat(), g.flat());
        let mut level = start;
        (0..N).for_each(|t| {
            (level, slope) = (level + slope, g.normal(slope, 0.1));
            if SEEN[t] {
                g.observe(level, 1.0, Y[t]);
            }
        });
        vec![start, level, slope]
    });
}

#[test]
fn vectors_of_a_size_that_is_written_or_given() {
    let [f, q, h, r, rows] = matrices();
    let model = "z <~ multi_normal([1, 0, -1], q); \
        (x, last) <~ chain a from z of n: do { b <~ multi_normal(f @ a, q); return (b, b) }; \
        plate t of n: observe(multi_normal(h @ x[t], r), rows[t]); return ";
    let written = model.replace("f @", &format!("{f:?} @"));
    for (model, result, time) in [(model, "x[2]", 2), (model, "last", N - 1), (&written, "x[2]", 2)]
    {
        assert_filtered(&format!("{model}{result}"), |g| {
            let mut states = vec![g.multi_normal(&[1.0, 0.0, -1.0].map(Affine::from), &q)];
            for (t, row) in rows.iter().enumerate() {
                states.push(g.multi_normal(&times(&f, &states[t]), &q));
                g.observe_vector(&times(&h, &states[t + 1]), &r, row);
            }
            states.swap_remove(time + 1)
        });
    }
}

#[test]
fn chains_that_add_up_and_feed_each_other() {
    let body = format!(
        "{WALK}; (w, _) <~ chain a from 0 for t of n: do {{ b <~ normal(a + x[t], 1); return (b, b) }}; \
         z <~ normal([0, 0], 2); (s, _) <~ chain a from z of n: \
           do {{ b <~ normal(-sum(a), 0.2); return (b, concat([b], a[:1])) }}; \
         observe(normal(w + s, 1), y); return (last, w[3], s[4])"
    );
    assert_filtered(&body, |g| {
        let (x, mut w) = (g.walk(0.0, N), vec![Affine::from(0.0)]);
        let mut s = vec![g.normal(0.0, 2.0), g.normal(0.0, 2.0)];
        (0..N).for_each(|t| {
            w.push(g.normal(w[t] + x[t], 1.0));
            s.push(g.normal((s[t] + s[t + 1]) * -1.0, 0.2));
        });
        see(g, |t| w[t + 1] + s[t + 2]);
        vec![x[N - 1], w[4], s[6]]
    });
}

#[test]
fn observations_at_other_times() {
    type Mean = fn(&[Affine], usize) -> Affine;
    let cases: [(&str, Mean); 4] = [
        ("x[t]", |x, t| x[t]),
        ("x[day[t]]", |x, t| x[DAY[t]]),
        ("x[t + 2] - x[t]", |x, t| x[t + 2] - x[t]),
        ("if t == 0: 0 else: x[t - 1]", |x, t| if t == 0 { 0.0.into() } else { x[t - 1] }),
    ];
    for (text, mean) in cases {
        let body = format!(
            "{}; plate t of n: observe(normal({text}, 1), y[t]); ahead <~ normal(last, 1); \
             return (x[2], ahead)",
            WALK.replace("of n", "of n + 2")
        );
        assert_filtered(&body, |g| {
            let x = g.walk(0.0, N + 2);
            see(g, |t| mean(&x, t));
            vec![x[2], g.normal(x[N + 1], 1.0)]
        });
    }
    let body = format!(
        "{WALK}; observe(normal(x[3] - x[1], 0.2), 1); observe(normal(sum(x), 1), 2); \
         z <~ normal(last, 1); observe(normal(z, 1), 3); return (x[2], z)"
    );
    assert_filtered(&body, |g| {
        let x = g.walk(0.0, N);
        let z = g.normal(x[N - 1], 1.0);
        g.observe(x[3] - x[1], 0.2, 1.0);
        g.observe(x.iter().copied().sum(), 1.0, 2.0);
        g.observe(z, 1.0, 3.0);
        vec![x[2], z]
    });
}

#[test]
fn earlier_vectors_and_sums_of_computed_elements() {
    let body = "(x, last) <~ chain a from [0, 0] of n: do { b <~ multi_normal(a, r); return (b, b) }; \
        plate t of n - 1: observe(normal(summate j from 0 to two: x[t + 1][j] - x[t][0], 1), y[t]); \
        z = array t of n: if seen[t]: x[t][1] else: 0; \
        observe(normal(sum(z), 2), 1); observe(normal(x[3], 1), [1, 2]); return last";
    assert_filtered(body, |g| {
        let mut x = vec![vec![Affine::from(0.0); 2]];
        (0..N).for_each(|t| x.push(g.multi_normal(&x[t], &matrices()[3])));
        x.remove(0);
        (0..N - 1).for_each(|t| g.observe(x[t + 1][0] + x[t + 1][1] - x[t][0] * 2.0, 1.0, Y[t]));
        g.observe((0..N).filter(|&t| SEEN[t]).map(|t| x[t][1]).sum(), 2.0, 1.0);
        g.observe(x[3][0], 1.0, 1.0);
        g.observe(x[3][1], 1.0, 2.0);
        x.swap_remove(N - 1)
    });
}

#[test]
fn a_chain_in_each_row() {
    let by_rows = format!(
        "all <~ plate _ of two: do {{ {WALK}; return x }}; \
         plate i of two: plate t of n: observe(normal(all[i][t], 1), rows[t][i]); \
         return (all[0][2], all[1][6])"
    );
    let by_columns = "(x, _) <~ chain a from fill(two, 0) of n: do { b <~ normal(a, 0.5); return (b, b) }; \
        observe(normal(x, 1), rows); return (x[2][0], x[6][1])";
    let in_the_step = "(x, _) <~ chain a from [0, 0] for t of n: do { b <~ normal(a, 0.5); \
        observe(normal(b, 1), rows[t]); return (b, b) }; return (x[2][0], x[6][1])";
    for body in [by_rows, by_columns.into(), in_the_step.into()] {
        assert_filtered(&body, |g| {
            let x = [g.walk(0.0, N), g.walk(0.0, N)];
            for (t, row) in matrices()[4].iter().enumerate() {
                (0..2).for_each(|i| g.observe(x[i][t], 1.0, row[i]));
            }
            vec![x[0][2], x[1][6]]
        });
    }
}
