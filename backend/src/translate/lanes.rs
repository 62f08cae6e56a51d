//! Loops over the lanes, two at a time: fused arithmetic, and copies between rows.

use cranelift::codegen::ir::condcodes::IntCC;
use cranelift::codegen::ir::types::{F64X2, I8, I64, I64X2};
use cranelift::codegen::ir::{self, InstBuilder, MemFlagsData, Type};
use hkc_midend::ssa::{Arith, Inst, Op, Region, Ty, Value};
use hkc_runtime::abi::{BUFFER_STRIDE, LANE_STEP};
use rustc_hash::FxHashMap;

use super::memory::Address;
use super::{Translator, block_args};

const PAIR_BYTES: usize = 16;

fn pair_type(ty: Ty) -> Type {
    if ty == Ty::FLOAT { F64X2 } else { I64X2 }
}

/// The current position of a loop over the lanes.
#[derive(Clone, Copy)]
struct Position {
    /// The byte offset of this iteration's first lane. In an unrolled loop, the current pair of
    /// lanes is `extra` bytes further on.
    offset: ir::Value,
    extra: i32,
}

/// The registers of one pair of lanes.
type Registers = FxHashMap<Value, ir::Value>;

impl Translator<'_> {
    /// The first lane of a varying value.
    pub(super) fn row(&self, value: Value) -> Address {
        self.scalars[value].map_or_else(|| self.buffer(value), |address| (address, 0))
    }

    /// Has a varying value that the region computes written straight to the row where it must end up.
    pub(super) fn compute_in_place(&mut self, region: &Region, value: Value, row: ir::Value) {
        let writes = |inst: &Inst| matches!(inst.op, Op::Lanes | Op::Math(_) | Op::Noise(..));
        if self.values.varies(value)
            && region.insts.iter().any(|inst| writes(inst) && inst.outs.contains(&value))
        {
            self.scalars[value] = Some(row);
        }
    }

    pub(super) fn buffer(&self, value: Value) -> Address {
        let buffer =
            self.values[value].buffer.expect("a value that is not read in place has a buffer");
        (self.buffers, (buffer as usize * BUFFER_STRIDE) as i32)
    }

    /// Runs `pair` on each pair of lanes, with `carried` going from one to the next. A small body is
    /// unrolled; a large or rare one would only take longer to compile.
    fn each_pair(
        &mut self,
        size: usize,
        carried: Vec<ir::Value>,
        mut pair: impl FnMut(&mut Self, Position, &mut [ir::Value]),
    ) -> Vec<ir::Value> {
        let pairs = match size {
            _ if self.is_cold => 1,
            0..=8 => LANE_STEP / 2,
            9..=24 => 2,
            _ => 1,
        };
        let (body, exit, zero) = (self.b.create_block(), self.b.create_block(), self.int(0));
        self.b.ins().jump(body, &block_args(&[&[zero], &carried[..]].concat()));
        self.b.switch_to_block(body);
        let offset = self.b.append_block_param(body, I64);
        let param =
            |start: &ir::Value| self.b.append_block_param(body, self.b.func.dfg.value_type(*start));
        let mut carried: Vec<ir::Value> = carried.iter().map(param).collect();
        for k in 0..pairs {
            pair(self, Position { offset, extra: (k * PAIR_BYTES) as i32 }, &mut carried);
        }
        let next = self.b.ins().iadd_imm_u(offset, (pairs * PAIR_BYTES) as i64);
        let again = self.b.ins().icmp(IntCC::UnsignedLessThan, next, self.row_bytes);
        self.b.ins().brif(again, body, &block_args(&[&[next], &carried[..]].concat()), exit, &[]);
        self.b.switch_to_block(exit);
        carried
    }

    fn at(&mut self, (base, start): Address, position: Position) -> Address {
        (self.b.ins().iadd(base, position.offset), start + position.extra)
    }

    fn store_pair(&mut self, pair: ir::Value, row: Address, position: Position) {
        let (base, offset) = self.at(row, position);
        self.b.ins().store(MemFlagsData::new().with_notrap(), pair, base, offset);
    }

    /// Puts each uniform value among these in both lanes of a register, before the loop.
    fn splats(&mut self, values: impl IntoIterator<Item = Value>) -> Registers {
        let mut registers = Registers::default();
        for value in values {
            let data = &self.values[value];
            if data.layout.varies() || registers.contains_key(&value) {
                continue;
            }
            let pair = match data.constant {
                Some(truth) if data.ty == Ty::BOOL => self.pair_of(I64X2, truth.wrapping_neg()),
                Some(bits) if data.ty.rank == 0 => self.pair_of(pair_type(data.ty), bits),
                _ => {
                    let scalar = self.scalar(value);
                    let word = self.lane_word(scalar);
                    self.b.ins().splat(pair_type(data.ty), word)
                }
            };
            registers.insert(value, pair);
        }
        registers
    }

    /// Converts a scalar to the form that a lane holds: a boolean becomes a mask of 64 bits.
    pub(super) fn lane_word(&mut self, scalar: ir::Value) -> ir::Value {
        if self.type_of(scalar) != I8 {
            return scalar;
        }
        let wide = self.b.ins().uextend(I64, scalar);
        self.b.ins().ineg(wide)
    }

    fn read(&mut self, value: Value, registers: &mut Registers, position: Position) -> ir::Value {
        *registers.entry(value).or_insert_with(|| {
            let (base, offset) = self.at(self.row(value), position);
            self.b.ins().load(
                pair_type(self.values[value].ty),
                MemFlagsData::new().with_notrap(),
                base,
                offset,
            )
        })
    }

    /// Copies values into rows, all at once, so that rows may swap. Uniform values are broadcast.
    pub(super) fn copy_rows(&mut self, copies: &[(Address, Value)]) {
        let is_needed =
            |(to, from): &(Address, Value)| !self.values.varies(*from) || self.row(*from) != *to;
        let copies: Vec<(Address, Value)> = copies.iter().copied().filter(is_needed).collect();
        if copies.is_empty() {
            return;
        }
        let splats = self.splats(copies.iter().map(|(_, from)| *from));
        self.each_pair(copies.len() * 2, Vec::new(), |this, position, _| {
            let mut registers = splats.clone();
            let pairs: Vec<_> =
                copies.iter().map(|(_, from)| this.read(*from, &mut registers, position)).collect();
            copies
                .iter()
                .zip(pairs)
                .for_each(|((to, _), pair)| this.store_pair(pair, *to, position));
        });
    }

    /// Puts zeros in the lanes of these values that a mask leaves out. The other lanes stay as they
    /// are, since a value may share its buffer with an operand that they have yet to read.
    pub(super) fn clear_outside(&mut self, mask: Value, values: &[Value]) {
        let zero = |zero: ir::Value, this: &mut Self| {
            let word = this.lane_word(zero);
            let word = this.cast(I64, word);
            this.b.ins().splat(I64X2, word)
        };
        let zeros: Vec<_> = self.zeros(values).into_iter().map(|each| zero(each, self)).collect();
        self.each_pair(values.len() * 3, Vec::new(), |this, position, _| {
            let mut registers = Registers::default();
            let is_set = this.read(mask, &mut registers, position);
            for (value, zero) in values.iter().zip(&zeros) {
                let old = this.read(*value, &mut registers, position);
                let old = this.cast(I64X2, old);
                let new = this.select(is_set, old, *zero);
                this.store_pair(new, this.row(*value), position);
            }
        });
    }

    pub(super) fn fused(&mut self, inst: &Inst) {
        let body = &inst.regions[0];
        // Gathers and checks read some operands as scalars.
        let splats = self.splats(body.insts.iter().flat_map(|inner| match inner.op {
            Op::Load | Op::Length => Vec::new(),
            Op::Check => inner.args[..2].to_vec(),
            _ => inner.args.clone(),
        }));
        let reductions: Vec<&Inst> =
            body.insts.iter().filter(|inner| inner.op == Op::Any).collect();
        let starts = reductions.iter().map(|_| self.pair_of(I64X2, 0)).collect();
        let cost = |inner: &Inst| {
            if matches!(inner.op, Op::Load | Op::Length | Op::Check) { 8 } else { 1 }
        };
        let size = body.insts.iter().map(cost).sum::<usize>() + inst.outs.len();

        let totals = self.each_pair(size, starts, |this, position, totals| {
            let mut registers = splats.clone();
            for inner in &body.insts {
                this.pair_inst(inner, &mut registers, position);
            }
            for (total, reduction) in totals.iter_mut().zip(&reductions) {
                let mask = this.read(reduction.args[0], &mut registers, position);
                *total = this.b.ins().bor(*total, mask);
            }
            for (out, result) in inst.outs.iter().zip(&body.results) {
                if this.values.varies(*out) {
                    this.store_pair(registers[result], this.row(*out), position);
                }
            }
        });
        for (reduction, total) in reductions.iter().zip(totals) {
            let at = body.results.iter().position(|result| *result == reduction.outs[0]);
            self.scalars[inst.outs[at.expect("a reduction is used")]] =
                Some(self.b.ins().vany_true(total));
        }
    }

    fn pair_inst(&mut self, inst: &Inst, registers: &mut Registers, position: Position) {
        let mut operand = |this: &mut Self, value: &Value| match inst.op {
            Op::Load | Op::Length if !this.values.varies(*value) => this.scalar(*value),
            _ => this.read(*value, registers, position),
        };
        let pair = match inst.op {
            Op::Any => return,
            Op::Check => return self.pair_check(inst, registers, position),
            Op::Splat => operand(self, &inst.args[0]),
            Op::Arith(Arith::ToFloat | Arith::ToInt) if self.values.is_small(inst.args[0]) => {
                let pair = operand(self, &inst.args[0]);
                self.convert_small(pair)
            }
            op => {
                let operands: Vec<ir::Value> =
                    inst.args.iter().map(|arg| operand(self, arg)).collect();
                match op {
                    Op::Arith(op) => self.arith(op, &operands),
                    Op::Length => {
                        self.lane_by_lane(&operands, |this, _, array| this.length(array[0]))
                    }
                    _ => self.lane_by_lane(&operands, |this, lane, scalars| {
                        let extra = i64::from(position.extra + 8 * i32::from(lane));
                        let offset = this.b.ins().iadd_imm_u(position.offset, extra);
                        this.element(inst, [scalars[0], scalars[1]], offset)
                    }),
                }
            }
        };
        registers.insert(inst.outs[0], pair);
    }

    /// Applies scalar code to each of the two lanes. Operands that are scalars serve both.
    pub(super) fn lane_by_lane(
        &mut self,
        operands: &[ir::Value],
        mut apply: impl FnMut(&mut Self, u8, &[ir::Value]) -> ir::Value,
    ) -> ir::Value {
        let [first, second] = [0, 1].map(|lane| {
            let extract = |operand: &ir::Value| match self.type_of(*operand).is_vector() {
                true => self.b.ins().extractlane(*operand, lane),
                false => *operand,
            };
            let scalars: Vec<ir::Value> = operands.iter().map(extract).collect();
            let result = apply(self, lane, &scalars);
            self.lane_word(result)
        });
        let ty = self.type_of(first).by(2).expect("a pair of words is a vector");
        let pair = self.b.ins().scalar_to_vector(ty, first);
        self.b.ins().insertlane(pair, second, 1)
    }

    fn pair_check(&mut self, inst: &Inst, registers: &mut Registers, position: Position) {
        let mut failing = self.read(inst.args[0], registers, position);
        if self.values[inst.args[1]].constant != Some(0) {
            let log_weight = self.read(inst.args[1], registers, position);
            let alive = self.arith(Arith::Alive, &[log_weight]);
            failing = self.b.ins().band(failing, alive);
        }
        let any = self.b.ins().vany_true(failing);
        // The lanes of a strip are all one sample, and a constant condition fails every sample.
        let is_fatal = self.strip_lanes.is_some() || self.values[inst.args[0]].constant.is_some();
        self.unlikely(any, |this, next| {
            let mut registers = registers.clone();
            if !is_fatal {
                registers.extend(this.splats(inst.args[2..].iter().copied()));
                let pair = |word: &Value| {
                    let pair = this.read(*word, &mut registers, position);
                    this.cast(I64X2, pair)
                };
                let words: Vec<ir::Value> = inst.args[2..].iter().map(pair).collect();
                let own = this.at((this.context, 0), position);
                return this.fail_pair(failing, &words, own, next);
            }
            let is_first = this.b.ins().extractlane(failing, 0);
            let word = |shown: &Value| {
                if !this.values.varies(*shown) {
                    return this.word(*shown);
                }
                let pair = this.read(*shown, &mut registers, position);
                let pair = this.cast(I64X2, pair);
                let [first, second] = [0, 1].map(|lane| this.b.ins().extractlane(pair, lane));
                this.b.ins().select(is_first, first, second)
            };
            let words: Vec<ir::Value> = inst.args[2..].iter().map(word).collect();
            this.b.ins().jump(this.handler.raise, &block_args(&words));
        });
    }
}
