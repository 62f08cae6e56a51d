//! The log of a distribution function with one shape, and its derivatives.

use super::elementary::log1m_exp;

#[derive(Clone, Copy)]
pub struct LogCdf {
    pub value: f64,
    pub by_point: f64,
    pub by_shape: f64,
}

impl LogCdf {
    pub const INVALID: Self = Self { value: f64::NAN, by_point: f64::NAN, by_shape: f64::NAN };

    /// At a point above all the mass, or below it.
    pub fn outside(is_above: bool) -> Self {
        Self { value: if is_above { 0.0 } else { f64::NEG_INFINITY }, by_point: 0.0, by_shape: 0.0 }
    }

    /// The same at `-x`, for a distribution that is symmetric about 0.
    pub fn mirrored(self) -> Self {
        let value = log1m_exp(self.value);
        let odds = (self.value - value).exp();
        Self { value, by_point: odds * self.by_point, by_shape: -odds * self.by_shape }
    }
}
