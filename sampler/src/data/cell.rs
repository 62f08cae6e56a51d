//! What the text of one cell means.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use crate::text::decode_narrow;

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

impl Decimal {
    fn mark_and_grouping(self) -> (char, char) {
        match self {
            Decimal::Point => ('.', ','),
            Decimal::Comma => (',', '.'),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Number {
    Integer(i64),
    Real(f64),
}

/// Reads the commonest cells, up to 15 digits with a sign and a decimal mark, without a copy. The
/// digits and the power of ten are both exact doubles, so their quotient is correctly rounded.
#[inline]
pub(super) fn plain_number(cell: &[u8], decimal: Decimal) -> Option<Number> {
    const POWERS: [f64; 16] =
        [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
    let (sign, digits) = match cell {
        [b'-', digits @ ..] => (-1, digits),
        digits => (1, digits),
    };
    if digits.len() > 16 {
        let real: f64 = fast_float2::parse(cell).ok()?;
        // A long whole number may need all 64 bits, which the slow path keeps.
        let is_plain = decimal == Decimal::Point && real.abs() < 1e15;
        return is_plain.then_some(Number::Real(real));
    }
    let (mut whole, mut places) = (0i64, None);
    for (at, &byte) in digits.iter().enumerate() {
        if byte.is_ascii_digit() {
            whole = whole * 10 + i64::from(byte - b'0');
        } else if char::from(byte) == decimal.mark_and_grouping().0 && places.is_none() {
            places = Some(digits.len() - at - 1);
        } else {
            return None;
        }
    }
    match places {
        _ if digits.len() == usize::from(places.is_some()) => None,
        None => Some(Number::Integer(sign * whole)),
        Some(places) => Some(Number::Real(sign as f64 * (whole as f64 / POWERS[places]))),
    }
}

/// A cell's text, without the padding and the differences in accents that no eye can see.
pub(super) fn text(cell: &[u8]) -> Cow<'_, str> {
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}');
    match decode_narrow(cell) {
        Cow::Borrowed(text) if text.is_ascii() && !text.contains('"') => {
            text.trim_matches(is_padding).into()
        }
        text => text.trim_matches(is_padding).replace("\"\"", "\"").nfc().collect(),
    }
}

/// Reads a number written with the given decimal mark, and perhaps with its thousands grouped.
pub(super) fn number(text: &str, decimal: Decimal) -> Option<Number> {
    if !text.starts_with(|c: char| c.is_numeric() || "+-−－.,∞iI".contains(c)) {
        return None;
    }
    let (mark, grouping) = decimal.mark_and_grouping();
    let ascii = text.chars().map(|c| match c {
        '−' => '-',
        '！'..='～' => char::from((u32::from(c) - 0xfee0) as u8),
        _ => c,
    });
    let ascii: String = ascii
        .map(|c| match c {
            ' ' | '\u{a0}' | '\u{2009}' | '\u{202f}' | '\'' | '’' => '_',
            _ if c == grouping => '_',
            _ if c == mark => '.',
            _ => c,
        })
        .collect();
    let unsigned = ascii.strip_prefix(['+', '-']).unwrap_or(&ascii);
    if ["∞", "inf", "infinity"].iter().any(|word| unsigned.eq_ignore_ascii_case(word)) {
        let sign = if ascii.starts_with('-') { -1.0 } else { 1.0 };
        return Some(Number::Real(sign * f64::INFINITY));
    }
    if unsigned.contains('_') {
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let (first, rest) = whole.split_once('_')?;
        let in_threes = (1..=3).contains(&first.len()) && rest.split('_').all(|g| g.len() == 3);
        if !in_threes || first.starts_with('0') || fraction.contains('_') || text.contains('_') {
            return None;
        }
    }
    let ascii = ascii.replace('_', "");
    let real = || ascii.parse().ok().filter(|real: &f64| real.is_finite()).map(Number::Real);
    ascii.parse().ok().map(Number::Integer).or_else(real)
}

/// The readings of a cell with a decimal point and with a decimal comma.
pub(super) fn readings(text: &str) -> [Option<Number>; 2] {
    [Decimal::Point, Decimal::Comma].map(|decimal| number(text, decimal))
}

pub(super) fn is_number(text: &str) -> bool {
    readings(text) != [None, None]
}

/// Whether the text is a number with a currency or percent sign, and so surely no label.
pub(super) fn is_amount(text: &str) -> bool {
    is_number(text.trim_matches(|c: char| c.is_whitespace() || "$€£¥%".contains(c)))
}

pub(super) fn truth(text: &str) -> Option<bool> {
    let is_any = |words: [&str; 4]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
    match (is_any(["true", "yes", "t", "y"]), is_any(["false", "no", "f", "n"])) {
        (false, false) => None,
        (truth, _) => Some(truth),
    }
}

/// Whether this is how R, pandas, SQL, SAS or a spreadsheet writes that there is no value.
pub(super) fn is_missing(text: &str) -> bool {
    const MARKS: [&str; 13] =
        ["", "na", "n/a", "<na>", "nan", "-nan", "null", "\\n", ".", "-", "–", "?", "#n/a"];
    let is_formula_error = text.starts_with('#') && text.ends_with(['!', '?']);
    is_formula_error || MARKS.iter().any(|mark| text.eq_ignore_ascii_case(mark))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::Number::{Integer, Real};
    use super::*;

    #[test]
    fn the_two_conventions() {
        assert_eq!(readings("1,5"), [None, Some(Real(1.5))]);
        assert_eq!(readings("0,125"), [None, Some(Real(0.125))]);
        assert_eq!(readings("1,250"), [Some(Integer(1250)), Some(Real(1.25))]);
        assert_eq!(readings("−1,234.5"), [Some(Real(-1234.5)), None]);
        assert_eq!(readings("1\u{a0}234"), [Some(Integer(1234)); 2]);
        assert_eq!(readings("１２"), [Some(Integer(12)); 2]);
        for text in ["1,23,4", "1 2", "1e999", "-nan", "2024-01-02", "1_000", "-", "1.2.3"] {
            assert_eq!(readings(text), [None, None], "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn the_quick_path_rounds_correctly(text in "-?[0-9]{1,10}\\.[0-9]{0,12}") {
            let exact = Real(text.parse().unwrap());
            prop_assert_eq!(plain_number(text.as_bytes(), Decimal::Point), Some(exact));
        }
    }
}
