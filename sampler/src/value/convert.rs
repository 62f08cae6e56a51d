//! Between Rust's types and [`Value`].

use super::Value;

macro_rules! value_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Value {
                Value::$variant(value.into())
            }
        }
    )*};
}
value_from!(bool => Bool, i32 => Int, u32 => Int, i64 => Int, f64 => Real);

impl From<u64> for Value {
    fn from(count: u64) -> Value {
        count.try_into().map_or(Value::Real(count as f64), Value::Int)
    }
}

impl From<usize> for Value {
    fn from(count: usize) -> Value {
        (count as u64).into()
    }
}

impl From<()> for Value {
    fn from((): ()) -> Value {
        Value::Unit
    }
}

impl<A: Into<Value>, B: Into<Value>> From<(A, B)> for Value {
    fn from((first, second): (A, B)) -> Value {
        Value::Pair(Box::new(first.into()), Box::new(second.into()))
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(option: Option<T>) -> Value {
        let name = if option.is_some() { "just" } else { "nothing" };
        Value::Named(name.into(), option.into_iter().map(Into::into).collect())
    }
}

impl<T: Into<Value>> From<Vec<T>> for Value {
    fn from(elements: Vec<T>) -> Value {
        Value::Array(elements.into_iter().map(Into::into).collect())
    }
}

impl<T: Into<Value> + Clone> From<&[T]> for Value {
    fn from(elements: &[T]) -> Value {
        elements.to_vec().into()
    }
}

impl<T: Into<Value>, const N: usize> From<[T; N]> for Value {
    fn from(elements: [T; N]) -> Value {
        Vec::from(elements).into()
    }
}

/// A Rust type that a model's result can be read as.
pub trait FromValue: Sized {
    /// The value as this type, unless it is of another.
    fn from_value(value: Value) -> Option<Self>;
}

macro_rules! from_value {
    ($($target:ty: $pattern:pat => $read:expr),*) => {$(
        impl FromValue for $target {
            fn from_value(value: Value) -> Option<$target> {
                if let $pattern = value { $read } else { None }
            }
        }
    )*};
}
from_value! {
    (): Value::Unit => Some(()),
    bool: Value::Bool(truth) => Some(truth),
    i64: Value::Int(integer) => Some(integer),
    u64: Value::Int(integer) => integer.try_into().ok()
}

impl FromValue for f64 {
    fn from_value(value: Value) -> Option<f64> {
        value.as_f64()
    }
}

impl FromValue for Value {
    fn from_value(value: Value) -> Option<Value> {
        Some(value)
    }
}

impl<A: FromValue, B: FromValue> FromValue for (A, B) {
    fn from_value(value: Value) -> Option<(A, B)> {
        let Value::Pair(first, second) = value else { return None };
        A::from_value(*first).zip(B::from_value(*second))
    }
}

impl<T: FromValue> FromValue for Vec<T> {
    fn from_value(value: Value) -> Option<Vec<T>> {
        let Value::Array(elements) = value else { return None };
        elements.into_iter().map(T::from_value).collect()
    }
}

impl<T: FromValue> FromValue for Option<T> {
    fn from_value(value: Value) -> Option<Option<T>> {
        let Value::Named(name, mut fields) = value else { return None };
        match name.as_str() {
            "nothing" => Some(None),
            "just" => T::from_value(fields.pop()?).map(Some),
            _ => None,
        }
    }
}
