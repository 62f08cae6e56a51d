//! Strips, whose lanes are consecutive iterations of a loop over the data.

use cranelift::codegen::ir::condcodes::IntCC;
use cranelift::codegen::ir::types::{F64X2, I64};
use cranelift::codegen::ir::{self, InstBuilder, MemFlagsData};
use hkc_midend::ssa::{Arith, Combine, Inst, Ty, Value};
use hkc_runtime::abi::LANE_STEP;

use super::{Translator, block_args};

impl Translator<'_> {
    pub(super) fn strip(&mut self, inst: &Inst) {
        let lanes = self.scalar(inst.args[0]);
        let padded = self.b.ins().iadd_imm_u(lanes, LANE_STEP as i64 - 1);
        let whole = self.b.ins().band_imm_s(padded, -(LANE_STEP as i64));
        let row_bytes = self.b.ins().ishl_imm_u(whole, 3);
        let outer = std::mem::replace(&mut self.row_bytes, row_bytes);
        self.strip_lanes = Some(lanes);
        self.region(&inst.regions[0]);
        let results = self.scalars(&inst.regions[0].results);
        self.bind(&inst.outs, &results);
        self.row_bytes = outer;
    }

    fn lanes(&self) -> ir::Value {
        self.strip_lanes.expect("the instruction stands in a strip")
    }

    /// The address of the elements themselves if they are all in range, or else of a safe copy.
    pub(super) fn window(&mut self, inst: &Inst) -> ir::Value {
        let (array, start, lanes) =
            (self.scalar(inst.args[0]), self.scalar(inst.args[1]), self.lanes());
        let (inside, direct) = (self.holds_lanes(array, start), self.slot(array, start, false));
        let (copy, join) = (self.b.create_block(), self.b.create_block());
        self.b.set_cold_block(copy);
        self.b.ins().brif(inside, join, &block_args(&[direct]), copy, &[]);

        self.b.switch_to_block(copy);
        let (base, offset) = self.buffer(inst.outs[0]);
        let buffer = self.b.ins().iadd_imm_u(base, i64::from(offset));
        self.counted(lanes, Vec::new(), |this, lane, _| {
            let index = this.b.ins().iadd(start, lane);
            let (element, to) =
                (this.element(inst, [array, index], lane), this.slot(buffer, lane, false));
            this.store_word(element, (to, 0));
            Vec::new()
        });
        self.b.ins().jump(join, &block_args(&[buffer]));
        self.b.switch_to_block(join);
        self.b.append_block_param(join, I64)
    }

    /// Whole vectors go to several accumulators, to hide the latency, and the last lanes one by one.
    pub(super) fn reduce(&mut self, product: bool, value: Value) -> ir::Value {
        let (op, identity) = if product { (Arith::Mul, 1f64) } else { (Arith::Add, 0f64) };
        let ((base, offset), lanes) = (self.row(value), self.lanes());
        let vectors = self.b.ins().ushr_imm_u(lanes, i64::from(LANE_STEP.ilog2()));
        let start = vec![self.pair_of(F64X2, identity.to_bits()); LANE_STEP / 2];
        let pairs = self.counted(vectors, start, |this, vector, so_far| {
            let bytes = this.b.ins().imul_imm_u(vector, LANE_STEP as i64 * 8);
            let at = this.b.ins().iadd(base, bytes);
            let fold = |(k, so_far): (i32, &ir::Value)| {
                let pair = this.b.ins().load(
                    F64X2,
                    MemFlagsData::new().with_notrap(),
                    at,
                    offset + 16 * k,
                );
                this.arith(op, &[*so_far, pair])
            };
            (0..).zip(so_far).map(fold).collect()
        });
        let pair = pairs
            .into_iter()
            .reduce(|a, b| self.arith(op, &[a, b]))
            .expect("there are accumulators");
        let halves = [0, 1].map(|lane| self.b.ins().extractlane(pair, lane));
        let total = self.arith(op, &halves);

        let rest = self.b.ins().band_imm_u(lanes, LANE_STEP as i64 - 1);
        let done = self.b.ins().isub(lanes, rest);
        let tail = self.slot(base, done, false);
        self.counted(rest, vec![total], |this, lane, so_far| {
            let at = this.slot(tail, lane, false);
            let word = this.load_word(Ty::FLOAT, (at, offset));
            vec![this.arith(op, &[so_far[0], word])]
        })[0]
    }

    pub(super) fn scatter(&mut self, consecutive: bool, inst: &Inst) {
        let done = match consecutive && !self.values.varies(inst.args[0]) {
            true => self.add_vectors(inst),
            false => self.int(0),
        };
        let lanes = self.lanes();
        let rest = self.b.ins().isub(lanes, done);
        self.counted(rest, Vec::new(), |this, lane, _| {
            let lane = this.b.ins().iadd(done, lane);
            let operands = [0, 1, 2].map(|k| this.in_lane(inst.args[k], lane));
            this.update_element(Combine::Add, operands);
            Vec::new()
        });
    }

    /// Adds whole vectors of lanes to consecutive elements, if all are in range. Gives how many lanes
    /// that was.
    fn add_vectors(&mut self, inst: &Inst) -> ir::Value {
        let (array, none, lanes) = (self.scalar(inst.args[0]), self.int(0), self.lanes());
        let start = self.in_lane(inst.args[1], none);
        let inside = self.holds_lanes(array, start);
        let vectors = self.b.ins().ushr_imm_u(lanes, i64::from(LANE_STEP.ilog2()));
        let vectors = self.b.ins().select(inside, vectors, none);
        let (target, (amounts, offset)) = (self.slot(array, start, false), self.row(inst.args[2]));
        self.counted(vectors, Vec::new(), |this, vector, _| {
            let bytes = this.b.ins().imul_imm_u(vector, LANE_STEP as i64 * 8);
            let [to, from] = [target, amounts].map(|base| this.b.ins().iadd(base, bytes));
            let flags = MemFlagsData::new().with_notrap();
            for at in (0..LANE_STEP as i32 * 8).step_by(16) {
                let pairs = [(to, at), (from, offset + at)]
                    .map(|(base, at)| this.b.ins().load(F64X2, flags, base, at));
                let sum = this.arith(Arith::Add, &pairs);
                this.b.ins().store(flags, sum, to, at);
            }
            Vec::new()
        });
        self.b.ins().imul_imm_u(vectors, LANE_STEP as i64)
    }

    /// Whether an array has an element for each lane, from `start` on.
    fn holds_lanes(&mut self, array: ir::Value, start: ir::Value) -> ir::Value {
        let (length, lanes) = (self.length(array), self.lanes());
        let room = self.b.ins().isub(length, start);
        let begins_inside = self.b.ins().icmp(IntCC::UnsignedLessThan, start, length);
        let ends_inside = self.b.ins().icmp(IntCC::SignedLessThanOrEqual, lanes, room);
        self.b.ins().band(begins_inside, ends_inside)
    }
}
