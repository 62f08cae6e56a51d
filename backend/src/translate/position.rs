//! What gradient and expand kernels exchange with their context.

use std::mem::offset_of;

use cranelift::codegen::ir::{self, InstBuilder};
use hkc_midend::ssa::{Ty, Value};
use hkc_runtime::abi::Context;

use super::Translator;

impl Translator<'_> {
    pub(super) fn dimension(&mut self, count: Value) {
        let count = self.scalar(count);
        self.store_word(count, (self.context, offset_of!(Context, dimension) as i32));
    }

    pub(super) fn centred(&mut self, draw: u32) -> ir::Value {
        let bits = self.field(offset_of!(Context, centred));
        let shifted = self.b.ins().ushr_imm_u(bits, i64::from(draw));
        let bit = self.b.ins().band_imm_u(shifted, 1);
        self.b.ins().ireduce(ir::types::I8, bit)
    }

    pub(super) fn position(&mut self) -> ir::Value {
        let (count, from) =
            (self.field(offset_of!(Context, dimension)), self.field(offset_of!(Context, position)));
        let array = self.allocate(count, false);
        self.copy_coordinates(count, [from, array], false);
        array
    }

    pub(super) fn gradient(&mut self, array: Value) {
        let (array, to) = (self.scalar(array), self.field(offset_of!(Context, gradient)));
        let count = self.length(array);
        self.copy_coordinates(count, [array, to], true);
    }

    fn copy_coordinates(&mut self, count: ir::Value, ends: [ir::Value; 2], adds: bool) {
        self.counted(count, Vec::new(), |this, index, _| {
            let [from, to] = ends.map(|base| (this.slot(base, index, false), 0));
            let mut word = this.load_word(Ty::FLOAT, from);
            if adds {
                let old = this.load_word(Ty::FLOAT, to);
                word = this.b.ins().fadd(old, word);
            }
            this.store_word(word, to);
            Vec::new()
        });
    }
}
