//! Records the samples that fail, so that the rest of their block can go on.
//!
//! It is all inline and cold. A call would make the loops around it keep their vectors in memory.

use std::mem::offset_of;

use cranelift::codegen::ir::condcodes::IntCC;
use cranelift::codegen::ir::types::I64X2;
use cranelift::codegen::ir::{self, Block, InstBuilder, MemFlagsData};
use hkc_midend::ssa::{Ty, Value};
use hkc_runtime::abi::{Context, LaneFaults, MAX_LANES};

use super::memory::Address;
use super::{Handler, Translator, block_args, fault_offsets};

/// Where the context keeps the rows of the lanes' sites and of their two words.
fn row_offsets() -> [i32; 3] {
    let values = offset_of!(Context, lane_faults.values);
    [offset_of!(Context, lane_faults.sites), values, values + 8 * MAX_LANES].map(|at| at as i32)
}

impl Translator<'_> {
    /// Ends the block, by going on to `next` unless too many checks have failed.
    fn count_failure(&mut self, next: Block) {
        let offset = offset_of!(Context, lane_faults.count);
        let count = self.field(offset);
        let count = self.b.ins().iadd_imm_u(count, 1);
        self.store_word(count, (self.context, offset as i32));
        let is_within =
            self.b.ins().icmp_imm_u(IntCC::UnsignedLessThan, count, LaneFaults::MOST as i64);
        // Cranelift would put a block of its own on this edge, in the way of the hot path.
        let resume = self.b.create_block();
        self.b.set_cold_block(resume);
        self.b.ins().brif(is_within, resume, &[], self.handler.failed, &[]);
        self.b.switch_to_block(resume);
        self.b.ins().jump(next, &[]);
    }

    /// Records a site and its words for those of two lanes that fail here for the first time. `pair`
    /// is the context's address plus their offset in a row.
    pub(super) fn fail_pair(
        &mut self,
        failing: ir::Value,
        words: &[ir::Value],
        (base, extra): Address,
        next: Block,
    ) {
        let (flags, rows) = (MemFlagsData::trusted(), row_offsets());
        let sites = self.b.ins().load(I64X2, flags, base, extra + rows[0]);
        let none = self.pair_of(I64X2, LaneFaults::NONE);
        let is_sound = self.b.ins().icmp(IntCC::Equal, sites, none);
        let is_first = self.b.ins().band(failing, is_sound);
        for (word, row) in words.iter().zip(rows) {
            let old = self.b.ins().load(I64X2, flags, base, extra + row);
            let new = self.select(is_first, *word, old);
            self.b.ins().store(flags, new, base, extra + row);
        }
        self.count_failure(next);
    }

    /// Runs one lane's scalar code and gives its results. If the lane fails there or has failed
    /// before, they are NaN, zero or empty: such code is not safe to run on junk.
    pub(super) fn unless_failed(
        &mut self,
        lane: ir::Value,
        results: &[Value],
        code: impl FnOnce(&mut Self),
    ) -> Vec<ir::Value> {
        let (skip, join) = (self.b.create_block(), self.b.create_block());
        let own = self.slot(self.context, lane, false);
        let site = self.load_word(Ty::INT, (own, row_offsets()[0]));
        let has_failed = self.b.ins().icmp_imm_s(IntCC::NotEqual, site, LaneFaults::NONE as i64);
        self.unlikely(has_failed, |this, _| _ = this.b.ins().jump(skip, &[]));

        let handler = Handler { raise: self.b.create_block(), failed: self.b.create_block() };
        let outer = std::mem::replace(&mut self.handler, handler);
        code(self);
        let found = self.scalars(results);
        self.b.ins().jump(join, &block_args(&found));
        self.finish_handler();
        self.handler = outer;
        let own = self.slot(self.context, lane, false);
        for (from, row) in fault_offsets().into_iter().zip(row_offsets()) {
            let word = self.field(from);
            self.store_word(word, (own, row));
        }
        self.count_failure(skip);

        self.b.set_cold_block(skip);
        self.b.switch_to_block(skip);
        let unknown = |result: &Value| match self.values[*result].ty {
            Ty::FLOAT => self.constant(Ty::FLOAT, f64::NAN.to_bits()),
            ty => self.constant(ty, 0),
        };
        let unknown: Vec<ir::Value> = results.iter().map(unknown).collect();
        self.b.ins().jump(join, &block_args(&unknown));
        self.b.switch_to_block(join);
        let param =
            |value: &ir::Value| self.b.append_block_param(join, self.b.func.dfg.value_type(*value));
        found.iter().map(param).collect()
    }
}
