//! The gradients of what conditioning solves by iteration, by pairs, or by the law of an extreme.

use crate::gradients::agrees_with_differences;

/// A model of two parameters, in which a measure is observed at a value in each of some rows.
fn rows(measure: &str, value: &str) -> String {
    format!(
        "fn short array(real):\n  a <~ lognormal(0, 1)\n  m <~ normal(0, 1)\n  \
         _ <~ plate i of size(short): observe(do {{ {measure} }}, {value})\n  return (a, m)"
    )
}

#[test]
fn a_root_has_the_gradient_of_an_implicit_function() {
    for measure in [
        "x <~ normal(m, 1); return x + a * exp(x)",
        "x <~ lognormal(m, 1); return log(x) + x ** a",
        "x <~ normal(0, 1); return summate k from 1 to 4: sinh(x - k * m) * a",
    ] {
        assert_eq!(agrees_with_differences(&rows(measure, "short[i]")), 2, "{measure}");
    }
}

#[test]
fn polar_coordinates_have_a_gradient() {
    for angle in ["normal(m, a)", "von_mises(m, a)"] {
        let measure =
            format!("r <~ gamma(2, a); b <~ {angle}; return (m + r * cos(b), a * r * sin(b))");
        assert_eq!(agrees_with_differences(&rows(&measure, "(short[i], 1.5)")), 2, "{angle}");
    }
}

#[test]
fn extremes_of_counts_have_a_gradient() {
    for measure in [
        "x <~ plate _ of 5: poisson(a * exp(m)); return maximum(x)",
        "x <~ plate j of 3: binomial(12, sigmoid(m + a * j)); return minimum(x)",
    ] {
        assert_eq!(agrees_with_differences(&rows(measure, "i")), 2, "{measure}");
    }
}
