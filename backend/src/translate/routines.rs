//! Calls into the runtime, through the table in the context.

use std::mem::offset_of;

use cranelift::codegen::ir::condcodes::IntCC;
use cranelift::codegen::ir::types::{F64, I64};
use cranelift::codegen::ir::{self, AbiParam, InstBuilder, Type};
use hkc_midend::ssa::{Inst, Op, Region, Ty, Value};
use hkc_runtime::Dense;
use hkc_runtime::abi::{Context, Math, Noise, Prefetched, Routines};

use super::{Translator, block_args};

impl Translator<'_> {
    pub(super) fn invoke(
        &mut self,
        offset: usize,
        arguments: &[ir::Value],
        result: Option<Type>,
    ) -> ir::Inst {
        let types = arguments.iter().map(|argument| self.type_of(*argument)).collect();
        let signature = *self.signatures.entry((types, result)).or_insert_with_key(|(types, _)| {
            let mut signature = self.module.make_signature();
            signature.params.extend(types.iter().copied().map(AbiParam::new));
            signature.returns.extend(result.map(AbiParam::new));
            self.b.import_signature(signature)
        });
        let callee = self.field(offset_of!(Context, routines) + offset);
        self.b.ins().call_indirect(signature, callee, arguments)
    }

    /// Calls the function at an offset into `Routines`.
    pub(super) fn routine(
        &mut self,
        offset: usize,
        arguments: &[ir::Value],
        result: Type,
    ) -> ir::Value {
        let call = self.invoke(offset, arguments, Some(result));
        self.b.inst_results(call)[0]
    }

    pub(super) fn current_lane(&mut self) -> ir::Value {
        self.lane.unwrap_or_else(|| self.int(0))
    }

    fn row_addresses(&mut self, values: &[Value]) -> Vec<ir::Value> {
        let address = |value: &Value| {
            let (base, offset) = self.row(*value);
            self.b.ins().iadd_imm_u(base, i64::from(offset))
        };
        values.iter().map(address).collect()
    }

    pub(super) fn scalar_math(&mut self, function: Math, operands: &[ir::Value]) -> ir::Value {
        self.routine(offset_of!(Routines, math) + function as usize * 8, operands, F64)
    }

    pub(super) fn math(&mut self, function: Math, inst: &Inst) {
        if self.values.varies(inst.outs[0]) {
            let count = self.b.ins().ushr_imm_u(self.row_bytes, 3);
            let arguments =
                [vec![count], self.row_addresses(&inst.outs), self.row_addresses(&inst.args)];
            self.invoke(
                offset_of!(Routines, wide_math) + function as usize * 8,
                &arguments.concat(),
                None,
            );
        } else {
            let operands = self.scalars(&inst.args);
            self.scalars[inst.outs[0]] = Some(self.scalar_math(function, &operands));
        }
    }

    pub(super) fn dense(&mut self, op: Dense, operands: &[Value]) -> ir::Value {
        let mut arguments = vec![self.context, self.int(op.number() as i64)];
        for operand in [operands[0], operands[operands.len() - 1]] {
            let rank = self.int(self.values[operand].ty.rank.into());
            arguments.extend([self.scalar(operand), rank]);
        }
        let array = self.routine(offset_of!(Routines, dense), &arguments, I64);
        self.require_memory(array);
        array
    }

    pub(super) fn noise(&mut self, noise: Noise, site: u32, inst: &Inst) {
        let (parameters, mask) = inst.args.split_at(noise.arity());
        if self.values.varies(inst.outs[0]) {
            let leading = vec![self.context, self.int(site.into())];
            let mask = if mask.is_empty() { vec![self.int(0)] } else { self.row_addresses(mask) };
            let arguments =
                [leading, mask, self.row_addresses(&inst.outs), self.row_addresses(parameters)];
            self.invoke(
                offset_of!(Routines, wide_noise) + noise as usize * 8,
                &arguments.concat(),
                None,
            );
        } else {
            let draw = |this: &mut Self| {
                let leading = vec![this.context, this.int(site.into()), this.current_lane()];
                let arguments = [leading, this.scalars(parameters)].concat();
                this.routine(offset_of!(Routines, noise) + noise as usize * 8, &arguments, F64)
            };
            let drawn =
                if parameters.is_empty() { self.take_prefetched(noise, draw) } else { draw(self) };
            self.scalars[inst.outs[0]] = Some(drawn);
        }
    }

    /// The next of a noise's prefetched draws, or what `refill` gives if none is left.
    fn take_prefetched(
        &mut self,
        noise: Noise,
        refill: impl FnOnce(&mut Self) -> ir::Value,
    ) -> ir::Value {
        let offset = offset_of!(Context, prefetched) + noise as usize * size_of::<Prefetched>();
        let (counter, join) = (offset + offset_of!(Prefetched, left), self.b.create_block());
        let left = self.field(counter);
        let is_empty = self.b.ins().icmp_imm_u(IntCC::Equal, left, 0);
        self.unlikely(is_empty, |this, _| {
            let drawn = refill(this);
            this.b.ins().jump(join, &block_args(&[drawn]));
        });
        let left = self.b.ins().iadd_imm_s(left, -1);
        self.store_word(left, (self.context, counter as i32));
        let slot = self.slot(self.context, left, false);
        let drawn =
            self.load_word(Ty::FLOAT, (slot, (offset + offset_of!(Prefetched, draws)) as i32));
        self.b.ins().jump(join, &block_args(&[drawn]));
        self.b.switch_to_block(join);
        self.b.append_block_param(join, F64)
    }

    pub(super) fn emit(&mut self, value: Value) {
        if let Some(lane) = self.lane {
            let word = self.word(value);
            let done =
                self.routine(offset_of!(Routines, emit_word), &[self.context, lane, word], I64);
            return self.require_memory(done);
        }
        // The runtime copies with wider vectors.
        let varies = self.values.varies(value);
        let from = if varies { self.row_addresses(&[value])[0] } else { self.int(0) };
        let row = self.routine(offset_of!(Routines, emit_row), &[self.context, from], I64);
        self.require_memory(row);
        if !varies {
            self.copy_rows(&[((row, 0), value)]);
        }
    }

    /// Marks the arena before a loop whose iterations make arrays, and keep none and no record.
    pub(super) fn mark(&mut self, body: &Region) -> Option<ir::Value> {
        let is_array = |value: &Value| self.values[*value].ty.rank > 0;
        let mut may_allocate = |inst: &Inst| match inst.op {
            Op::Call(_) => self.functions_allocate,
            _ => allocates(inst),
        };
        let keeps =
            body.results.iter().any(is_array) || body.any(&mut |inst| inst.op == Op::Record);
        let frees = !keeps && body.any(&mut may_allocate);
        frees.then(|| self.routine(offset_of!(Routines, mark), &[self.context], I64))
    }

    pub(super) fn release(&mut self, mark: Option<ir::Value>) {
        if let Some(mark) = mark {
            self.invoke(offset_of!(Routines, release), &[self.context, mark], None);
        }
    }
}

/// Whether an instruction itself makes an array.
pub(super) fn allocates(inst: &Inst) -> bool {
    match inst.op {
        Op::ArrayOf | Op::Dense(_) | Op::Filled => true,
        Op::For => inst.outs.len() > inst.states(),
        _ => false,
    }
}
