//! Arithmetic, written once for scalars and for pairs of lanes.
//!
//! A scalar boolean is 0 or 1 in a byte. A pair of booleans is two masks of 64 equal bits.

use cranelift::codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift::codegen::ir::types::{F64, F64X2, I64, I64X2};
use cranelift::codegen::ir::{self, InstBuilder, InstructionData, MemFlagsData, Type};
use hkc_midend::ssa::{Arith, MAX_LENGTH};

use super::Translator;

impl Translator<'_> {
    pub(super) fn type_of(&self, value: ir::Value) -> Type {
        self.b.func.dfg.value_type(value)
    }

    pub(super) fn cast(&mut self, ty: Type, value: ir::Value) -> ir::Value {
        if self.type_of(value) == ty {
            value
        } else {
            self.b.ins().bitcast(ty, MemFlagsData::new(), value)
        }
    }

    /// Both lanes of a vector with the same bits.
    pub(super) fn pair_of(&mut self, ty: Type, bits: u64) -> ir::Value {
        let constant =
            self.b.func.dfg.constants.insert([bits.to_le_bytes(); 2].as_flattened().into());
        self.b.ins().vconst(ty, constant)
    }

    /// A number of the same type as `like`.
    fn number(&mut self, like: ir::Value, number: f64) -> ir::Value {
        match self.type_of(like) {
            F64 => self.b.ins().f64const(number),
            ty => self.pair_of(ty, number.to_bits()),
        }
    }

    pub(super) fn select(&mut self, condition: ir::Value, a: ir::Value, b: ir::Value) -> ir::Value {
        let ty = self.type_of(a);
        if ty == F64 && self.has_blend && self.is_test_for_nan(condition, a) {
            // Gradients have one of these for most products, and on x86 it would take two branches.
            let [a, b] = [a, b].map(|number| self.b.ins().splat(F64X2, number));
            let is_number = self.b.ins().fcmp(FloatCC::Equal, a, a);
            let both = self.select(is_number, a, b);
            return self.b.ins().extractlane(both, 0);
        }
        if !ty.is_vector() {
            return self.b.ins().select(condition, a, b);
        }
        if self.has_blend {
            let (a, b) = (self.cast(I64X2, a), self.cast(I64X2, b));
            let blended = self.b.ins().blendv(condition, a, b);
            return self.cast(ty, blended);
        }
        let mask = self.cast(ty, condition);
        self.b.ins().bitselect(mask, a, b)
    }

    /// Whether a condition is `number == number`.
    fn is_test_for_nan(&self, condition: ir::Value, number: ir::Value) -> bool {
        let dfg = &self.b.func.dfg;
        dfg.value_def(condition).inst().is_some_and(|inst| {
            matches!(dfg.insts[inst], InstructionData::FloatCompare { cond: FloatCC::Equal, args, .. } if args == [number; 2])
        })
    }

    /// `if x < y: a else: b`, in the form from which Cranelift makes one minimum or maximum.
    fn pick(&mut self, [x, y]: [ir::Value; 2], a: ir::Value, b: ir::Value) -> ir::Value {
        let less = self.arith(Arith::Less, &[x, y]);
        if self.type_of(a) != F64X2 {
            return self.select(less, a, b);
        }
        let mask = self.cast(F64X2, less);
        self.b.ins().bitselect(mask, a, b)
    }

    pub(super) fn arith(&mut self, op: Arith, operands: &[ir::Value]) -> ir::Value {
        let (a, b) = (operands[0], operands[1.min(operands.len() - 1)]);
        let ty = self.type_of(a);
        let is_float = ty.lane_type() == F64;
        match op {
            Arith::Add if is_float => self.b.ins().fadd(a, b),
            Arith::Sub if is_float => self.b.ins().fsub(a, b),
            Arith::Mul if is_float => self.b.ins().fmul(a, b),
            Arith::Neg if is_float && ty.is_vector() => {
                let sign = self.number(a, -0.0);
                self.b.ins().bxor(a, sign)
            }
            Arith::Abs if is_float && ty.is_vector() => {
                let rest = self.pair_of(ty, u64::MAX >> 1);
                self.b.ins().band(a, rest)
            }
            Arith::Neg if is_float => self.b.ins().fneg(a),
            Arith::Abs if is_float => self.b.ins().fabs(a),
            Arith::Less if is_float => self.b.ins().fcmp(FloatCC::LessThan, a, b),
            Arith::LessEqual if is_float => self.b.ins().fcmp(FloatCC::LessThanOrEqual, a, b),
            Arith::Equal if is_float => self.b.ins().fcmp(FloatCC::Equal, a, b),
            Arith::Add => self.b.ins().iadd(a, b),
            Arith::Sub => self.b.ins().isub(a, b),
            Arith::Mul => self.b.ins().imul(a, b),
            Arith::Neg => self.b.ins().ineg(a),
            Arith::Abs => self.b.ins().iabs(a),
            Arith::Less => self.b.ins().icmp(IntCC::SignedLessThan, a, b),
            Arith::LessEqual => self.b.ins().icmp(IntCC::SignedLessThanOrEqual, a, b),
            Arith::Equal => self.b.ins().icmp(IntCC::Equal, a, b),
            Arith::Below => self.b.ins().icmp(IntCC::UnsignedLessThan, a, b),
            Arith::Div => self.b.ins().fdiv(a, b),
            Arith::MulAdd if self.has_fma => self.b.ins().fma(a, b, operands[2]),
            Arith::MulAdd => {
                let product = self.b.ins().fmul(a, b);
                self.b.ins().fadd(product, operands[2])
            }
            Arith::Min => self.pick([b, a], b, a),
            Arith::Max => self.pick([a, b], b, a),
            Arith::Sqrt => self.b.ins().sqrt(a),
            Arith::Floor => self.b.ins().floor(a),
            Arith::StopGradient => a,
            Arith::And => self.b.ins().band(a, b),
            Arith::Or => self.b.ins().bor(a, b),
            Arith::Xor => self.b.ins().bxor(a, b),
            Arith::Not if ty.is_vector() => self.b.ins().bnot(a),
            Arith::Not => self.b.ins().icmp_imm_u(IntCC::Equal, a, 0),
            Arith::Select => self.select(a, b, operands[2]),
            Arith::Alive => {
                let zero_weight = self.number(a, f64::NEG_INFINITY);
                self.b.ins().fcmp(FloatCC::LessThan, zero_weight, a)
            }
            Arith::InvalidWeight => {
                let infinity = self.number(a, f64::INFINITY);
                let fine = self.b.ins().fcmp(FloatCC::LessThan, a, infinity);
                self.arith(Arith::Not, &[fine])
            }
            Arith::AddWeight => {
                let (alive, sum) = (self.arith(Arith::Alive, &[a]), self.b.ins().fadd(a, b));
                self.select(alive, sum, a)
            }
            // The rest have no vector instruction on both architectures.
            _ if ty.is_vector() => {
                self.lane_by_lane(operands, |this, _, scalars| this.arith(op, scalars))
            }
            Arith::ToFloat => self.b.ins().fcvt_from_sint(F64, a),
            Arith::ToInt => self.b.ins().fcvt_to_sint_sat(I64, a),
            Arith::MulOverflows => self.b.ins().smul_overflow(a, b).1,
            Arith::AsLength => {
                let most = self.int(MAX_LENGTH);
                self.b.ins().smin(a, most)
            }
            Arith::Quotient => {
                let one = self.int(1);
                let divisor = self.b.ins().smax(b, one);
                self.b.ins().sdiv(a, divisor)
            }
        }
    }

    /// Converts a pair of small whole numbers to or from doubles. Adding 1.5 × 2^52 to such a double
    /// leaves the integer in its low bits.
    pub(super) fn convert_small(&mut self, pair: ir::Value) -> ir::Value {
        let bits = (1.5 * 2f64.powi(52)).to_bits();
        let (whole, double) = (self.pair_of(I64X2, bits), self.pair_of(F64X2, bits));
        if self.type_of(pair) == F64X2 {
            let biased = self.b.ins().fadd(pair, double);
            let biased = self.cast(I64X2, biased);
            return self.b.ins().isub(biased, whole);
        }
        let biased = self.b.ins().iadd(pair, whole);
        let biased = self.cast(F64X2, biased);
        self.b.ins().fsub(biased, double)
    }
}
