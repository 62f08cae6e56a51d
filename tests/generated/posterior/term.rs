//! Expressions that have both a text, for hkc, and a value, for the oracle.

use std::fmt;
use std::rc::Rc;

use super::special::Chance;

/// One row of data. Its fields are `x[i]`, `c[i]` and `y[i]` in a model's text.
#[derive(Clone, Copy, Default)]
pub struct Row {
    pub covariate: f64,
    /// Where the row is censored or truncated.
    pub limit: f64,
    pub observed: f64,
}

/// All that a term can depend on.
#[derive(Clone, Copy, Default)]
pub struct Point {
    /// The unknowns, each on the whole line: a real itself, or the log or logit of a bounded one.
    pub unknowns: [f64; 2],
    pub row: Row,
}

#[derive(Clone)]
pub struct Term<T> {
    text: String,
    value: Rc<dyn Fn(&Point) -> T>,
}

pub type Real = Term<f64>;
/// Its value is the log of what its text denotes.
pub type Positive = Term<f64>;
pub type Share = Term<Chance>;

impl<T: 'static> Term<T> {
    pub fn new(text: impl Into<String>, value: impl Fn(&Point) -> T + 'static) -> Self {
        Term { text: text.into(), value: Rc::new(value) }
    }

    pub fn at(&self, point: &Point) -> T {
        (self.value)(point)
    }

    /// A function of this term, which stands for each `@` in the form.
    pub fn map<U: 'static>(self, form: &str, function: impl Fn(T) -> U + 'static) -> Term<U> {
        Term::new(form.replace('@', &self.text), move |point| function(self.at(point)))
    }
}

impl<T> fmt::Display for Term<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// A number as an operand, with every digit.
pub fn literal(number: f64) -> String {
    if number.is_sign_negative() { format!("({number:?})") } else { format!("{number:?}") }
}

pub fn real(number: f64) -> Real {
    Term::new(literal(number), move |_| number)
}

pub fn positive(number: f64) -> Positive {
    let log = number.ln();
    Term::new(literal(number), move |_| log)
}

/// The number with few digits, but well within `scale` of what it was.
pub fn rounded(number: f64, scale: f64) -> f64 {
    let digits = ((number / scale).abs().log10() + 4.0).clamp(1.0, 16.0) as usize;
    format!("{number:.digits$e}").parse().expect("Rust reads the numbers that it writes")
}
