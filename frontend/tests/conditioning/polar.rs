//! Pairs that are solved together.

use std::f64::consts::{PI, TAU};

use hkc_frontend::passes::{Pass, condition};

use crate::{assert_moments, assert_weights, conditioned, normal, through};

const POINT: &str = "t = (r * cos(a), r * sin(a))";

/// The log density of the point (3, 4), whose radius is exponential, and whose angle has this density.
fn at_point(density: f64) -> f64 {
    (density / 5.0).ln() - 5.0
}

fn wrapped(density: impl Fn(f64) -> f64) -> f64 {
    (-50..=50).map(|turn| density(4_f64.atan2(3.0) + TAU * f64::from(turn))).sum()
}

#[test]
fn a_point_gives_a_radius_and_an_angle() {
    let (draws, even) = ("r <~ exponential(1); a <~ uniform(0, 2 * pi)", at_point(1.0 / TAU));
    assert_weights(&[
        (&format!("{draws}; {POINT}"), "0; (3, -4)", even),
        (&format!("{draws}; {POINT}"), "0; (0, 5)", even),
        (&format!("{draws}; {POINT}"), "0; (5, 0)", even),
        (&format!("{draws}; {POINT}"), "0; (0, 0)", f64::NEG_INFINITY),
        (&format!("{draws}; t = [sin(a) * r, -r * cos(a)]"), "0; [3, 4]", even),
        (
            &format!("{draws}; t = (n + 2 * r * cos(a), r * sin(a) / 3)"),
            "1; (9, 1)",
            even + 1.5_f64.ln(),
        ),
        (
            &format!("{draws}; x = r * cos(a); y = r * sin(a); t = (x + y, x - y)"),
            "0; (7, 1)",
            even - 2_f64.ln(),
        ),
    ]);
}

#[test]
fn an_angle_may_have_any_range() {
    let angle = 4_f64.atan2(3.0);
    let cauchy = 2_f64.sinh() / (2_f64.cosh() - (angle - 1.0).cos()) / TAU;
    for (draw, density) in [
        ("a <~ normal(9, 0.5)", wrapped(|a| normal(a, 9.0, 0.5))),
        ("a <~ normal(9, 1.56)", wrapped(|a| normal(a, 9.0, 1.56))),
        ("a <~ normal(9, 1.58)", wrapped(|a| normal(a, 9.0, 1.58))),
        (
            "d <~ normal(30, 20); a = 1 - d * pi / 180",
            wrapped(|a| normal(a, 1.0 - PI / 6.0, PI / 9.0)),
        ),
        ("a <~ cauchy(1, 2)", cauchy),
        ("a <~ laplace(9, 2)", wrapped(|a| (-(a - 9.0).abs() / 2.0).exp() / 4.0)),
        ("a <~ exponential(3)", wrapped(|a| if a < 0.0 { 0.0 } else { (-a / 3.0).exp() / 3.0 })),
        ("a <~ von_mises(20, 1)", (angle - 20.0).cos().exp() / (TAU * 1.266_065_877_752_008_4)),
        ("a <~ uniform(-1, 0)", 0.0),
    ] {
        assert_weights(&[(
            &format!("r <~ exponential(1); {draw}; {POINT}"),
            "0; (3, 4)",
            at_point(density),
        )]);
    }
    let turns =
        conditioned(&format!("r <~ exponential(1); a <~ uniform(0, 8); {POINT}; return (t, a)"));
    assert_moments(&turns, &["(3, 4)"], [at_point(0.25).exp(), angle + PI]);
}

#[test]
fn a_normal_angle_that_is_used_is_drawn_among_its_turns() {
    let model = |weight| {
        conditioned(&format!(
            "r <~ exponential(1); a <~ normal(3, 2); {weight}{POINT}; return (t, a)"
        ))
    };
    for (weight, factor) in
        [("", (|_| 1.0) as fn(f64) -> f64), ("factor(exp(7 * a)); ", |a| (7.0 * a).exp())]
    {
        let [mass, total] = [0, 1].map(|power| {
            wrapped(|a| match normal(a, 3.0, 2.0) {
                0.0 => 0.0,
                density => density * factor(a) * a.powi(power),
            })
        });
        assert_moments(&model(weight), &["(3, 4)"], [at_point(mass).exp(), total / mass]);
    }
}

#[test]
fn the_two_values_may_be_observed_apart() {
    let both = |x, y| {
        format!(
            "observe(return r * cos(2 * pi * u), {x}); observe(return r * sin(2 * pi * u), {y}); t = n"
        )
    };
    assert_weights(&[
        (
            &format!("r <~ exponential(1); u <~ uniform(0, 1); {}", both("3", "4")),
            "1; 1",
            at_point(1.0 / TAU),
        ),
        (
            &format!(
                "r <~ plate _ of n: exponential(1); u <~ plate _ of n: uniform(0, 1); {}",
                both("[3.0, -4.0]", "[4.0, -3.0]")
            ),
            "2; 2",
            2.0 * at_point(1.0 / TAU),
        ),
    ]);
}

#[test]
fn a_radius_may_be_negative() {
    let model =
        conditioned(&format!("r <~ normal(1, 4); a <~ uniform(0, 2 * pi); {POINT}; return (t, r)"));
    let [ahead, behind] = [5.0, -5.0].map(|r| normal(r, 1.0, 4.0));
    assert_moments(
        &model,
        &["(3, 4)"],
        [(ahead + behind) / (5.0 * TAU), 5.0 * (ahead - behind) / (ahead + behind)],
    );
}

#[test]
fn other_coordinates() {
    let hyperbolic = "r <~ exponential(1); a <~ normal(0, 1); t = (r * cosh(a), r * sinh(a))";
    let spherical = "r <~ exponential(1); b <~ uniform(0, pi); a <~ uniform(0, 2 * pi); \
                     t = (r * sin(b) * cos(a), r * sin(b) * sin(a), r * cos(b))";
    let reverse = "x <~ normal(0, 1); y <~ normal(1, 1); t = (sqrt(x ^ 2 + y * y), atan2(y, x))";
    assert_weights(&[
        (hyperbolic, "0; (5, -3)", (normal(2_f64.ln(), 0.0, 1.0) / 4.0).ln() - 4.0),
        (hyperbolic, "0; (3, 5)", f64::NEG_INFINITY),
        (spherical, "0; (3, 4, -12)", -13.0 - (13.0 * 5.0 * PI * TAU).ln()),
        (reverse, "0; (2, 0)", (2.0 * normal(2.0, 0.0, 1.0) * normal(0.0, 1.0, 1.0)).ln()),
        (reverse, "0; (2, 4)", f64::NEG_INFINITY),
    ]);
}

#[test]
fn each_row_is_solved() {
    let rows = format!(
        "t <~ plate _ of n: do {{ r <~ exponential(1); a <~ uniform(-pi, pi); {POINT}; return t }}"
    );
    let columns =
        format!("r <~ plate _ of n: exponential(1); a <~ plate _ of n: uniform(-pi, pi); {POINT}");
    assert_weights(&[
        (&rows, "2; [(3, 4), (-5, 0)]", 2.0 * at_point(1.0 / TAU)),
        (&columns, "2; ([3, -5], [4, 0])", 2.0 * at_point(1.0 / TAU)),
    ]);
}

#[test]
fn a_radius_with_a_point_mass_is_refused() {
    let model =
        format!("z <~ exponential(1); r = min(z, 1); a <~ normal(0, 1); {POINT}; return (t, z)");
    assert!(through(&model, |program| condition(&program, Pass::Bound)).is_err());
}
