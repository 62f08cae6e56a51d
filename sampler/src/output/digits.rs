//! Numbers with only the digits that their error supports.

/// Writes `value` down to the decimal place of the first digit of `error`. A value that has next
/// to no error gets seven significant digits.
pub(super) fn rounded(value: f64, error: f64) -> String {
    if value.is_infinite() {
        return if value > 0.0 { "∞" } else { "-∞" }.into();
    }
    let is_exact = !(error > 1e-12 * value.abs() && error.is_finite());
    if is_exact && (value == 0.0 || (value.fract() == 0.0 && value.abs() < 1e15)) {
        return format!("{}", value as i64);
    }
    let magnitude = |number: f64| number.abs().log10().floor() as i32;
    let last = if is_exact { magnitude(value) - 6 } else { magnitude(one_digit(error)) };
    let first = magnitude(value).max(last);
    let text = if !(-5..9).contains(&first) {
        let digits = (first - last) as usize;
        if magnitude(value) < last { "0".into() } else { format!("{value:.digits$e}") }
    } else if last > 0 {
        let unit = 10f64.powi(last);
        format!("{:.0}", (value / unit).round() * unit)
    } else {
        format!("{value:.*}", -last as usize)
    };
    let (digits, exponent) = text.split_at(text.find('e').unwrap_or(text.len()));
    let digits = match digits {
        _ if is_exact && digits.contains('.') => digits.trim_end_matches('0').trim_end_matches('.'),
        _ if digits.chars().all(|c| "-0.".contains(c)) => digits.trim_start_matches('-'),
        _ => digits,
    };
    format!("{digits}{exponent}")
}

/// An error, to one significant digit.
pub(super) fn error(error: f64) -> String {
    rounded(one_digit(error), error)
}

fn one_digit(number: f64) -> f64 {
    format!("{number:.0e}").parse().unwrap_or(number)
}

/// A probability as a percentage. One that is neither 0 nor 1 is never shown as either.
pub(super) fn percent(probability: f64, error: f64) -> String {
    let nearest_end = probability.min(1.0 - probability);
    let error = if nearest_end > 1e-12 { error.min(nearest_end).min(0.01) } else { 0.0 };
    rounded(100.0 * probability, 100.0 * error) + "%"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_error_sets_the_last_digit() {
        assert_eq!(rounded(4.39682, 0.011), "4.40");
        assert_eq!(rounded(-0.0004, 0.02), "0.00");
        assert_eq!(rounded(123_456.0, 700.0), "123500");
        assert_eq!(rounded(1.23456e-9, 3e-12), "1.235e-9");
        assert_eq!(rounded(6.02e23, 4e21), "6.02e23");
        assert_eq!(rounded(0.25, 0.0), "0.25");
        assert_eq!(rounded(3.0, 1e-17), "3");
        assert_eq!(percent(0.9996, 0.002), "99.96%");
    }

    #[test]
    fn an_error_that_rounds_up_has_one_digit() {
        assert_eq!([error(0.00097), error(9.6e-6), error(9.7e-9)], ["0.001", "0.00001", "1e-8"]);
        assert_eq!(rounded(0.5499, 0.00097), "0.550");
        assert_eq!([percent(0.99903, 0.002), percent(0.0096, 0.02)], ["99.9%", "1%"]);
    }
}
