//! Branches, loops, calls and checks.
//!
//! Uniform values cross a region's edge as block parameters. Varying ones are copied into the buffer
//! of the value that receives them, unless the midend arranged for them to be there already.

use std::mem::offset_of;

use cranelift::codegen::ir::condcodes::IntCC;
use cranelift::codegen::ir::types::I64;
use cranelift::codegen::ir::{
    self, Block, InstBuilder, MemFlagsData, StackSlotData, StackSlotKind,
};
use hkc_midend::ssa::{Arith, Inst, Ty, Value};
use hkc_runtime::abi::{Context, MAX_LANES};

use super::memory::Address;
use super::{Handler, Translator, block_args, fault_offsets, scalar_type};

impl Translator<'_> {
    fn uniform_among(&self, values: &[Value]) -> Vec<Value> {
        values.iter().copied().filter(|value| !self.values.varies(*value)).collect()
    }

    /// Passes values across a region's edge. Varying values are copied to their buffers, together
    /// with `copies`. Uniform values are returned, to be the arguments of the jump.
    fn pass_values(
        &mut self,
        to: &[Value],
        from: &[Value],
        mut copies: Vec<(Address, Value)>,
    ) -> Vec<ir::Value> {
        let mut scalars = Vec::new();
        for (to, from) in to.iter().zip(from) {
            if self.values.varies(*to) {
                copies.push((self.row(*to), *from));
            } else {
                scalars.push(self.scalar(*from));
            }
        }
        self.copy_rows(&copies);
        scalars
    }

    /// Continues in `block`, which gets a parameter for each uniform value among `values`.
    fn arrive(&mut self, block: Block, values: &[Value]) {
        for value in self.uniform_among(values) {
            self.scalars[value] =
                Some(self.b.append_block_param(block, scalar_type(self.values[value].ty)));
        }
        self.b.switch_to_block(block);
    }

    pub(super) fn check(&mut self, inst: &Inst) {
        let bad = self.scalar(inst.args[0]);
        self.unlikely(bad, |this, next| {
            let words: Vec<ir::Value> =
                inst.args[2..].iter().map(|value| this.word(*value)).collect();
            // The log weight is a constant zero, so the sample is alive and the check always raises.
            if this.values[inst.args[1]].constant == Some(0) {
                this.b.ins().jump(this.handler.raise, &block_args(&words));
                return;
            }
            let log_weight = this.scalar(inst.args[1]);
            let alive = this.arith(Arith::Alive, &[log_weight]);
            this.b.ins().brif(alive, this.handler.raise, &block_args(&words), next, &[]);
        });
    }

    pub(super) fn branch(&mut self, rare: bool, inst: &Inst) {
        let condition = self.scalar(inst.args[0]);
        let [then, otherwise, join] = [(); 3].map(|()| self.b.create_block());
        if rare {
            self.b.set_cold_block(then);
        }
        self.b.ins().brif(condition, then, &[], otherwise, &[]);
        for (block, arm) in [then, otherwise].into_iter().zip(&inst.regions) {
            self.b.switch_to_block(block);
            let outer = self.is_cold;
            self.is_cold |= rare && block == then;
            self.region(arm);
            let results = self.pass_values(&inst.outs, &arm.results, Vec::new());
            self.is_cold = outer;
            self.b.ins().jump(join, &block_args(&results));
        }
        self.arrive(join, &inst.outs);
    }

    /// Runs `iteration` on each index below `count` and the state, and gives the last state.
    pub(super) fn counted(
        &mut self,
        count: ir::Value,
        state: Vec<ir::Value>,
        iteration: impl FnOnce(&mut Self, ir::Value, &[ir::Value]) -> Vec<ir::Value>,
    ) -> Vec<ir::Value> {
        let (body, exit) = (self.b.create_block(), self.b.create_block());
        let go_on = |this: &mut Self, index: ir::Value, state: &[ir::Value]| {
            let again = this.b.ins().icmp(IntCC::SignedLessThan, index, count);
            this.b.ins().brif(
                again,
                body,
                &block_args(&[&[index], state].concat()),
                exit,
                &block_args(state),
            );
        };
        let index = self.b.append_block_param(body, I64);
        let [params, last] = [body, exit].map(|block| {
            let param = |start: &ir::Value| {
                self.b.append_block_param(block, self.b.func.dfg.value_type(*start))
            };
            state.iter().map(param).collect::<Vec<_>>()
        });
        let zero = self.int(0);
        go_on(self, zero, &state);
        self.b.switch_to_block(body);
        let next_state = iteration(self, index, &params);
        let next = self.b.ins().iadd_imm_u(index, 1);
        go_on(self, next, &next_state);
        self.b.switch_to_block(exit);
        last
    }

    pub(super) fn for_loop(&mut self, inst: &Inst) {
        let body = &inst.regions[0];
        let (states, arrays) = inst.outs.split_at(inst.states());
        let count = self.scalar(inst.args[0]);
        for array in arrays {
            self.scalars[*array] =
                Some(self.allocate(count, self.values[*array].layout.is_striped()));
        }
        let mark = self.mark(body);
        let start = self.pass_values(states, &inst.args[1..], Vec::new());
        let last = self.counted(count, start, |this, index, state| {
            this.bind(&this.uniform_among(&body.params), &[&[index], state].concat());
            let mut slots = Vec::new();
            for (array, element) in arrays.iter().zip(&body.results[states.len()..]) {
                let (address, striped) =
                    (this.scalar(*array), this.values[*array].layout.is_striped());
                let slot = this.slot(address, index, striped);
                this.compute_in_place(body, *element, slot);
                slots.push(((slot, 0), *element, striped));
            }
            this.region(body);
            let mut copies = Vec::new();
            for (slot, element, striped) in slots {
                if striped {
                    copies.push((slot, element));
                } else {
                    let scalar = this.scalar(element);
                    this.store_word(scalar, slot);
                }
            }
            let next = this.pass_values(states, &body.results, copies);
            this.release(mark);
            next
        });
        self.bind(&self.uniform_among(states), &last);
    }

    pub(super) fn while_loop(&mut self, inst: &Inst) {
        let region = &inst.regions[0];
        let (body, exit, mark) = (self.b.create_block(), self.b.create_block(), self.mark(region));
        let start = self.scalars(&inst.args);
        self.b.ins().jump(body, &block_args(&start));
        self.arrive(body, &region.params);
        self.region(region);
        let results = self.scalars(&region.results);
        self.release(mark);
        let next = block_args(&results[1..]);
        self.b.ins().brif(results[0], body, &next, exit, &next);
        self.arrive(exit, &inst.outs);
    }

    pub(super) fn call(&mut self, callee: u32, inst: &Inst) {
        let arguments =
            [vec![self.context, self.current_lane()], self.scalars(&inst.args)].concat();
        let callee = self.module.declare_func_in_func(self.functions[callee as usize], self.b.func);
        let call = self.b.ins().call(callee, &arguments);
        let (results, next) = (self.b.inst_results(call).to_vec(), self.b.create_block());
        self.b.ins().brif(results[0], self.handler.failed, &[], next, &[]);
        self.b.switch_to_block(next);
        self.bind(&inst.outs, &results[1..]);
    }

    pub(super) fn attempt(&mut self, inst: &Inst) {
        let handler = Handler { raise: self.b.create_block(), failed: self.b.create_block() };
        let outer = std::mem::replace(&mut self.handler, handler);
        let (region, join) = (&inst.regions[0], self.b.create_block());
        let leave = |this: &mut Self, mut results: Vec<ir::Value>, failed: bool| {
            results.push(this.constant(Ty::BOOL, failed.into()));
            results.extend(fault_offsets().map(|offset| this.field(offset)));
            this.b.ins().jump(join, &block_args(&results));
        };
        self.region(region);
        let results = self.scalars(&region.results);
        leave(self, results, false);
        self.finish_handler();
        let zeros = self.zeros(&region.results);
        leave(self, zeros, true);
        self.handler = outer;
        self.arrive(join, &inst.outs);
    }

    fn lane_address(&mut self, value: Value, lane: ir::Value) -> Address {
        let (base, offset) = self.row(value);
        (self.slot(base, lane, false), offset)
    }

    /// What a value is in one lane.
    pub(super) fn in_lane(&mut self, value: Value, lane: ir::Value) -> ir::Value {
        if !self.values.varies(value) {
            return self.scalar(value);
        }
        let address = self.lane_address(value, lane);
        self.load_word(self.values[value].ty, address)
    }

    /// Lists the lanes of a mask without a branch, which could not be predicted. Gives the address of
    /// the list, which is of bytes, and its length.
    fn compact(&mut self, mask: Value, lanes: ir::Value) -> [ir::Value; 2] {
        const { assert!(MAX_LANES <= 256) };
        let room = StackSlotData::new(StackSlotKind::ExplicitSlot, MAX_LANES as u32, 0);
        let room = self.b.create_sized_stack_slot(room);
        let (list, none) = (self.b.ins().stack_addr(I64, room, 0), self.int(0));
        let count = self.counted(lanes, vec![none], |this, lane, count| {
            let (place, end) = (this.lane_address(mask, lane), this.b.ins().iadd(list, count[0]));
            this.b.ins().istore8(MemFlagsData::trusted(), lane, end, 0);
            // The word of a lane that is set is -1.
            let word = this.load_word(Ty::INT, place);
            vec![this.b.ins().isub(count[0], word)]
        });
        [list, count[0]]
    }

    pub(super) fn per_lane(&mut self, inst: &Inst) {
        let region = &inst.regions[0];
        let (lanes, mark) = (self.b.ins().ushr_imm_u(self.row_bytes, 3), self.mark(region));
        let (mask, set) = (inst.args[0], self.int(1));
        self.store_word(set, (self.context, offset_of!(Context, has_diverged) as i32));
        debug_assert!(self.values.varies(mask) || self.values[mask].constant == Some(1));
        let listed = self.values.varies(mask).then(|| {
            let listed = self.compact(mask, lanes);
            self.clear_outside(mask, &inst.outs);
            listed
        });
        self.counted(listed.map_or(lanes, |[_, count]| count), Vec::new(), |this, index, _| {
            let lane = listed.map_or(index, |[list, _]| {
                let entry = this.b.ins().iadd(list, index);
                this.b.ins().uload8(I64, MemFlagsData::trusted(), entry, 0)
            });
            let operands: Vec<ir::Value> =
                inst.args[1..].iter().map(|arg| this.in_lane(*arg, lane)).collect();
            this.bind(&region.params, &operands);
            this.lane = Some(lane);
            let results = if this.strip_lanes.is_some() {
                this.region(region);
                this.scalars(&region.results)
            } else {
                this.unless_failed(lane, &region.results, |this| this.region(region))
            };
            this.lane = None;
            this.release(mark);
            for (out, result) in inst.outs.iter().zip(results) {
                let place = this.lane_address(*out, lane);
                this.store_word(result, place);
            }
            Vec::new()
        });
    }
}
