//! The loop that evaluates an integrand wherever the runtime asks.

use std::mem::offset_of;

use cranelift::codegen::ir::InstBuilder;
use cranelift::codegen::ir::condcodes::FloatCC;
use cranelift::codegen::ir::types::{F64, I64};
use hkc_midend::ssa::{Arith, Inst, Op, Ty, Value};
use hkc_runtime::abi::{Domain, Routines};

use super::indicators::Indicators;
use super::{Handler, Translator};

/// An odd number that scatters the bits of a key.
const MIXER: i64 = 0x9e37_79b9_7f4a_7c15_u64 as i64;

impl Translator<'_> {
    pub(super) fn integral(&mut self, discrete: bool, inst: &Inst) {
        let integrand = &inst.regions[0];
        let is_smooth = |inner: &Inst| inner.op == Op::Stake { irregular: false };
        let domain = match discrete {
            false => Domain::Reals,
            true if integrand.insts.iter().any(is_smooth) => Domain::SmoothTerms,
            true => Domain::IrregularTerms,
        };
        let arguments =
            [vec![self.context, self.int(domain as i64)], self.scalars(&inst.args)].concat();
        self.invoke(offset_of!(Routines, integral_begin), &arguments, None);
        let mark = self.mark(integrand);
        let [head, body, exit] = [(); 3].map(|()| self.b.create_block());
        self.b.ins().jump(head, &[]);

        self.b.switch_to_block(head);
        let point = self.routine(offset_of!(Routines, integral_next), &[self.context], F64);
        let is_done = self.b.ins().fcmp(FloatCC::Unordered, point, point);
        self.b.ins().brif(is_done, exit, &[], body, &[]);

        self.b.switch_to_block(body);
        let handler = Handler { raise: self.b.create_block(), failed: self.b.create_block() };
        let outer_handler = std::mem::replace(&mut self.handler, handler);
        let indicators = Indicators::of(inst, &self.indicators, self.values);
        let outer_indicators = std::mem::replace(&mut self.indicators, indicators);
        self.bind(&integrand.params, &[point]);
        self.region(integrand);
        let arguments = [vec![self.context], self.scalars(&integrand.results)].concat();
        self.invoke(offset_of!(Routines, integral_feed), &arguments, None);
        self.release(mark);
        self.b.ins().jump(head, &[]);

        // Only the runtime knows whether the point that failed has any mass.
        self.finish_handler();
        (self.handler, self.indicators) = (outer_handler, outer_indicators);
        self.release(mark);
        let stands = self.routine(offset_of!(Routines, integral_fail), &[self.context], I64);
        self.b.ins().brif(stands, self.handler.failed, &[], head, &[]);

        self.b.switch_to_block(exit);
        let ends = [offset_of!(Routines, integral_sign), offset_of!(Routines, integral_end)];
        let results = ends.map(|offset| self.routine(offset, &[self.context], F64));
        self.bind(&inst.outs, &results);
    }

    pub(super) fn report_weight(&mut self, stake: &Inst) {
        let arguments = [self.context, self.scalar(stake.args[1])];
        let is_remote = self.routine(offset_of!(Routines, integral_weigh), &arguments, I64);
        // A loop whose length is the variable of integration would take for ever at a remote point,
        // so the integrand fails there instead.
        if self.indicators.has_varying_cost {
            self.unlikely(is_remote, |this, _| _ = this.b.ins().jump(this.handler.failed, &[]));
        }
    }

    /// Reports the indicators that an instruction has just computed or used.
    pub(super) fn report_indicators(&mut self, inst: &Inst) {
        for watch in self.indicators.take(inst) {
            let mut double = |value: Value| {
                let scalar = self.scalar(value);
                let is_whole = self.values[value].ty == Ty::INT;
                if is_whole { self.arith(Arith::ToFloat, &[scalar]) } else { scalar }
            };
            let (value, subtracted) = (double(watch.value), watch.subtracted.map(double));
            let value = subtracted.map_or(value, |other| self.b.ins().fsub(value, other));
            let mut key = self.int(watch.number.wrapping_mul(MIXER));
            for index in self.scalars(&watch.indices) {
                let sum = self.b.ins().iadd(key, index);
                key = self.b.ins().imul_imm_s(sum, MIXER);
            }
            let key = self.b.ins().ishl_imm_u(key, 4);
            let key = self.b.ins().iadd_imm_u(key, watch.low_bits as i64);
            self.invoke(offset_of!(Routines, integral_watch), &[self.context, key, value], None);
        }
    }
}
