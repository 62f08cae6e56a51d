//! Values, with their types and what else is known of them.

use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;

use super::{Range, Shape, Size};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Value(u32);
entity_impl!(Value, "v");

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scalar {
    Bool,
    Int,
    Float,
}

/// A scalar inside `rank` levels of arrays. Arrays hold no booleans.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ty {
    pub scalar: Scalar,
    pub rank: u32,
}

impl Ty {
    pub const BOOL: Ty = Ty { scalar: Scalar::Bool, rank: 0 };
    pub const INT: Ty = Ty { scalar: Scalar::Int, rank: 0 };
    pub const FLOAT: Ty = Ty { scalar: Scalar::Float, rank: 0 };

    pub fn array(self) -> Ty {
        Ty { rank: self.rank + 1, ..self }
    }

    pub fn element(self) -> Ty {
        Ty { rank: self.rank - 1, ..self }
    }
}

/// How a value differs between lanes.
///
/// Bit 0 says that the value itself *varies*, and so lives in a lane buffer; otherwise it is
/// *uniform*. Bit 1 says that an array is *striped*: it holds a row of lanes for each element. Each
/// further bit says the same of the arrays one level further in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LaneLayout(pub(crate) u64);

impl LaneLayout {
    pub const UNIFORM: LaneLayout = LaneLayout(0);
    pub const VARYING: LaneLayout = LaneLayout(1);

    pub fn varies(self) -> bool {
        self.0 & 1 != 0
    }

    pub fn is_striped(self) -> bool {
        self.0 & 2 != 0
    }
}

#[derive(Clone, Debug)]
pub struct ValueData {
    pub ty: Ty,
    /// A size for each level of `ty`.
    pub shape: Shape,
    /// The bits of a constant, which no instruction defines. A constant array is empty.
    pub constant: Option<u64>,
    pub layout: LaneLayout,
    /// The lane buffer of a varying value, unless it stays in registers or is a row of an array.
    pub buffer: Option<u32>,
    /// What the value, or each scalar in it, can be while the sample is alive.
    pub(crate) range: Range,
}

/// The values of a kernel. Equal constants are one value.
#[derive(Clone, Debug, Default)]
pub struct Values {
    data: PrimaryMap<Value, ValueData>,
    constants: FxHashMap<(Ty, u64), Value>,
}

impl std::ops::Index<Value> for Values {
    type Output = ValueData;

    fn index(&self, value: Value) -> &ValueData {
        &self.data[value]
    }
}

impl std::ops::IndexMut<Value> for Values {
    fn index_mut(&mut self, value: Value) -> &mut ValueData {
        &mut self.data[value]
    }
}

impl Values {
    pub(crate) fn fresh(&mut self, ty: Ty, range: Range) -> Value {
        self.data.push(ValueData {
            ty,
            shape: Shape::unknown(ty.rank),
            constant: None,
            layout: LaneLayout::UNIFORM,
            buffer: None,
            range,
        })
    }

    /// A new value with the type, shape and range of another.
    pub(crate) fn like(&mut self, other: Value) -> Value {
        let value = self.fresh(self[other].ty, self[other].range);
        self[value].shape = self[other].shape.clone();
        value
    }

    pub(crate) fn constant(&mut self, ty: Ty, bits: u64) -> Value {
        if let Some(known) = self.constants.get(&(ty, bits)) {
            return *known;
        }
        let value = self.fresh(ty, Range::of_constant(ty, bits));
        self[value].constant = Some(bits);
        self[value].shape = Shape((0..ty.rank).map(|_| Size::Value(self.int(0))).collect());
        self.constants.insert((ty, bits), value);
        value
    }

    pub(crate) fn float(&mut self, number: f64) -> Value {
        self.constant(Ty::FLOAT, number.to_bits())
    }

    pub(crate) fn int(&mut self, whole: i64) -> Value {
        self.constant(Ty::INT, whole as u64)
    }

    pub(crate) fn bool(&mut self, truth: bool) -> Value {
        self.constant(Ty::BOOL, truth.into())
    }

    pub(crate) fn as_float(&self, value: Value) -> Option<f64> {
        self[value].constant.filter(|_| self[value].ty == Ty::FLOAT).map(f64::from_bits)
    }

    pub(crate) fn as_int(&self, value: Value) -> Option<i64> {
        self[value].constant.filter(|_| self[value].ty == Ty::INT).map(|bits| bits as i64)
    }

    pub(crate) fn as_bool(&self, value: Value) -> Option<bool> {
        self[value].constant.filter(|_| self[value].ty == Ty::BOOL).map(|bits| bits != 0)
    }

    pub fn varies(&self, value: Value) -> bool {
        self[value].layout.varies()
    }

    /// Whether a number is so small that it converts between integer and double by adding a bias.
    pub fn is_small(&self, value: Value) -> bool {
        self[value].range.within(2f64.powi(50))
    }
}
