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
