//! The total operations, as the builder adds them: constants, ranges and identities come first.

use hkc_runtime::Dense;
use hkc_runtime::abi::Math;

use super::{Arith, Builder, Op, Range, Size, Ty, Value};

impl Builder {
    /// Adds any total operation that has arguments.
    pub fn apply(&mut self, op: Op, args: &[Value]) -> Value {
        match op {
            Op::Arith(arith) => self.arith(arith, args),
            Op::Math(function) => self.math(function, args),
            Op::Length => self.length(args[0]),
            Op::Load => self.load(args[0], args[1]),
            Op::ArrayOf => {
                let range = args.iter().fold(Range::NONE, |all, arg| all.union(self.range(*arg)));
                self.total(op, args, self.ty(args[0]).array(), range)
            }
            Op::Dense(dense) => self.dense(dense, args),
            _ => unreachable!("{op:?} is not total"),
        }
    }

    pub fn dense(&mut self, op: Dense, args: &[Value]) -> Value {
        let vector = Ty::FLOAT.array();
        let gives_vector = op.gives_vector(self.ty(args[args.len() - 1]) == vector);
        let ty = if gives_vector { vector } else { vector.array() };
        self.total(Op::Dense(op), args, ty, Range::ANY)
    }

    pub fn arith(&mut self, op: Arith, args: &[Value]) -> Value {
        let ty = match op {
            Arith::Less | Arith::LessEqual | Arith::Equal | Arith::Below => Ty::BOOL,
            Arith::MulOverflows | Arith::Alive | Arith::InvalidWeight => Ty::BOOL,
            Arith::Select => self.ty(args[1]),
            Arith::ToFloat => Ty::FLOAT,
            Arith::ToInt => Ty::INT,
            _ => self.ty(args[0]),
        };
        if let Some(simpler) = self.evaluate(op, args).or_else(|| self.identity(op, args)) {
            return simpler;
        }
        let ranges: Vec<Range> = args.iter().map(|arg| self.range(*arg)).collect();
        let range = Range::of_arith(op, ty, &ranges, args.get(1) == Some(&args[0]));
        if ty == Ty::BOOL && range.lo == range.hi {
            return self.bool(range.lo == 1.0);
        }
        self.total(Op::Arith(op), args, ty, range)
    }

    pub fn math(&mut self, function: Math, args: &[Value]) -> Value {
        let constants: Option<Vec<f64>> = args.iter().map(|a| self.values.as_float(*a)).collect();
        if let Some(constants) = constants {
            return self.float(function.eval(&constants));
        }
        if function == Math::LogAddExp && self.values.as_float(args[0]) == Some(f64::NEG_INFINITY) {
            return args[1];
        }
        let ranges: Vec<Range> = args.iter().map(|arg| self.range(*arg)).collect();
        self.total(Op::Math(function), args, Ty::FLOAT, Range::of_math(function, &ranges))
    }

    /// The length of an array, from its shape if that can be. It then depends on as little as it may.
    pub fn length(&mut self, array: Value) -> Value {
        match self.values[array].shape.0[0] {
            Size::Value(count) if self.tabulated.contains(array) => count,
            // Later passes move a loop only if the range of its count makes it affordable.
            Size::Value(size) => self.arith(Arith::AsLength, &[size]),
            _ => {
                let first = self.first_like(array);
                self.total(Op::Length, &[first], Ty::INT, Range::LENGTH)
            }
        }
    }

    /// The same for comparing an index with, where a size needs no range.
    pub fn limit(&mut self, array: Value) -> Value {
        self.values[array].shape.0[0].value().unwrap_or_else(|| self.length(array))
    }

    /// An array of the same length: the first row in place of any row, if the rows have one size.
    fn first_like(&mut self, array: Value) -> Value {
        let Some((Op::Load, &[mut rows, _])) = self.definition(array) else { return array };
        if self.values[rows].shape.0[1] == Size::Ragged {
            return array;
        }
        // The first matrix of a ragged array may have no rows.
        if let Some((Op::Load, &[outer, _])) = self.definition(rows)
            && self.values[outer].shape.is_rectangular()
        {
            rows = self.first_like(rows);
        }
        let zero = self.int(0);
        self.load(rows, zero)
    }

    pub fn load(&mut self, array: Value, index: Value) -> Value {
        let ty = self.ty(array).element();
        if let (Some((Op::ArrayOf, elements)), Some(at)) =
            (self.definition(array), self.values.as_int(index))
            && let Some(element) = elements.get(at as usize)
        {
            return *element;
        }
        if self.values[array].constant.is_some() {
            return self.zero(ty);
        }
        self.total(Op::Load, &[array, index], ty, self.range(array))
    }

    /// The result, if every operand is a constant.
    fn evaluate(&mut self, op: Arith, args: &[Value]) -> Option<Value> {
        let bits = |k: usize| self.values[*args.get(k).unwrap_or(&args[0])].constant;
        let (a, b, c) = (bits(0)?, bits(1)?, bits(2)?);
        Some(match self.ty(args[0]) {
            Ty::FLOAT => {
                let [a, b, c] = [a, b, c].map(f64::from_bits);
                match op {
                    Arith::Add => self.float(a + b),
                    Arith::Sub => self.float(a - b),
                    Arith::Mul => self.float(a * b),
                    Arith::Div => self.float(a / b),
                    Arith::MulAdd => self.float(a * b + c),
                    Arith::Neg => self.float(-a),
                    Arith::Abs => self.float(a.abs()),
                    Arith::Min => self.float(if b < a { b } else { a }),
                    Arith::Max => self.float(if a < b { b } else { a }),
                    Arith::Sqrt => self.float(a.sqrt()),
                    Arith::Floor => self.float(a.floor()),
                    Arith::StopGradient => args[0],
                    Arith::Less => self.bool(a < b),
                    Arith::LessEqual => self.bool(a <= b),
                    Arith::Equal => self.bool(a == b),
                    Arith::ToInt => self.int(a as i64),
                    _ => return None,
                }
            }
            Ty::INT => {
                let (a, b) = (a as i64, b as i64);
                match op {
                    Arith::Add => self.int(a.wrapping_add(b)),
                    Arith::Sub => self.int(a.wrapping_sub(b)),
                    Arith::Mul => self.int(a.wrapping_mul(b)),
                    Arith::Neg => self.int(a.wrapping_neg()),
                    Arith::Abs => self.int(a.wrapping_abs()),
                    Arith::Min => self.int(a.min(b)),
                    Arith::Max => self.int(a.max(b)),
                    Arith::Less => self.bool(a < b),
                    Arith::LessEqual => self.bool(a <= b),
                    Arith::Equal => self.bool(a == b),
                    Arith::Below => self.bool(0 <= a && a < b),
                    Arith::MulOverflows => self.bool(a.checked_mul(b).is_none()),
                    Arith::And => self.int(a & b),
                    Arith::Or => self.int(a | b),
                    Arith::Xor => self.int(a ^ b),
                    Arith::ToFloat => self.float(a as f64),
                    _ => return None,
                }
            }
            _ if op == Arith::Not => self.bool(a == 0),
            _ => return None,
        })
    }

    /// The operand of a value that a one-operand operation gave.
    fn operand_of(&self, op: Arith, value: Value) -> Option<Value> {
        self.definition(value).filter(|(found, _)| *found == Op::Arith(op)).map(|(_, args)| args[0])
    }

    /// Whether a scalar is the given constant, with true as 1.
    fn is(&self, value: Value, number: f64) -> bool {
        let data = &self.values[value];
        data.constant.is_some() && data.ty.rank == 0 && data.range == Range::new(number, number)
    }

    /// Rewrites that change no result, but for the sign of a zero.
    fn identity(&mut self, op: Arith, args: &[Value]) -> Option<Value> {
        let (a, b) = (args[0], *args.get(1).unwrap_or(&args[0]));
        let (left, right) = (self.range(a), self.range(b));
        let logical = self.ty(a) == Ty::BOOL;
        Some(match op {
            Arith::Add if self.is(a, 0.0) => b,
            Arith::Add | Arith::Sub | Arith::AddWeight if self.is(b, 0.0) => a,
            Arith::Sub if self.is(a, 0.0) && self.ty(a) == Ty::FLOAT => self.neg(b),
            Arith::Add if let Some(b) = self.operand_of(Arith::Neg, b) => self.sub(a, b),
            Arith::Sub if let Some(b) = self.operand_of(Arith::Neg, b) => self.add(a, b),
            Arith::Mul if self.is(a, 1.0) => b,
            Arith::Mul | Arith::Div if self.is(b, 1.0) => a,
            Arith::Mul if self.is(a, -1.0) => self.neg(b),
            Arith::Mul if self.is(b, -1.0) => self.neg(a),
            Arith::Div if let Some(reciprocal) = self.exact_reciprocal(b) => {
                self.with(Arith::Mul, a, reciprocal)
            }
            Arith::Neg
                if let Some((Op::Arith(Arith::Mul), &[x, y])) = self.definition(a)
                    && let Some((factor, rest)) = self.constant_first(x, y) =>
            {
                let factor = self.float(-factor);
                self.mul(factor, rest)
            }
            Arith::Neg | Arith::Not => self.operand_of(op, a)?,
            Arith::Abs if left.lo >= 0.0 => a,
            Arith::Abs if let Some(a) = self.operand_of(Arith::Neg, a) => self.abs(a),
            Arith::Max if left.lo >= right.hi => a,
            Arith::Min if left.hi <= right.lo => a,
            Arith::AsLength if left.hi <= Range::LENGTH.hi => a,
            Arith::Below | Arith::Less if self.counts_below(a, b) => self.bool(true),
            // Only a NaN can make these false, so they become tests for NaN, which the next rule moves
            // from a function's result to its operand.
            Arith::LessEqual if left.nan && !right.nan && left.hi <= right.lo => self.equal(a, a),
            Arith::LessEqual if right.nan && !left.nan && left.hi <= right.lo => self.equal(b, b),
            Arith::Equal
                if a == b
                    && let Some(source) = self.source_of_nan(a) =>
            {
                self.equal(source, source)
            }
            Arith::And | Arith::Or if a == b => a,
            Arith::And | Arith::Or | Arith::Xor if logical => {
                let (constant, other) = match self.values.as_bool(a) {
                    Some(truth) => (truth, b),
                    None => (self.values.as_bool(b)?, a),
                };
                match (op, constant) {
                    (Arith::And, false) | (Arith::Or, true) => self.bool(constant),
                    (Arith::Xor, true) => self.not(other),
                    _ => other,
                }
            }
            Arith::Select if b == args[2] || self.is(a, 1.0) => b,
            Arith::Select if self.is(a, 0.0) => args[2],
            Arith::Select if let Some(a) = self.operand_of(Arith::Not, a) => {
                self.select(a, args[2], b)
            }
            Arith::Select if self.ty(b) == Ty::BOOL && self.is(args[2], 0.0) => self.and(a, b),
            Arith::Select if self.ty(b) == Ty::BOOL && self.is(b, 1.0) => self.or(a, args[2]),
            Arith::Select
                if self.ty(b) == Ty::FLOAT && self.operand_of(Arith::Neg, args[2]) == Some(b) =>
            {
                let (plus, minus) = (self.float(1.0), self.float(-1.0));
                let sign = self.select(a, plus, minus);
                self.mul(sign, b)
            }
            // `ToInt` takes only whole doubles, such as a count that was drawn as one.
            Arith::ToFloat => self.operand_of(Arith::ToInt, a)?,
            Arith::AddWeight if left.hi == f64::NEG_INFINITY => a,
            Arith::AddWeight if !left.nan && left.lo > f64::NEG_INFINITY => self.add(a, b),
            _ => return None,
        })
    }

    /// Whether a value is the index of a loop that ends at `end`.
    fn counts_below(&self, index: Value, end: Value) -> bool {
        let size = |length| self.operand_of(Arith::AsLength, length).unwrap_or(length);
        self.counts.get(&index).is_some_and(|&count| size(count) == size(end))
    }

    fn constant_first(&self, x: Value, y: Value) -> Option<(f64, Value)> {
        [(x, y), (y, x)]
            .into_iter()
            .find_map(|(first, rest)| Some((self.values.as_float(first)?, rest)))
    }

    /// An operand that is NaN exactly when the value is.
    fn source_of_nan(&self, value: Value) -> Option<Value> {
        match self.definition(value)? {
            (Op::Math(Math::Exp | Math::Sigmoid | Math::LogSigmoid | Math::LogNormalCdf), args)
            | (Op::Arith(Arith::Neg | Arith::Abs), args) => Some(args[0]),
            _ => None,
        }
    }

    /// The reciprocal of a constant power of two.
    fn exact_reciprocal(&self, value: Value) -> Option<f64> {
        let divisor = self.values.as_float(value)?;
        let exact =
            divisor.to_bits() << 12 == 0 && divisor.is_normal() && divisor.recip().is_normal();
        exact.then(|| divisor.recip())
    }
}
