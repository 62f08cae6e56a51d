//! Words and arrays, laid out as the runtime's ABI says.

use std::mem::offset_of;

use cranelift::codegen::ir::condcodes::IntCC;
use cranelift::codegen::ir::types::{F64, I8, I64};
use cranelift::codegen::ir::{self, InstBuilder, MemFlagsData};
use cranelift_module::DataDescription;
use hkc_midend::ssa::{Arith, Combine, Inst, Kernel, Ty, Value};
use hkc_runtime::abi::{Context, Math, PADDING, Routines};

use super::{Translator, scalar_type};
use crate::Error;

/// A base and a constant offset.
pub type Address = (ir::Value, i32);

impl Translator<'_> {
    /// Any word that is not zero is true.
    pub(super) fn load_word(&mut self, ty: Ty, (base, offset): Address) -> ir::Value {
        let stored = if ty == Ty::BOOL { I64 } else { scalar_type(ty) };
        let word = self.b.ins().load(stored, MemFlagsData::trusted(), base, offset);
        if ty == Ty::BOOL { self.b.ins().icmp_imm_u(IntCC::NotEqual, word, 0) } else { word }
    }

    pub(super) fn store_word(&mut self, scalar: ir::Value, (base, offset): Address) {
        let word = self.lane_word(scalar);
        self.b.ins().store(MemFlagsData::trusted(), word, base, offset);
    }

    pub(super) fn store_words(&mut self, base: ir::Value, values: &[Value]) {
        for (position, value) in (0..).zip(values) {
            let scalar = self.scalar(*value);
            self.store_word(scalar, (base, position * 8));
        }
    }

    /// The bits of a uniform number.
    pub(super) fn word(&mut self, value: Value) -> ir::Value {
        let scalar = self.scalar(value);
        debug_assert_ne!(self.type_of(scalar), I8);
        self.cast(I64, scalar)
    }

    pub(super) fn length(&mut self, array: ir::Value) -> ir::Value {
        self.b.ins().load(I64, MemFlagsData::trusted(), array, -8)
    }

    /// The address of an element, or of a row if the array is striped.
    pub(super) fn slot(&mut self, array: ir::Value, index: ir::Value, striped: bool) -> ir::Value {
        let offset = if striped {
            self.b.ins().imul(index, self.row_bytes)
        } else {
            self.b.ins().ishl_imm_u(index, 3)
        };
        self.b.ins().iadd(array, offset)
    }

    /// Whether an index is in range, and its slot if so, or else some readable words.
    fn safe_slot(
        &mut self,
        [array, index]: [ir::Value; 2],
        striped: bool,
    ) -> (ir::Value, ir::Value) {
        let length = self.length(array);
        let inside = self.arith(Arith::Below, &[index, length]);
        let (slot, empty) =
            (self.slot(array, index, striped), self.field(offset_of!(Context, empty)));
        (inside, self.b.ins().select(inside, slot, empty))
    }

    /// What a `Load` gives for the lane at a byte offset.
    pub(super) fn element(
        &mut self,
        load: &Inst,
        operands: [ir::Value; 2],
        lane_offset: ir::Value,
    ) -> ir::Value {
        let (striped, ty) =
            (self.values[load.args[0]].layout.is_striped(), self.values[load.outs[0]].ty);
        let (inside, mut slot) = self.safe_slot(operands, striped);
        if striped {
            slot = self.b.ins().iadd(slot, lane_offset);
        }
        let element = self.load_word(ty, (slot, 0));
        if ty.rank == 0 {
            return element;
        }
        let empty = self.constant(ty, 0);
        self.b.ins().select(inside, element, empty)
    }

    /// An element, or the address of a row of a striped array.
    pub(super) fn uniform_load(&mut self, load: &Inst) -> ir::Value {
        let operands = [self.scalar(load.args[0]), self.scalar(load.args[1])];
        if self.values.varies(load.outs[0]) {
            return self.safe_slot(operands, true).1;
        }
        let lane = self.current_lane();
        let lane_offset = self.b.ins().ishl_imm_u(lane, 3);
        self.element(load, operands, lane_offset)
    }

    pub(super) fn allocate(&mut self, length: ir::Value, striped: bool) -> ir::Value {
        let zero = self.int(0);
        let length = self.b.ins().smax(length, zero);
        let words_each =
            if striped { self.b.ins().ushr_imm_u(self.row_bytes, 3) } else { self.int(1) };
        let array =
            self.routine(offset_of!(Routines, allocate), &[self.context, length, words_each], I64);
        self.require_memory(array);
        array
    }

    /// Reports the memory limit if a routine gave 0.
    pub(super) fn require_memory(&mut self, given: ir::Value) {
        let refused = self.b.ins().icmp_imm_u(IntCC::Equal, given, 0);
        self.raise_if(refused, Kernel::MEMORY_SITE);
    }

    pub(super) fn array_of(&mut self, inst: &Inst) -> ir::Value {
        let bits = |element: &Value| {
            self.values[*element].constant.filter(|_| self.values[*element].ty.rank == 0)
        };
        if let Some(words) = inst.args.iter().map(bits).collect::<Option<Vec<u64>>>() {
            return self.constant_array(words).unwrap_or_else(|error| {
                self.failure.get_or_insert(error);
                self.int(0)
            });
        }
        let striped = self.values[inst.outs[0]].layout.is_striped();
        let length = self.int(inst.args.len() as i64);
        let array = self.allocate(length, striped);
        if !striped {
            self.store_words(array, &inst.args);
            return array;
        }
        for (position, element) in (0..).zip(&inst.args) {
            let index = self.int(position);
            let row = self.slot(array, index, true);
            self.copy_rows(&[((row, 0), *element)]);
        }
        array
    }

    /// Puts an array in the module's read-only data.
    fn constant_array(&mut self, elements: Vec<u64>) -> Result<ir::Value, Error> {
        let words = [elements.len() as u64].into_iter().chain(elements).chain([0; PADDING]);
        let mut data = DataDescription::new();
        data.define(words.flat_map(u64::to_le_bytes).collect());
        data.set_align(8);
        let id = self.module.declare_anonymous_data(false, false)?;
        self.module.define_data(id, &data)?;
        let symbol = self.module.declare_data_in_func(id, self.b.func);
        let start = self.b.ins().symbol_value(I64, symbol);
        Ok(self.b.ins().iadd_imm_u(start, 8))
    }

    pub(super) fn filled(&mut self, inst: &Inst) -> ir::Value {
        let (length, element) = (self.scalar(inst.args[0]), self.scalar(inst.args[1]));
        let array = self.allocate(length, false);
        // The last of these stores reach into the padding.
        let padded = self.b.ins().iadd_imm_u(length, PADDING as i64 - 1);
        let groups = self.b.ins().sshr_imm_u(padded, i64::from(PADDING.ilog2()));
        let element = self.lane_word(element);
        let pair_type = self.type_of(element).by(2).expect("an element is a word");
        let pair = self.b.ins().splat(pair_type, element);
        self.counted(groups, Vec::new(), |this, group, _| {
            let bytes = this.b.ins().imul_imm_u(group, PADDING as i64 * 8);
            let slot = this.b.ins().iadd(array, bytes);
            for at in (0..PADDING as i32 * 8).step_by(16) {
                this.b.ins().store(MemFlagsData::new().with_notrap(), pair, slot, at);
            }
            Vec::new()
        });
        array
    }

    pub(super) fn record(&mut self, inst: &Inst) -> ir::Value {
        let length = self.int(inst.args.len() as i64);
        let record = self.allocate(length, false);
        self.store_words(record, &inst.args);
        record
    }

    pub(super) fn record_field(&mut self, position: u32, inst: &Inst) -> ir::Value {
        let record = self.scalar(inst.args[0]);
        self.load_word(self.values[inst.outs[0]].ty, (record, position as i32 * 8))
    }

    pub(super) fn link(&mut self, inst: &Inst) {
        let record = self.scalar(inst.args[0]);
        self.store_words(record, &inst.args[1..]);
    }

    pub(super) fn update(&mut self, combine: Combine, inst: &Inst) {
        let operands = self.scalars(&inst.args);
        self.update_element(combine, [operands[0], operands[1], operands[2]]);
    }

    pub(super) fn update_element(
        &mut self,
        combine: Combine,
        [array, index, amount]: [ir::Value; 3],
    ) {
        let length = self.length(array);
        let inside = self.arith(Arith::Below, &[index, length]);
        let (change, next) = (self.b.create_block(), self.b.create_block());
        self.b.ins().brif(inside, change, &[], next, &[]);
        self.b.switch_to_block(change);
        let slot = self.slot(array, index, false);
        let old = self
            .load_word(if self.type_of(amount) == F64 { Ty::FLOAT } else { Ty::INT }, (slot, 0));
        let new = match combine {
            Combine::Add => self.arith(Arith::Add, &[old, amount]),
            Combine::LogAddExp => self.scalar_math(Math::LogAddExp, &[old, amount]),
        };
        self.store_word(new, (slot, 0));
        self.b.ins().jump(next, &[]);
        self.b.switch_to_block(next);
    }
}
