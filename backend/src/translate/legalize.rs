//! Keeps Cranelift from assuming what does not hold here: that vectors are aligned, and that the
//! pieces of a module lie near each other in memory.

use cranelift::codegen::cursor::{Cursor, FuncCursor};
use cranelift::codegen::ir::{self, ExternalName, GlobalValueData, InstBuilder, Opcode};
use cranelift::codegen::isa::TargetIsa;
use cranelift_module::FuncId;

use crate::target::has_flag;

pub fn legalize(function: &mut ir::Function, id: FuncId, isa: &dyn TargetIsa) {
    if isa.name() == "x64" && !has_flag(isa, "has_avx") {
        keep_loads_apart(function);
    }
    // Only the JIT's code is not position-independent.
    if !isa.flags().is_pic() {
        use_absolute_addresses(function, id);
    }
}

/// Without AVX, a packed instruction faults on a memory operand that is not aligned to 16 bytes, and
/// a window of data is aligned only to 8. Cranelift folds a load into the instruction that uses it,
/// and does not know of every instruction that it needs alignment (`cmppd`). But it never folds a load
/// that has two uses. So each load that feeds the vector registers gets a second use, which is dead
/// and costs no code.
fn keep_loads_apart(function: &mut ir::Function) {
    let dfg = &function.dfg;
    let is_in_vector_register = |value: &ir::Value| !dfg.value_type(*value).is_int();
    let mut loads = Vec::new();
    for inst in function.layout.blocks().flat_map(|block| function.layout.block_insts(block)) {
        let operands = dfg.inst_args(inst);
        let computes = !matches!(
            dfg.insts[inst].opcode(),
            Opcode::Load | Opcode::Store | Opcode::CallIndirect
        );
        if computes && operands.iter().chain(dfg.inst_results(inst)).any(is_in_vector_register) {
            let sources = operands.iter().filter_map(|operand| dfg.value_def(*operand).inst());
            loads.extend(sources.filter(|source| dfg.insts[*source].opcode() == Opcode::Load));
        }
    }
    for load in loads {
        let loaded = function.dfg.first_result(load);
        FuncCursor::new(function).after_inst(load).ins().bnot(loaded);
    }
}

/// The JIT maps each function and constant wherever the system has room, which may be farther apart
/// than a relative address reaches. Only a function's calls to itself are sure to be near.
fn use_absolute_addresses(function: &mut ir::Function, id: FuncId) {
    for global in function.global_values.values_mut() {
        if let GlobalValueData::Symbol { colocated, .. } = global {
            *colocated = false;
        }
    }
    let names = function.params.user_named_funcs();
    for callee in function.stencil.dfg.ext_funcs.values_mut() {
        callee.colocated =
            matches!(callee.name, ExternalName::User(name) if names[name].index == id.as_u32());
    }
}

#[cfg(test)]
mod tests {
    use std::io;

    use cranelift::codegen::ir::{AbiParam, MemFlagsData, types::I64};
    use cranelift::frontend::{FunctionBuilder, FunctionBuilderContext};
    use cranelift_jit::{
        ArenaMemoryProvider, BranchProtection, JITBuilder, JITMemoryKind, JITMemoryProvider,
        JITModule,
    };
    use cranelift_module::{DataDescription, Module, ModuleResult, default_libcall_names};

    use super::*;
    use crate::Target;

    /// Starts each allocation in 5 GB of address space of its own, as a large host may by chance.
    struct Scattered(Vec<ArenaMemoryProvider>);

    impl JITMemoryProvider for Scattered {
        fn allocate(
            &mut self,
            size: usize,
            align: u64,
            kind: JITMemoryKind,
        ) -> io::Result<*mut u8> {
            let arena = ArenaMemoryProvider::new_with_size(5 << 30).map_err(io::Error::other)?;
            self.0.push_mut(arena).allocate(size, align, kind)
        }

        unsafe fn free_memory(&mut self) {
            // SAFETY: the caller's promise.
            self.0.iter_mut().for_each(|arena| unsafe { JITMemoryProvider::free_memory(arena) });
        }

        fn finalize(&mut self, protection: BranchProtection) -> ModuleResult<()> {
            for arena in &mut self.0 {
                JITMemoryProvider::finalize(arena, protection)?;
            }
            Ok(())
        }
    }

    #[test]
    fn code_reaches_constants_and_functions_that_are_mapped_far_away() {
        let mut builder =
            JITBuilder::with_isa(Target::host().isa(false).unwrap(), default_libcall_names());
        builder.memory_provider(Box::new(Scattered(Vec::new())));
        let mut module = JITModule::new(builder);
        let (constant, mut data) =
            (module.declare_anonymous_data(false, false).unwrap(), DataDescription::new());
        data.define(21u64.to_le_bytes().into());
        data.set_align(8);
        module.define_data(constant, &data).unwrap();

        // Each function adds the constant to what the one before it gives.
        let mut previous = None;
        for _ in 0..2 {
            let (mut context, mut scratch) = (module.make_context(), FunctionBuilderContext::new());
            context.func.signature.returns.push(AbiParam::new(I64));
            let id = module.declare_anonymous_function(&context.func.signature).unwrap();
            let mut b = FunctionBuilder::new(&mut context.func, &mut scratch);
            let (entry, symbol) = (b.create_block(), module.declare_data_in_func(constant, b.func));
            b.switch_to_block(entry);
            let address = b.ins().symbol_value(I64, symbol);
            let mut total = b.ins().load(I64, MemFlagsData::trusted(), address, 0);
            if let Some(callee) = previous.replace(id) {
                let callee = module.declare_func_in_func(callee, b.func);
                let call = b.ins().call(callee, &[]);
                let given = b.inst_results(call)[0];
                total = b.ins().iadd(total, given);
            }
            b.ins().return_(&[total]);
            b.seal_all_blocks();
            b.finalize(module.target_config());
            legalize(&mut context.func, id, module.isa());
            module.define_function(id, &mut context).unwrap();
        }
        module.finalize_definitions().unwrap();
        let code = module.get_finalized_function(previous.unwrap());
        // SAFETY: that is the function's signature, and the module is alive.
        assert_eq!(unsafe { std::mem::transmute::<*const u8, extern "C" fn() -> u64>(code) }(), 42);
    }
}
